"""From a log to an experiment: `init`, files as people type them, and logs that are already in memory."""

import re

import numpy as np
import pandas as pd
import pytest
from builders import build, plunge, to_toml, with_log

import jaxheat
from jaxheat._cli import main
from jaxheat._experiment.experiment import describe
from jaxheat._experiment.schema.toml_text import read_document

LOG = "Time,P (bar),Bath (°C),a/b (°C),a/b (°C)\n10:00:00,1,70,20,21\n10:00:05,1,70,22,23\n"


def test_init_fills_in_the_columns_and_fit_names_the_rest(tmp_path, capsys):
    (tmp_path / "log.csv").write_text(LOG, encoding="utf-8")
    command, file = (
        ["init", str(tmp_path / "new"), "--from", str(tmp_path / "log.csv")],
        tmp_path / "new/experiment.toml",
    )
    assert main(command) == 0
    text = file.read_text("utf-8")
    capsys.readouterr()
    assert main(["fit", str(file)]) == 2
    errors = capsys.readouterr().err.splitlines()
    assert len(errors) == text.count('= "FILL IN"') == 16
    assert all("still to be filled in" in line for line in errors)
    assert all(key in "".join(errors) for key in ("sample.length", "wall.thickness", "sample.shrinks"))

    # Each placeholder's comment holds a value that works.
    filled = re.sub(r'= "FILL IN"[^"]*("[^"]*")', r"= \1", text)
    filled = re.sub(r'(?m)^(\w+ = "[^"]*").*', r"\1", filled)
    for unwanted, finite in ((r"(?m)^length.*", False), (r"(?s)\n\[wall\].*?\n\n", True)):
        file.write_text(re.sub(unwanted, "\n", filled), encoding="utf-8")
        description = describe(jaxheat.load(file))
        assert (description.sample.is_finite, not description.walls) == (finite, finite)
    (run,) = description.runs
    np.testing.assert_allclose(run.readings - 273.15, [[20, 21], [22, 23]])
    assert run.pressure.logged.name == "P"

    assert main(command) == 2
    assert '= "FILL IN"' not in file.read_text("utf-8")


@pytest.mark.parametrize(
    ("log", "keys"),
    [(None, ["run.1.log", "sample.length", "wall.thickness"]), ("0,1\n1,2\n", ["units.time", "units.temperature"])],
)
def test_init_guesses_nothing(tmp_path, log, keys):
    (tmp_path / "log").write_text(log or "")
    assert main(["init", str(tmp_path), *(["--from", str(tmp_path / "log")] if log else [])]) == 0
    with pytest.raises(jaxheat.InputError) as raised:
        jaxheat.load(tmp_path / "experiment.toml")
    assert all(f"{key}: this is still to be filled in" in str(raised.value) for key in keys)


@pytest.mark.parametrize("path", [r'"new\trial.csv"', r'"new\\trial.csv"', r"'.\new\trial.csv'"])
def test_an_experiment_from_windows(tmp_path, path):
    (tmp_path / "new").mkdir()
    (tmp_path / "new" / "trial.csv").write_text("t [s],centre [K]\n0,300\n1,301\n")
    text = to_toml(plunge(with_log("PATH"))).replace('"PATH"', path).replace("shape", "Shape").replace("cyl", "CYL")
    (tmp_path / "e.toml").write_bytes(text.replace("\n", "\r\n").replace(" = ", "\xa0=\xa0").encode("utf-8-sig"))
    assert describe(jaxheat.load(tmp_path / "e.toml")).runs[0].readings[:, 0].tolist() == [300, 301]


STAMPS = pd.date_range("2024-10-27 02:59:00", periods=3, freq="90s")
FRAME = pd.DataFrame({"centre [K]": pd.array([300, None, 302], "Float64"), "note": ["a", None, "b"]})


@pytest.mark.parametrize(
    "log",
    [
        FRAME.set_index(STAMPS),
        FRAME.set_index(STAMPS - STAMPS[0]),
        FRAME.set_index(pd.Index([0, 1.5, 3], name="t [min]")),
        FRAME.assign(when=STAMPS.tz_localize("+02:00").tz_convert("Europe/Berlin")),
        FRAME.assign(when=STAMPS.astype(str)),
        np.array([(0, 300), (90, np.nan), (180, 302)], [("t [s]", float), ("centre [K]", float)]),
    ],
)
def test_frames_and_arrays_serve_as_logs(log):
    (run,) = describe(build(plunge(with_log(log)))).runs
    np.testing.assert_array_equal([run.times, run.readings[:, 0]], [[0, 90, 180], [300, np.nan, 302]])


def second_logger(own, other, **keys):
    outside = {"column": "bath", "log": {"time": other, "bath [K]": [350, 350]}, **keys}
    changes = with_log({"time": own, "centre [K]": [300, 301]}) | {"run.0.outside": outside}
    return describe(build(plunge(changes))).runs[0].drives["outside"].logged.times.tolist()


@pytest.mark.parametrize(
    "other",
    [
        ["03/04/24 23:58:00", "03/04/24 23:59:50"],
        ["4/3/2024 11:58:00 PM", "4/3/2024 11:59:50 PM"],
        ["23:58:00", "23:59:50"],
    ],
)
def test_two_loggers_stamps_are_comparable(other):
    assert second_logger(["2024-04-03 23:59:00", "2024-04-04 00:01:00"], other) == [-60, 50]


def test_a_clock_and_a_stopwatch_need_a_shift():
    with pytest.raises(jaxheat.InputError, match="Set `shift`"):
        second_logger([5, 65], ["10:00:00", "10:01:00"])
    assert second_logger([5, 65], ["10:00:00", "10:01:00"], shift="0 s") == [0, 60]


def test_init_writes_a_path_with_a_quote_that_reads_back(tmp_path):
    (tmp_path / 'a "b.csv').write_text(LOG, encoding="utf-8")
    assert main(["init", str(tmp_path), "--from", str(tmp_path / 'a "b.csv')]) == 0
    assert read_document(tmp_path / "experiment.toml")["run"][0]["log"] == 'a "b.csv'


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("modes = " + "9" * 5000, "line 3: a number is too long"),
        ("modes = 0x" + "f" * 5000, "solver.modes: this number is too long"),
        ("modes = " + "[" * 5000 + "]" * 5000, "line 3: brackets are nested too deeply"),
        ("a." * 3000 + "b = 1", "solver.a.a: this is nested too deeply"),
    ],
    ids=["digits", "hexadecimal", "brackets", "dots"],
)
def test_pythons_own_limits_are_refused_by_their_place(tmp_path, line, message):
    (tmp_path / "experiment.toml").write_text(f"format = 1\n[solver]\n{line}\npoints = 9\n")
    with pytest.raises(jaxheat.InputError, match=message):
        jaxheat.load(tmp_path / "experiment.toml")
