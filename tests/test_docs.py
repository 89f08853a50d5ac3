"""The manual's examples run and its links resolve. Pages and notebooks are found, so new ones are covered."""

import json
import re
import shlex
import shutil
import tomllib
from pathlib import Path
from urllib.parse import unquote

import pytest

import jaxheat
from jaxheat._checks.rivals.run import rank_rivals
from jaxheat._cli import main
from jaxheat._experiment.experiment import describe
from jaxheat._experiment.process.read import read_process

ROOT = Path(__file__).parents[1]
DOCS, EXAMPLES = ROOT / "docs", ROOT / "examples"
PAGES = [ROOT / "README.md", *sorted(DOCS.rglob("*.md"))]
NOTEBOOKS = sorted((ROOT / "notebooks").glob("*.ipynb"))
FENCE = re.compile(r"^ *```(\w*)\n(.*?)^ *```", re.S | re.M)


def read(path):
    return path.read_text(encoding="utf-8")


def blocks(page, language):
    return [body for found, body in FENCE.findall(read(page)) if found == language]


def each(paths):
    return pytest.mark.parametrize("path", paths, ids=lambda path: path.name)


def pages_with(language):
    return [page for page in PAGES if blocks(page, language)]


def prose(path):
    if path.suffix == ".ipynb":
        cells = json.loads(read(path))["cells"]
        return "\n".join("".join(cell["source"]) for cell in cells if cell["cell_type"] == "markdown")
    return FENCE.sub("", read(path))


def anchors(page):
    """As GitHub makes them from headings."""
    headings = re.findall(r"^#+ +(.*)", prose(page), re.M)
    return {re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings}


def broken_links(path):
    broken = []
    for link in re.findall(r"\]\((?!\w+:)([^)\s]+)\)", prose(path)):
        name, _, anchor = unquote(link).partition("#")
        target = path.parent / name if name else path
        if not target.exists() or (anchor and anchor not in anchors(target)):
            broken.append(link)
    return broken


@pytest.fixture
def clone(tmp_path, monkeypatch):
    """A working folder with the examples, and a result where `jaxheat fit` leaves one by default."""
    shutil.copytree(EXAMPLES, tmp_path / "examples")
    shutil.copytree(ROOT / "tests" / "data" / "format-1", tmp_path / "jaxheat-result")
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("MPLBACKEND", "agg")
    return tmp_path


@pytest.mark.parametrize(
    "path",
    [
        pytest.param(path, id=path.name, marks=pytest.mark.long if path.name == "python.md" else pytest.mark.slow)
        for path in pages_with("python")
    ],
)
def test_a_pages_python_runs_from_top_to_bottom(path, run_python, clone):
    converged = 'assert "result" not in dir() or result.summary["converged"]'
    run_python("\n".join([*blocks(path, "python"), converged]))


def load_block(block, folder):
    """An experiment is loaded as it stands, and a process is read against a stored fit. Nothing else may be shown."""
    (folder / "shown.toml").write_text(block, encoding="utf-8")
    if "inactivation" in tomllib.loads(block):
        read_process(folder / "shown.toml", describe(jaxheat.load(EXAMPLES / "gel-cycles" / "experiment.toml")), {})
    else:
        jaxheat.load(folder / "shown.toml")


@each(pages_with("toml"))
def test_a_pages_experiments_load(path, tmp_path):
    """Each block is part of an example that loads, or else loads itself, with the page's first CSV block as its log."""
    for number, block in enumerate(blocks(path, "toml")):
        quoting = [file for file in sorted(EXAMPLES.glob("*/experiment.toml")) if block in read(file)]
        if quoting:  # it may be an excerpt
            jaxheat.load(quoting[0])
            continue
        quoting = [file for file in sorted(EXAMPLES.glob("*/*.toml")) if block in read(file)]
        if quoting and "sensor" not in tomllib.loads(read(quoting[0])):  # a process, for the fit beside it
            fit = describe(jaxheat.load(quoting[0].with_name("experiment.toml")))
            read_process(quoting[0], fit, {}, next(iter(fit.groups), None))
            continue
        (folder := tmp_path / str(number)).mkdir()
        (folder / "log.csv").write_text("".join(blocks(path, "csv")[:1]), encoding="utf-8")
        load_block(block, folder)


@pytest.mark.parametrize("block", ['[sample]\nshape = "cube"', "[inactivation]\nd_value = 1"])
def test_that_check_refuses_what_is_only_valid_toml(block, tmp_path):
    with pytest.raises(jaxheat.InputError):
        load_block(block, tmp_path)


def test_the_tutorial_quotes_its_files():
    page, folder = DOCS / "tutorial.md", EXAMPLES / "water-bath"
    assert blocks(page, "csv")[0] in read(folder / "log.csv")
    quoted = blocks(page, "toml")[0]
    assert quoted in read(folder / "first-try.toml")
    assert quoted.replace('"perfect"', '"unknown"') in read(folder / "experiment.toml")


@pytest.mark.slow
def test_the_tutorials_commands_give_what_it_says(clone, capsys, monkeypatch):
    monkeypatch.setattr("jaxheat._jobs.fit.run.rank_rivals", rank_rivals)
    page, summaries = DOCS / "tutorial.md", []
    for line in "".join(blocks(page, "sh")).splitlines():
        program, *arguments = shlex.split(line)
        assert program == "jaxheat"
        assert main([*arguments, "--no-report"]) == 0  # the report is slow, and has tests of its own
        summaries.append(json.loads(read(clone / "jaxheat-result" / "summary.json")))
    first_try, mended = summaries
    assert blocks(page, "text")[0].strip() in capsys.readouterr().err
    assert mended["warnings"] == []

    for summary, stat, pattern in (
        (first_try, first_try["conductivity"][0], r"It gives k = ([\d.]+)"),
        (mended, mended["conductivity"][0], r"\| k, W/\(m K\) \| ([\d.]+)"),
        (mended, mended["parameters"]["heat_transfer"], r"\| `heat_transfer`.*? \| ([\d.]+)"),
    ):
        quoted = re.search(pattern, read(page))[1]
        rounding = 0.5 / 10 ** len(quoted.partition(".")[2])
        error = stat["sd"] * (2 / summary["min_ess"]) ** 0.5  # of the difference between two runs
        assert stat["mean"] == pytest.approx(float(quoted), abs=4 * error + rounding)


def test_every_public_name_is_documented():
    page = read(DOCS / "python.md")
    assert [name for name in jaxheat.__all__ if f"| `{name}" not in page] == ["__version__"]


@each(PAGES + NOTEBOOKS)
def test_links_resolve(path):
    assert broken_links(path) == []


def test_that_check_finds_missing_files_and_anchors(tmp_path):
    page = tmp_path / "page.md"
    text = "# The paper's `prior`\n```sh\n# comment\n```\n[a](#the-papers-prior) [b](page.md#comment) ![c](gone.png)"
    page.write_text(text, encoding="utf-8")
    assert broken_links(page) == ["page.md#comment", "gone.png"]


@each(NOTEBOOKS)
def test_a_notebook_is_stored_with_the_outputs_of_one_clean_run(path):
    cells = [cell for cell in json.loads(read(path))["cells"] if cell["cell_type"] == "code"]
    assert [cell["execution_count"] for cell in cells] == list(range(1, len(cells) + 1))
    outputs = [output for cell in cells for output in cell["outputs"]]
    assert [output for output in outputs if output["output_type"] == "error" or output.get("name") == "stderr"] == []
    assert any("image/png" in output.get("data", {}) for output in outputs)
    assert any("".join(output.get("text", "")).startswith("Device: ") for output in outputs)
