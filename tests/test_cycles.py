"""k(P) from synthetic pressure cycles."""

import json
import re
from pathlib import Path

import numpy as np
import pytest
from builders import DATA, build
from fine_solver import Cycle, cycle_to, noisy_log
from test_fit import assert_covers, codes
from test_results import assert_same_experiment

import jaxheat

GEL = Path(__file__).parents[1] / "examples" / "gel-cycles"
LOGGED = {"outside": {"column": "fluid"}, "pressure": {"column": "P"}}


def at(result, megapascals, key="conductivity"):
    entries = result.summary[key]
    pressures = [each["pressure_MPa"] for each in entries]
    return {stat: np.interp(megapascals, pressures, [each[stat] for each in entries]) for stat in ("mean", "sd")}


def assert_recovers(result, pressures, truth):
    k = at(result, pressures)
    assert result.summary["converged"]
    assert np.abs(k["mean"] / truth - 1).max() < 0.02
    assert (k["sd"] / k["mean"]).max() < 0.05
    assert np.abs((k["mean"] - truth) / k["sd"]).max() < 3


def gel(pressure, temperature):
    return 0.55 * (1 + 0.35 * (1 - np.exp(-pressure / 400e6))) * (1 + 0.002 * (temperature - 298.15))


def document(runs, sample=None, celsius=25, outer="10 ± 0.5 mm"):
    return {
        "sample": {"material": "water", "shrinks": "evenly"} | (sample or {"shape": "cylinder", "radius": "15 mm"}),
        "surface": {"heat_transfer": "unknown"},
        "conductivity": {"at_temperature": f"{celsius} °C"},
        "sensor": [{"name": "inner", "position": "0 mm"}, {"name": "outer", "position": outer}],
        "run": runs,
    }


@pytest.mark.long
def test_the_gel(tmp_path):
    truth, result = json.loads((GEL / "expected.json").read_text()), jaxheat.fit(jaxheat.load(GEL / "experiment.toml"))
    assert_recovers(result, truth["pressure_MPa"], truth["true_k"])
    assert (result.summary["kernel"], codes(result)) == ("auto", set())
    parameters = result.summary["parameters"]
    assert_covers(parameters["heat_transfer"], truth["true_heat_transfer"])
    assert_covers(parameters["sensor.Mid.position"], truth["true_mid_position_mm"] / 1000)
    assert_covers(parameters["outside.Fluid.offset"], truth["true_offsets_K"]["Fluid"])
    held, between = at(result, truth["pressure_MPa"])["sd"], at(result, [100, 300, 500])["sd"]
    assert len(result.summary["conductivity"]) >= 25
    assert (between > 1.5 * np.maximum(held[:-1], held[1:])).all()
    # ρCp of IAPWS water at 25 °C, at 0.1 and 600 MPa.
    ratios = at(result, [0.1, 600])["mean"] / at(result, [0.1, 600], "diffusivity")["mean"]
    assert ratios == pytest.approx([4.169e6, 4.417e6], rel=1e-3)

    page = (GEL.parents[1] / "docs" / "cycles.md").read_text(encoding="utf-8")
    quoted = np.array(re.findall(r"^\| ([\d.]+) \| ([\d.]+) \| ([\d.]+) \|", page, re.M), float)
    assert quoted[:, 1] == pytest.approx(at(result, quoted[:, 0])["mean"], abs=5e-4 + 4 * 0.003 / np.sqrt(1000))
    assert page.split("```toml\n")[1].split("```")[0] in (GEL / "experiment.toml").read_text(encoding="utf-8")

    result.save(tmp_path, report=True)
    assert "Uncertainty budget" in (tmp_path / "report.html").read_text(encoding="utf-8")
    assert_same_experiment(jaxheat.open_result(tmp_path).experiment, jaxheat.load(GEL / "experiment.toml"))


@pytest.mark.long
def test_a_sample_that_is_too_thick():
    assert "not_identified" in codes(jaxheat.fit(jaxheat.load(DATA / "too-thick" / "experiment.toml")))


@pytest.mark.long
@pytest.mark.parametrize(
    ("sample", "directions", "celsius", "vessel", "peaks", "h"),
    [
        ({"shape": "sphere", "radius": "15 mm"}, 2, 45, 50, (150, 500), 900),
        ({"shape": "slab", "thickness": "30 mm", "shrinks": "lengthwise"}, 0, 12, 15, (300, 450, 700), 250),
        ({"shape": "cylinder", "radius": "15 mm"}, 1, 70, 70, (550,), 600),
    ],
)
def test_other_shapes_baths_and_peaks(sample, directions, celsius, vessel, peaks, h):
    rng, start = np.random.default_rng(0), celsius + 273.15
    setting = {"directions": directions, "heat_transfer": h, "initial": start, "vessel": vessel + 273.15}
    cycles = [Cycle(cycle_to(peak, 600, rest=400), gel, shrinks="shrinks" not in sample, **setting) for peak in peaks]
    runs = [{"log": noisy_log(cycle, (0, 0.68), rng)} | LOGGED for cycle in cycles]
    result, pressures = jaxheat.fit(build(document(runs, sample, celsius))), np.array([0.1, *peaks])
    assert_recovers(result, pressures, gel(pressures * 1e6, start))
    # Releasing 700 MPa from a bath at 15 °C does take the fluid below freezing.
    assert codes(result) == ({"phase_change"} if 700 in peaks else set())


@pytest.mark.long
def test_a_laboratory_with_every_complication(tmp_path):
    """A second logger with a wrong clock, slow probes, a new sample with one probe, gaps, a spike and a bad end."""
    rng, lags = np.random.default_rng(0), (3.0, 0.0, 4.0)
    first = noisy_log(Cycle(cycle_to(500), gel, lags=lags), (0, 0.68), rng, 1.0)
    second = noisy_log(Cycle(cycle_to(250), gel, radius=0.012, heat_transfer=700, lags=lags), (0, 0.5), rng, 1.0)
    press = {"t [s]": first["time [s]"] + 6.4, "P [bar]": 10 * first.pop("P [MPa]")}
    first = {name: np.delete(column, np.s_[300:340]) for name, column in first.items()}
    first["inner [K]"][200] += 30
    first["outer [K]"][100:130] = np.nan
    second["outer [K]"][700:] = 295.0
    del second["inner [K]"]
    fluid = {"column": "fluid", "lag": "5 ± 2 s"}
    runs = [
        {"log": first, "outside": fluid, "pressure": {"column": "P", "log": press, "shift": "0 ± 10 s"}},
        LOGGED | {"log": second, "outside": fluid, "sensors": ["outer"], "positions": {"outer": "6 ± 0.1 mm"}},
    ]
    runs[1] |= {"radius": "12 mm", "heat_transfer": "unknown", "ignore_after": "690 s"}
    keys = document(runs)
    keys["sensor"][0]["lag"] = "unknown"
    result, pressures = jaxheat.fit(build(keys)), np.array([0.1, 500])
    assert_recovers(result, pressures, gel(pressures * 1e6, 298.15))
    truth = {"run.1.pressure.shift": 6.4, "sensor.inner.lag": 3, "run.1.outside.lag": 4, "run.2.heat_transfer": 700}
    for name, value in (truth | {"heat_transfer": 400, "sensor.inner.noise": 0.05}).items():
        assert_covers(result.summary["parameters"][name], value)
    assert result.summary["parameters"]["run.1.pressure.shift"]["sd"] < 0.2
    (warning,) = result.summary["warnings"]
    assert warning["code"] == "suspect_readings" and "200 s" in warning["message"]
    assert jaxheat.gradcheck(build(keys))["passed"]
    result.save(tmp_path, report=True)
    assert_same_experiment(jaxheat.open_result(tmp_path).experiment, build(keys))


@pytest.mark.long
def test_the_answer_does_not_depend_on_the_number_of_pieces():
    keys = document([{"log": noisy_log(Cycle(cycle_to(400), gel), (0, 0.68), np.random.default_rng(0))} | LOGGED])
    results = [jaxheat.fit(build(keys | {"conductivity": {"pieces": n}}), ess=4000) for n in (8, 24)]
    few, many = (at(each, [0.1, 100, 200, 300, 400]) for each in results)
    assert (np.abs(few["mean"] - many["mean"]) < 4 * np.sqrt(2 / 4000) * many["sd"]).all()
    # The spread between holds is a Student-t's, whose sample sd is about twice as noisy as a Gaussian's.
    assert few["sd"] == pytest.approx(many["sd"], rel=2 * 4 * np.sqrt(1 / 4000))
