"""Holds for an F value, and deviations, against a separate solver."""

import csv
import json

import numpy as np
import pytest
from builders import K, changed, plunge, to_toml, with_log
from can_solver import f0
from chosen import DRAWS, result_with
from matplotlib.figure import Figure
from scipy.integrate import simpson
from scipy.optimize import brentq
from textbook import remaining

import jaxheat
from jaxheat._cli import main
from jaxheat._jobs.predict.report import _answer
from jaxheat._jobs.predict.text import prediction_text

CAN = {"radius": 0.02, "length": 0.4, "initial": 40, "steam": 2000.0, "water": 150.0}  # long, so its ends do not count
TIMES = np.arange(0.0, 2401, 20)
FIT = plunge(
    with_log({"time [s]": TIMES, "centre [degC]": np.interp(TIMES, [0, 1500, 2400], [40, 118, 50])})
    | {"sample.density": "1050 kg/m3", "sample.specific_heat": "3700 J/(kg K)", "run.0.initial_temperature": "40 degC"}
    | {"run.0.outside": [["1500 s", "121 degC"], ["1500 s", "20 degC"]]}
    | {"surface.heat_transfer": [["0 s", "unknown"], ["1500 s", "unknown"]]}
)
PLAIN = ([0, 240, 2040, 2160, 3600], [40, 121.1, 121.1, 20, 20])
DIPPED = ([0, 240, 1200, 1220, 1500, 1520, 2040, 2160, 3600], [40, 121.1, 121.1, 117.1, 117.1, 121.1, 121.1, 20, 20])


@pytest.fixture(scope="module")
def result():
    return result_with(FIT, parameters={"heat_transfer.1": CAN["steam"], "heat_transfer.2": CAN["water"]})


def typed(schedule=PLAIN, changes=None):
    rows = [[f"{time} s", f"{celsius} °C"] for time, celsius in zip(*schedule, strict=True)]
    run = {"duration": rows[-1][0], "initial_temperature": "40 °C", "outside": rows}
    return changed({"exact": True, "sample": {"shape": "cylinder", "radius": "20 mm"}, "run": [run]}, changes or {})


def logged(schedule):
    times = np.arange(0, schedule[0][-1] + 1, 10.0)
    log = {
        "time [s]": times,
        "R [°C]": np.interp(times, *schedule) + np.random.default_rng(0).normal(0, 0.05, len(times)),
    }
    return typed(changes={"run.0.duration": None, "run.0.log": log, "run.0.outside": {"column": "R", "offset": "0 K"}})


def to_add(schedule, target=360, end=2040, k=K, **can):
    def shortfall(more):
        return f0(k, [t + more * (t >= end) for t in schedule[0]], schedule[1], **CAN | can) - target

    return brentq(shortfall, -450, 2500, xtol=0.5)


def predict(result, process, **options):
    return jaxheat.predict(result, process, **{"f_value": "6 min", "draws": DRAWS, "probability": 0.8} | options)


def test_an_f_value_needs_no_kinetics_and_the_fitted_h_changes_with_the_holds_end(result):
    prediction = predict(result, typed())
    summary, hold = prediction.summary, prediction.summary["hold"]
    assert summary["f_value"]["mean"] == pytest.approx(f0(K, *PLAIN, **CAN), rel=0.005)
    assert hold["extend_s"] == pytest.approx(to_add(PLAIN), abs=4)
    assert (hold["needed_s"] - hold["stated_s"], hold["f_value_s"], summary["log_reduction"]) == (
        hold["extend_s"],
        360,
        None,
    )
    assert "With a probability of 80 %, the F value there is at least" in str(prediction)
    assert "changes at the end of the hold" in str(prediction)
    assert prediction.plot_temperatures(ax=Figure().add_subplot()).get_xlabel() == "Time [min]"


@pytest.mark.parametrize("verdict", ["sound", "doubtful"])
def test_the_text_and_the_report_open_with_the_hold(result, verdict):
    prediction = predict(result, typed())
    summary, units = prediction.summary | {"verdict": verdict}, prediction._units
    minutes = np.ceil(summary["hold"]["needed_s"] / 6) / 10
    answer = f"Hold for {minutes:g} min to reach an F value of 6 min with a probability of 80 %."
    opening = {
        "sound": [answer, "The fit's verdict is sound."],
        "doubtful": [
            f"{answer} The fit's verdict is doubtful, so this prediction may be wrong by more than its intervals."
        ],
    }[verdict]
    printed = prediction_text(summary, units)
    assert printed.splitlines()[: len(opening) + 1] == [*opening, "Warnings: no_replicates."]
    notice = _answer(summary, prediction._predicted, units).blocks[0]
    assert [notice.heading, *notice.lines][: len(opening)] == opening
    for text in (printed, " ".join([notice.heading, *notice.lines])):
        assert text.count("an F value of 6 min") == text.count(verdict) == text.count("The stated hold of 30 min") == 1


def test_a_typed_change_of_h_moves_too(result):
    own = {"surface.heat_transfer": [["0 s", "2000 W/(m2 K)"], ["2040 s", "30 W/(m2 K)"]]}
    hold = predict(result, typed(changes=own), f_value="15 min").summary["hold"]
    assert hold["extend_s"] == pytest.approx(to_add(PLAIN, 900, water=30), abs=4)


@pytest.mark.parametrize("process", [typed, logged])
@pytest.mark.parametrize("target", [150, 600])
@pytest.mark.parametrize("cut_off", [False, True])
@pytest.mark.slow
def test_a_dip_is_made_up_for(result, process, target, cut_off):
    schedule = tuple(column[:-2] for column in DIPPED) if cut_off else DIPPED
    prediction = predict(result, process(schedule), f_value=f"{target} s")
    assert prediction.summary["f_value"]["mean"] == pytest.approx(f0(K, *schedule, **CAN), rel=0.02)
    assert prediction.summary["hold"]["extend_s"] == pytest.approx(to_add(schedule, target), abs=10)
    assert "includes a dip to 117" in str(prediction)
    assert ("no kill during the cooling" in str(prediction)) == (cut_off and process is logged)


@pytest.mark.slow
def test_a_table_of_holds_matches_the_separate_solver(result):
    prediction = predict(result, typed(), initial=["40 °C", "176 °F"], retort=["118 °C", "124 °C"])
    for cell in prediction.summary["hold_table"]:
        level, initial = cell["retort_K"] - 273.15, cell["initial_temperature_K"] - 273.15
        schedule = ([0, 240, 1500, 1620, 3060], [40, level, level, 20, 20])
        assert cell["needed_s"] == pytest.approx(1260 + to_add(schedule, end=1500, initial=initial), abs=5)
    assert len(prediction.summary["hold_table"]) == 4 and "Retort at 124.0 degC" in str(prediction)


def test_the_cook_value_and_the_history_match_the_series(result, tmp_path):
    steady = {"run.0.outside": "121.1 °C", "run.0.duration": "40 min", "inactivation": {"z_temperature": "18 °F"}}
    prediction = jaxheat.predict(result, typed(changes=steady), draws=DRAWS)
    assert str(prediction).startswith("The fit's verdict is sound.")
    times, shares = np.linspace(0, 2400, 961), np.linspace(0, 1, 41)
    field = 121.1 - 81.1 * remaining("cylinder", 2000 * 0.02 / K, K * times / (1050 * 3700 * 0.02**2), shares)
    cooked = simpson(10 ** ((field - 100) / 33.1), x=times, axis=0)
    expected = {"centre": cooked[0], "surface": cooked[-1], "mean": simpson(2 * shares * cooked, x=shares)}
    assert {name: stat["mean"] for name, stat in prediction.summary["cook_value"].items()} == pytest.approx(
        expected, rel=0.005
    )
    (tmp_path / "prediction.csv").write_text("mine")
    prediction.save(tmp_path)
    rows = list(csv.DictReader((tmp_path / "prediction.csv").read_text("utf-8").splitlines()))
    (row,) = [row for row in rows if float(row["time [min]"]) == 30]
    assert float(row["centre mean [degC]"]) == pytest.approx(field[720, 0], abs=0.1)
    so_far = simpson(10 ** ((field[:721, 0] - 121.1) / 10), x=times[:721])
    assert float(row["F mean [min]"]) == pytest.approx(so_far / 60, rel=0.01)
    assert (tmp_path / "prediction.kept-1.csv").read_text() == "mine"


def test_a_process_may_state_the_spread_that_its_fit_lacks(result):
    alone, spread = (predict(result, typed(changes=e)).summary for e in ({}, {"conductivity.between_runs": "3 %"}))
    assert [any(w["code"] == "no_replicates" for w in e["warnings"]) for e in (alone, spread)] == [True, False]
    assert spread["at_least"]["f_value"] == pytest.approx(f0(K * np.exp(-0.03 * 0.85), *PLAIN, **CAN), rel=0.01)


@pytest.mark.slow
def test_schedules_are_compared_in_one_call(result, tmp_path, capsys):
    result.save(tmp_path / "fit")
    files = [tmp_path / "plain.toml", tmp_path / "dipped.toml", tmp_path / "cold.toml"]
    for file, schedule in zip(files, (PLAIN, DIPPED, (PLAIN[0], [40, 60, 60, 20, 20])), strict=True):
        own = {"surface.heat_transfer": "500 W/(m2 K)"} if file.stem == "cold" else {}  # a bath is not the fit's steam
        file.write_text(to_toml(typed(schedule, own)), "utf-8")
    options = ["--f-value", "6 min", "--probability", "0.8", "--draws", str(DRAWS), "--no-report"]
    assert main(["predict", str(tmp_path / "fit"), *map(str, files), "--out", str(tmp_path / "all"), *options]) == 1
    plain, dipped, cold = csv.DictReader((tmp_path / "all" / "schedules.csv").read_text("utf-8").splitlines())
    assert float(plain["add [min]"]) < float(dipped["add [min]"]) and "unreachable" in cold["warnings"]
    hold = json.loads((tmp_path / "all" / "dipped" / "prediction.json").read_text())["hold"]
    assert float(dipped["needed hold [min]"]) == pytest.approx(hold["needed_s"] / 60)
    assert "The target cannot be reached" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"f_value": 6}, 'f_value: "6" has no unit. Write it like "6 min"'),
        ({"target": 5}, "one target"),
        ({"f_value": None, "target": 5}, "needs kinetics"),
        ({"group": "A"}, "It has no groups"),
        ({"f_value": None, "initial": ["40 °C"]}, "needs a target"),
        ({"retort": ["121"]}, 'retort: "121" has no unit'),
    ],
)
def test_bad_options_are_named(result, options, words):
    with pytest.raises(jaxheat.InputError, match=words):
        predict(result, typed(), **options)


def test_an_h_that_changed_for_another_reason_is_not_inherited():
    stirred = result_with(changed(FIT, {"surface.heat_transfer": [["0 s", "unknown"], ["600 s", "unknown"]]}))
    with pytest.raises(jaxheat.InputError, match=r"surface\.heat_transfer: this key is missing"):
        predict(stirred, typed())
