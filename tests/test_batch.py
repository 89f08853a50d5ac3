"""`jaxheat batch`, in one process. tests/test_dask.py runs it on a cluster."""

import csv
import json
import sys
from pathlib import Path

import numpy as np
import pytest
from builders import build, plunge, to_toml, with_log

import jaxheat
from jaxheat._cli import main
from jaxheat._jobs.batch import comparison
from jaxheat._jobs.batch import run as batch
from jaxheat._jobs.batch.names import name_experiments
from jaxheat._logs.delimited import as_delimited

QUICK = {"numerics": {"modes": 8, "steps": 60}, "run.0.interval": "20 s"}
TRUTHS = {"apple": 0.4, "beef": 0.5, "cod": 0.6}


@pytest.fixture
def laboratory(tmp_path, monkeypatch):
    """A folder for each of TRUTHS with a synthetic log, and one whose file is wrong."""
    monkeypatch.chdir(tmp_path)
    for seed, (name, k) in enumerate(TRUTHS.items()):
        Path(name).mkdir()
        planned = build(plunge(QUICK | {"conductivity.assumed": f"{k} W/(m K)"}))
        Path(name, "log.csv").write_bytes(as_delimited(jaxheat.simulate(planned, noise=True, seed=seed)))
        Path(name, "experiment.toml").write_text(to_toml(plunge(QUICK | with_log("log.csv"))))
    Path("=bad.toml").write_text(to_toml(plunge({"sample.radius": "20 kg"})))


def rows(folder):
    with Path(folder, "comparison.csv").open(encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file))


def summary(*folder):
    return json.loads(Path(*folder, "summary.json").read_text())


def test_each_is_fitted_as_by_fit_whatever_befalls_the_others(laboratory, capsys, monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)  # no cluster is started unasked
    fit_with_checkpoint = batch.fit_with_checkpoint
    monkeypatch.setattr(
        batch,
        "fit_with_checkpoint",
        lambda folder, *rest, **more: 1 / 0 if folder.name == "beef" else fit_with_checkpoint(folder, *rest, **more),
    )
    options = ["--seed", "3", "--no-report"]
    assert main(["batch", "=bad.toml", "apple", "beef", "cod/experiment.toml", "--out", "all", *options]) == 70
    printed, (bad, apple, beef, cod) = capsys.readouterr(), rows("all")
    assert [row["status"] for row in (bad, apple, beef, cod)] == ["bad input", "converged", "fault", "converged"]
    assert bad["error"].startswith("'=bad.toml: sample.radius") and bad["file"] == "'=bad.toml"
    assert "ZeroDivisionError" in beef["error"] and "[beef] Traceback" in printed.err
    assert "sample.radius" in printed.out and "1 bad input, 2 converged, 1 fault" in printed.out
    for row in (apple, cod):
        assert abs(float(row["mean [W/(m K)]"]) - TRUTHS[row["experiment"]]) < 4 * float(row["sd [W/(m K)]"]) < 0.02
        assert (row["at_temperature [K]"], row["device"]) == ("290.0", "cpu")

    assert main(["fit", "cod/experiment.toml", "--out", "alone", *options]) == 0
    assert summary("alone") == summary("all", "cod")
    assert {each.name for each in Path("alone").iterdir()} == {each.name for each in Path("all/cod").iterdir()}
    assert float(cod["q975 [W/(m K)]"]) == summary("alone")["conductivity"][0]["q975"]

    monkeypatch.setattr(batch, "fit_with_checkpoint", fit_with_checkpoint)
    capsys.readouterr()
    assert main(["batch", *TRUTHS, "--out", "all", "--resume", *options]) == 0
    assert rows("all")[::2] == [apple, cod]
    progress = capsys.readouterr().err
    assert [name for name in TRUTHS if f"[{name}] Resuming" in progress] == ["apple", "cod"]
    assert main(["batch", "apple", "--max-steps", "40", "--no-report"]) == 1
    assert [(row["status"], "not_converged" in row["warnings"]) for row in rows("jaxheat-batch")] == [
        ("not converged", True)
    ]
    assert main(["batch", "apple", "missing", "--max-steps", "40", "--no-report"]) == 2


@pytest.mark.parametrize(
    ("paths", "names"),
    [
        (["a/experiment.toml", "a/b.toml", "a/../a/b.toml"], ["a", "b"]),
        (["may/gel/experiment.toml", "june/gel/experiment.toml", "ham.toml"], ["may-gel", "june-gel", "ham"]),
        (["x/Gel.toml", "x/gel.toml", "x/gel-1.toml"], ["Gel-2", "gel-3", "gel-1"]),
        (["=1+1.toml", "...toml", "CON.toml", "comparison.csv.toml"], ["1-1", "experiment", "_CON", "_comparison.csv"]),
        (["pâté \x1b[2J.toml", "温" * 80 + ".toml"], ["pâté-2J", "温" * 60]),
    ],
)
def test_names_are_distinct_and_safe_in_any_order(paths, names):
    files = [Path("/laboratory", path) for path in paths]
    assert list(name_experiments(files)) == names
    assert list(name_experiments(files[: len(names)][::-1])) == names[::-1]


@pytest.mark.parametrize(
    ("lowest", "highest", "shown"),
    [
        (0.1, 250, [0.1, 100, 200, 250]),
        (-0.2, 200.4, [0.1, 100, 200]),
        (0.1, 199.6, [0.1, 100, 199.6]),
        (150, 300, [150, 200, 300]),
        (350, 350, [350]),
    ],
)
def test_k_is_compared_only_at_pressures_that_the_runs_reached(lowest, highest, shown):
    pressures, rng = np.linspace(0.1, highest, 4), np.random.default_rng(0)
    level, slope = rng.normal(-0.7, 0.02, (2, 50, 1)), rng.normal(0, 1e-3, (2, 50, 1))
    entries = [{"pressure_MPa": each} for each in pressures]
    found = list(comparison.at_round_pressures(entries, np.exp(level + slope * pressures), lowest))
    assert [each["pressure_MPa"] for each in found] == pytest.approx(shown)
    for each in found:
        exact = np.exp(level + slope * each["pressure_MPa"])
        assert [each["mean"], each["q025"]] == pytest.approx([exact.mean(), np.quantile(exact, 0.025)], rel=1e-12)


def test_the_table_groups_by_pressure_and_notes_unlike_temperatures():
    def fitted(name, kelvin):
        stats = [{"pressure_MPa": each, "mean": 0.5, "sd": 0.01, "q025": 0.48, "q975": 0.52} for each in (0.1, 100)]
        return comparison.BatchRow(name, name, comparison.CONVERGED, stats, kelvin, warnings=["misfit"] * (name == "b"))

    table = comparison.as_table([fitted("a", 293.15), fitted("b", 313.15)])
    words = [line.split() for line in table.splitlines()[3:7]]
    assert [(*each[:2], each[-1]) for each in words] == [
        (name, pressure, last) for pressure in ("0.1", "100.0") for name, last in (("a", "20.0"), ("b", "misfit"))
    ]
    assert "different temperatures" in table
    assert "different temperatures" not in comparison.as_table([fitted("a", 293.15), fitted("b", 293.5)])


@pytest.mark.parametrize("words", ["=1+1", " @SUM(1)", "\t-1", "a\n=1", "a;=1", 'a; "+1'])
def test_a_users_text_is_no_formula(words):
    text = comparison.as_csv([comparison.BatchRow("a", words, comparison.BAD_INPUT, error=words)])
    for delimiter in ",;":
        cells = [cell for row in csv.reader(text.splitlines(), delimiter=delimiter) for cell in row]
        assert not [cell for cell in cells if cell.strip().startswith(tuple("=+-@"))]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["batch", "a.toml", "--ess", "0"], "ess: 0 is not allowed"),
        (["batch", "a.toml", "--out", "."], "did not write this file"),
        (["fit", "a.toml", "b.toml"], "Use jaxheat batch"),
    ],
)
def test_bad_options_stop_everything_at_once(arguments, message, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    Path("comparison.csv").write_text("mine")
    assert main(arguments) == 2
    assert message in capsys.readouterr().err
    assert [(each.name, each.read_text()) for each in tmp_path.iterdir()] == [("comparison.csv", "mine")]


def test_patterns_are_expanded_where_the_shell_has_not(tmp_path):
    for name in ("b.toml", "a.toml", "[a].toml", "notes.txt"):
        (tmp_path / name).touch()
    assert [each.name for each in name_experiments([tmp_path / "?.toml"]).values()] == ["a.toml", "b.toml"]
    for name in ("[a].toml", "*.none"):
        assert list(name_experiments([tmp_path / name]).values()) == [tmp_path / name]
