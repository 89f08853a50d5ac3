import csv
import json
import shutil

import numpy as np
import openpyxl
import pytest
from builders import DATA, changed, paper, plunge, to_toml, with_log

import jaxheat
from jaxheat._cli import main
from jaxheat._jobs.simulate.examples import TRUE_CONDUCTIVITY


@pytest.fixture
def write(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def to_file(document):
        (tmp_path / "e.toml").write_text(to_toml(document))
        return "e.toml"

    return to_file


def test_demo(tmp_path, capsys):
    assert main(["demo", "--out", str(tmp_path)]) == 0
    printed = capsys.readouterr()
    assert "95 % interval" in printed.out
    assert "steps: ESS" in printed.err and "steps" not in printed.out
    names = {"experiment.toml", "log.csv", "summary.json", "conductivity.csv", "result.nc", "report.html", "figures"}
    assert {path.name for path in tmp_path.iterdir()} == names | {".jaxheat"}
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert "no check raised a warning" in page and "as expected" in page
    assert "σ₂ (a scale, not a variance)" in page and "is stated, so it has no diagnostics" in page
    entries = json.loads((tmp_path / "summary.json").read_text())["conductivity"]
    assert all(
        abs(entry["mean"] - TRUE_CONDUCTIVITY[1](entry["time_s"])) <= 4 * entry["sd"] + 1e-9 for entry in entries
    )
    header, *rows = csv.reader((tmp_path / "conductivity.csv").read_text().splitlines())
    assert header[:3] == ["pressure [MPa]", "time [s]", "mean [W/(m K)]"]
    assert [[*map(float, row[:-1]), row[-1]] for row in rows] == [[*entry.values(), "sound"] for entry in entries]
    assert jaxheat.fit(jaxheat.example(1)).summary["conductivity"] == entries


def test_demo_spares_a_users_own_files(tmp_path, capsys):
    (tmp_path / "log.csv").write_text("mine")
    assert main(["demo", "--out", str(tmp_path)]) == 2
    assert (tmp_path / "log.csv").read_text() == "mine"


@pytest.mark.slow
def test_simulate_and_then_fit(write, tmp_path):
    experiment = write(plunge())
    assert main(["simulate", experiment, "--out", "clean.csv"]) == 0
    assert main(["simulate", experiment, "--out", "noisy.csv", "--noise", "--seed", "3"]) == 0
    assert (tmp_path / "clean.csv").read_text().startswith("time [s],centre [K]\n0.0,290.0\n")
    clean, noisy = (np.loadtxt(name, delimiter=",", skiprows=1)[:, 1] for name in ("clean.csv", "noisy.csv"))
    assert np.std(noisy - clean) == pytest.approx(0.1, rel=4 / np.sqrt(2 * len(clean)))

    assert main(["fit", experiment, "--data", "noisy.csv", "--no-report"]) == 0
    (k,) = jaxheat.open_result("jaxheat-result").summary["conductivity"]
    assert abs(k["mean"] - 0.5) < 4 * k["sd"] < 0.01

    assert main(["fit", experiment, "--data", "noisy.csv", "--max-steps", "40", "--no-report"]) == 1
    assert not json.loads((tmp_path / "jaxheat-result" / "summary.json").read_text())["converged"]
    assert not (tmp_path / "jaxheat-result" / "report.html").exists()


@pytest.mark.parametrize(
    ("changes", "arguments", "message"),
    [
        ({"surface.heat_transfer": "unknown"}, ["simulate", "--out", "x.csv"], "heat_transfer: this is unknown"),
        ({"sensor.0.noise": None}, ["simulate", "--out", "x.csv", "--noise"], "noise: this is not stated"),
        ({"conductivity.assumed": None}, ["simulate", "--out", "x.csv"], "conductivity.assumed"),
        ({}, ["simulate", "--out", "x.csv", "--run", "2"], "no run 2"),
        ({}, ["simulate", "--out", "e.toml"], "would be lost"),
        ({}, ["simulate", "--out", "."], "not an ordinary file"),
        ({}, ["fit"], "has no readings"),
        ({}, ["gradcheck"], "has no readings"),
        ({}, ["fit", "--data", str(DATA / "paper-1" / "log.csv"), "--ess", "0"], "ess: 0"),
        ({}, ["fit", "--data", str(DATA / "paper-1" / "log.csv"), "--seed", "-1"], "seed: -1"),
        ({}, ["fit", "--data", str(DATA / "paper-1" / "log.csv"), "--out", "e.toml/out"], "cannot write here"),
    ],
)
def test_bad_requests_exit_2_and_write_nothing(write, tmp_path, capsys, changes, arguments, message):
    assert main([arguments[0], write(plunge(changes)), *arguments[1:]]) == 2
    assert message in capsys.readouterr().err
    assert [path.name for path in tmp_path.iterdir()] == ["e.toml"]


def test_bad_files_and_help_never_load_jax(write, run_python, tmp_path):
    faults = [
        {"sample.raduis": "1 mm"},
        {"sample.radius": "45"},
        {"sample.radius": "45 kg"},
        {"sample.density": "-1 kg/m3"},
        {"sample.density": "nan kg/m3"},
        {"sensor.1.position": "46 mm"},
        {"run.0.log": "absent.csv"},
        {"sensor.1.column": "edge"},
        {"conductivity.atmospheric": "2 W/(m K)"},
        {"run.0.pressure": None},
    ]
    for number, fault in enumerate(faults):
        shutil.move(write(changed(paper(), fault)), f"{number}.toml")
    run_python(f"""
        import sys, pytest
        from jaxheat._cli import main
        assert [main(["fit", f"{{number}}.toml"]) for number in range({len(faults) + 1})] == [2] * {len(faults) + 1}
        with pytest.raises(SystemExit):
            main(["--help"])
        assert "jax" not in sys.modules
    """)


@pytest.mark.parametrize(("error", "status"), [(KeyboardInterrupt, 130), (ZeroDivisionError, 70)])
def test_other_exits(monkeypatch, error, status):
    def fail(*args, **kwargs):
        raise error

    monkeypatch.setattr("jaxheat.load", fail)
    assert main(["fit", "e.toml"]) == status


def logged_twice(tmp_path):
    """An experiment whose probe is in a workbook, and whose bath is in a second logger's file."""
    book = openpyxl.Workbook()
    for row in [["time [s]", "centre [K]"], *([10 * i, 290.0 + i] for i in range(8))]:
        book.active.append(row)
    book.save(tmp_path / "probes.xlsx")
    (tmp_path / "conductivity.csv").write_text("time [s],bath [K]\n0,350\n40,350\n80,350\n")
    return plunge(with_log("probes.xlsx") | {"run.0.outside": {"column": "bath", "log": "conductivity.csv"}})


@pytest.mark.parametrize(
    ("command", "out", "log"),
    [
        ("simulate", "probes.xlsx", "probes.xlsx"),
        ("simulate", "conductivity.csv", "conductivity.csv"),
        ("fit", ".", "conductivity.csv"),
    ],
)
def test_no_log_of_the_experiment_is_overwritten(write, tmp_path, capsys, command, out, log):
    experiment = write(logged_twice(tmp_path))
    before = (tmp_path / log).read_bytes()
    assert main([command, experiment, "--out", out]) == 2
    assert "one of the experiment's inputs" in capsys.readouterr().err
    assert (tmp_path / log).read_bytes() == before


@pytest.mark.parametrize("command", ["fit", "batch"])
def test_a_workbook_can_be_fitted_again_into_the_same_folder(write, tmp_path, monkeypatch, command):
    def interrupt(*_):
        raise KeyboardInterrupt

    monkeypatch.setattr("jaxheat._jobs.fit.run.run_fit", interrupt)
    (tmp_path / "out" / "e").mkdir(parents=True)
    for folder in ("out", "out/e"):
        (tmp_path / folder / "conductivity.csv").write_text("of an earlier fit")
    assert main([command, write(logged_twice(tmp_path)), "--out", "out"]) == 130  # so it came as far as fitting
