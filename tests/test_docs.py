import re
from pathlib import Path

import jaxheat

DOCS = Path(__file__).parents[1] / "docs"


def blocks(page, language):
    return re.findall(f"```{language}\n(.*?)```", (DOCS / page).read_text(encoding="utf-8"), re.S)


def test_the_example_experiment_loads(tmp_path):
    for name, language in (("experiment.toml", "toml"), ("log.csv", "csv")):
        (tmp_path / name).write_text(blocks("experiment.md", language)[0], encoding="utf-8")
    assert "cylinder" in repr(jaxheat.load(tmp_path / "experiment.toml"))


def test_the_python_examples_run(run_python, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    run_python("\n".join([*blocks("python.md", "python"), 'assert result.summary["converged"]']))


def test_every_public_name_is_documented():
    page = (DOCS / "python.md").read_text(encoding="utf-8")
    assert [name for name in jaxheat.__all__ if f"| `{name}" not in page] == ["__version__"]
