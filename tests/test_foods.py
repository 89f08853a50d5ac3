"""Foods that are not water, and descriptions of real samples that are stored or refused."""

import json
from pathlib import Path

import numpy as np
import pytest
from builders import build, plunge, simulated, stored_and_read_back, with_log
from fine_solver import Cycle
from test_bodies import BRICK, CAN, PLASTIC, RAMPS
from test_materials import SCHEDULE, assert_matches, conductivity, document, table, tabled

import jaxheat
from jaxheat._experiment.description import water
from jaxheat._experiment.experiment import describe

CHEESE = Path(__file__).parents[1] / "examples" / "cheese-in-holder"
FOOD = {
    "sample.material": "water-like",
    "sample.density": "1090 kg/m3",
    "sample.specific_heat": "2800 J/(kg K)",
    "sample.shrinks": "evenly",
}
LEAN = {"water": "75 %", "protein": "20 %", "fat": "4 %", "ash": "1 %"}
BY_COMPOSITION = {"sample.density": None, "sample.specific_heat": None, "sample.composition": LEAN}
LOG = with_log({"time [s]": [0, 100, 200], "centre [K]": [290, 291, 295]})


def food(heating):
    def properties(p, t):
        density = 1090 * water.density(p, t) / water.density(101325, 298.15)
        specific_heat = 2800 * water.specific_heat(p, t) / water.specific_heat(101325, 298.15)
        return density, specific_heat, heating(p, t, density * specific_heat)

    return properties


@pytest.mark.parametrize(
    ("keys", "heating"),
    [
        ({}, lambda p, t, _: water.compression_heating(p, t)),
        ({"sample.compression_heating": table("K/(100 MPa)", 8, 5, 3)}, lambda p, t, _: tabled(p, 8e-8, 5e-8, 3e-8)),
        pytest.param(
            {"sample.expansion": "5e-4 1/K"}, lambda p, t, capacity: 5e-4 * t / capacity, marks=pytest.mark.long
        ),
    ],
)
def test_a_water_like_food_matches_a_separate_solver(keys, heating):
    assert_matches(Cycle(SCHEDULE, conductivity(0.003), food(heating)), 0.003, FOOD | keys)


@pytest.mark.long
def test_a_fats_heating_is_inferred_as_a_curve():
    def factor(p):
        return 1.6 + 1.4 * np.exp(-p / 250e6)

    cycle = Cycle(SCHEDULE, conductivity(0), food(lambda p, t, _: factor(p) * water.compression_heating(p, t)))
    times, planned = np.arange(0, 560, 2.0), document(cycle, 0, FOOD)
    readings = cycle.solve(times, (0, 0.8)) + np.random.default_rng(0).normal(0, 0.05, (len(times), 3))
    log = {"time [s]": times, "p0 [K]": readings[:, 0], "p1 [K]": readings[:, 1]}
    planned["run"][0] = {key: planned["run"][0][key] for key in ("outside", "pressure")} | {"log": log}
    summary = jaxheat.fit(build(planned)).summary
    assert summary["converged"] and not summary["warnings"]
    for entry in summary["compression_heating"]:
        pressure = entry["pressure_MPa"] * 1e6
        truth = factor(pressure) * water.compression_heating(pressure, np.array(298.15))
        assert abs(entry["mean"] - truth) < 4 * entry["sd"] < 0.15 * truth
    for entry, truth in zip(summary["conductivity"][::24], (0.6, 0.78), strict=True):
        assert abs(entry["mean"] - truth) < 4 * entry["sd"] < 0.15 * truth


@pytest.mark.long
def test_cheese_in_a_holder():
    summary = jaxheat.fit(jaxheat.load(CHEESE / "experiment.toml")).summary
    expected, entries = json.loads((CHEESE / "expected.json").read_text()), summary["conductivity"]
    pressures, means, sds = ([each[key] for each in entries] for key in ("pressure_MPa", "mean", "sd"))
    means, sds = (np.interp(expected["pressure_MPa"], pressures, each) for each in (means, sds))
    assert summary["converged"] and not summary["warnings"]
    assert means == pytest.approx(expected["true_k"], rel=0.03) and (sds < 0.05 * means).all()


def test_composition_gives_the_mixtures_properties_with_a_few_per_cent():
    """Worked by hand from Choi and Okos's table at 20 °C."""
    found = describe(build(plunge(BY_COMPOSITION | {"conductivity.at_temperature": "20 °C"}))).quantities()
    volume = 0.75 / 995.740 + 0.20 / 1319.532 + 0.04 / 917.239 + 0.01 / 2418.187
    specific_heat = 0.75 * 4176.57 + 0.20 * 2031.85 + 0.04 * 2011.75 + 0.01 * 1128.92
    for name, value in (("density", 1 / volume), ("specific_heat", specific_heat)):
        assert found[name].value == pytest.approx(value, rel=1e-5) and found[name].sd == pytest.approx(
            0.03 * value, 1e-4
        )
    doubtful = BY_COMPOSITION | {"sample.composition": LEAN | {"fat": "4 ± 5 %"}}
    assert describe(build(plunge(doubtful))).quantities()["specific_heat"].sd > 1.15 * found["specific_heat"].sd


@pytest.mark.parametrize(
    "keys",
    [
        CAN | {"sensor.0.height": "-5 ± 1 mm", "run.0.length": "41 ± 1 mm", "run.0.positions": {"centre": "1 mm"}},
        CAN | {"run.0.positions": {"centre": ["1 mm", "unknown"]}, "run.0.initial_temperature": None},
        BRICK | {"sensor.0.position": ["1 mm", "2 ± 1 mm", "unknown"], "run.0.size": ["5 cm", "4 cm", "3 ± 0.1 cm"]},
        {"wall": PLASTIC | {"thickness": "unknown"}, "run.0.pressure": RAMPS} | FOOD | BY_COMPOSITION,
    ],
)
def test_a_real_sample_is_stored_whole(keys):
    def stated(description):
        return {name: (each.value, each.sd, each.prior) for name, each in description.quantities().items()}

    first = describe(build(plunge(LOG | keys | {"run.0.ignore_before": "50 s"})))
    second = stored_and_read_back(first)
    assert stated(second) == stated(first) and second.sample.axes == first.sample.axes


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        (BY_COMPOSITION | {"sample.composition.fat": "14 %"}, "sample.composition: the shares sum to 110 %"),
        (BY_COMPOSITION | {"sample.composition.water": 0.75}, "sample.composition: water = .* not a share"),
        (BY_COMPOSITION | {"sample.composition.fiber": "1 %"}, "Did you mean `fibre`"),
        ({"sample.composition": LEAN}, "sample.density: `composition` supplies this"),
        (BY_COMPOSITION | {"sample.material": "water"}, 'sample.composition: material = "water" supplies'),
        (FOOD | {"sample.density": table("kg/m3", 1000, 1100, 1200)}, "sample.density: .* Give one value"),
        (FOOD | {"sample.specific_heat": None}, "sample.specific_heat: this key is missing"),
        (FOOD | {"sample.shrinks": None, "run.0.pressure": RAMPS}, "sample.shrinks: the density rises"),
        (CAN | {"sensor.0.height": "-21 mm"}, "sensor.centre.height: 21 mm is outside .* along its length"),
        (
            BRICK | {"sensor.0.position": ["0 mm", "0 mm", "13 mm"]},
            "sensor.centre.position: 13 mm is outside .* edge 3",
        ),
        (BRICK, "sensor.centre.position: a position in a brick is three"),
        (BRICK | {"sample.size": ["1 cm", "2 cm"]}, "sample.size: a brick's size is its three"),
        (BRICK | {"sample.radius": "1 cm"}, "sample.radius: a brick has no radius"),
        ({"sample.shape": "sphere", "sample.length": "4 cm"}, "sample.length: a sphere has no length. Remove"),
        ({"run.0.size": ["1 cm"] * 3}, "run.1.size: a cylinder has no size"),
        ({"sensor.0.height": "1 mm"}, "sensor.centre.height: only a cylinder with a length"),
        (BRICK | {"wall": PLASTIC, "sensor.0.position": ["0 mm"] * 3}, "wall: a wall around a brick is not supported"),
        (CAN | {"numerics.method": "finite-difference"}, "numerics.method: finite differences cannot"),
        ({"wall": PLASTIC | {"thickness": "2 m"}}, "wall.thickness: .*at most 30 times"),
        ({"wall": PLASTIC, "wall.density": None}, "wall.density: this key is missing"),
        ({"wall": PLASTIC, "wall.expansion": None, "run.0.pressure": RAMPS}, "wall.expansion: the pressure changes"),
        ({"wall": PLASTIC, "sensor.0.position": "21 mm"}, "21 mm is outside the sample.* in a wall"),
        (BRICK | {"sample.shape": "box", "sensor.0.position": ["0 mm"] * 3}, r"^[^\n]*sample.shape: [^\n]*$"),
        ({"wall": [PLASTIC, PLASTIC]}, "wall: a wall is one layer.*leave it out.$"),
        ({"sensor.0.position": ["1 mm", "2 mm"]}, "position: this must be one distance.*`length`"),
        (CAN | {"run.0.positions": {"centre": {"height": "1 mm"}}}, "positions: give the distance from the axis"),
    ],
)
def test_a_wrong_description_is_refused(keys, message):
    with pytest.raises(jaxheat.InputError, match=message):
        build(plunge(keys))


def test_an_unknown_heating_cannot_be_simulated():
    with pytest.raises(jaxheat.InputError, match=r"heating_factor\.0: this is unknown"):
        simulated(plunge(FOOD | {"sample.compression_heating": "unknown", "run.0.pressure": RAMPS}))
