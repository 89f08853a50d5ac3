"""What a value without a ± means, and what is said when the readings disagree with it."""

import json
import math
import tomllib

import numpy as np
import pytest
from builders import DATA, K, build, changed, ordinary, paper, plunge, simulated, stored_and_read_back, with_log
from chosen import DRAWS, LOG, result_with
from synthetic_rigs import Body, solve
from test_results import assert_same_experiment

import jaxheat
from jaxheat._checks.verdict import CHECKS
from jaxheat._checks.warnings.not_identified import _one_sided_bound
from jaxheat._experiment.description import water
from jaxheat._experiment.experiment import describe, experiment_of
from jaxheat._inference.posterior import Posterior
from jaxheat._model.numpyro_model import build_model
from jaxheat._model.resolution import rough_resolution
from jaxheat._results.overruled import cause_of, inferred_and_typed, overruled

VESSEL = DATA.parents[1] / "examples" / "vessel"
WALL = {"thickness": "2 mm", "conductivity": "0.25 W/(m K)", "density": "2200 kg/m3", "specific_heat": "1000 J/(kg K)"}
CYCLE = [["0 s", "101325 Pa"], ["100 s", "600 MPa"], ["300 s", "600 MPa"]]
IN_VESSEL = {"run.0.duration": "300 s", "run.0.pressure": CYCLE, "run.0.outside": "290 K"}


def inferred(document):
    return {name: each for name, each in describe(build(document)).quantities().items() if each.inferred}


@pytest.mark.parametrize(
    ("name", "sd"),
    [
        ("radius", 0.015 * 0.02),
        ("density", 10),
        ("specific_heat", 80),
        ("heat_transfer", 40),
        ("wall.thickness", 8e-5),
        ("wall.conductivity", 0.025),
        ("sensor.centre.position", 0.035 * 0.02 * math.sqrt(2)),
        ("sensor.centre.gain", 0.002),
        ("run.1.outside", 0.2),
        ("run.1.initial_temperature", 0.2),
        ("run.1.start", 1.5),
        ("temperature_slope", 0.0015),
    ],
)
def test_a_plain_value_has_the_tolerance_that_the_manual_gives(name, sd):
    assert inferred(ordinary({"wall": WALL}))[name].sd == pytest.approx(sd)
    assert name not in inferred(plunge({"wall": WALL}))


def test_a_stated_spread_is_kept_and_zero_is_exact():
    stated = {"sample.radius": "20 ± 0.05 mm", "sample.density": "1000 ± 0 kg/m3", "sensor.0.lag": "0 ± 0 s"}
    found = inferred(ordinary(stated | {"run.0.start": "0 ± 0 s", "sensor.0.position": "0 ± 0 mm"}))
    assert found["radius"].sd == pytest.approx(5e-5)
    assert not {"density", "sensor.centre.lag", "run.1.start", "sensor.centre.position"} & set(found)


@pytest.mark.parametrize(("radius", "sd"), [(0.002, 2e-4), (0.01, 5e-4), (0.02, 7e-4), (0.05, 1e-3), (2.0, 0.02)])
def test_a_probes_place_scales_from_a_straw_to_a_pile(radius, sd):
    found = inferred(ordinary({"sample.radius": f"{radius} m", "sensor.0.position": f"{radius / 2} m"}))
    assert found["sensor.centre.position"].sd == pytest.approx(sd)


def test_rows_of_one_level_share_one_error():
    rows = [["0 s", "350 K"], ["300 s", "350 K"], ["310 s", "340 K"], ["400 s", "350 K"]]
    assert sum("outside" in name for name in inferred(ordinary({"run.0.outside": rows}))) == 2


def test_the_fluids_probe_has_one_lag_in_every_run():
    names = describe(jaxheat.load(VESSEL / "experiment.toml")).quantities()
    assert sorted(name for name in names if name.endswith(".lag")) == [
        "outside.Fluid.lag",
        "sensor.Centre.lag",
        "sensor.Mid.lag",
    ]


def test_the_papers_prior_is_exact_and_refuses_to_be_otherwise():
    assert describe(build(paper())).exact
    with pytest.raises(jaxheat.InputError, match="takes the description to the letter"):
        build(paper(changes={"exact": False}))


def test_a_simulation_takes_the_description_to_the_letter():
    np.testing.assert_array_equal(simulated(ordinary())[0], simulated(plunge())[0])


def test_a_constant_k_is_reported_in_the_middle_of_the_readings_unless_a_temperature_is_named():
    def reported(document):
        return describe(build(document)).conductivity.at_temperature

    assert reported(ordinary(with_log(LOG))) == pytest.approx(315, abs=0.5)
    assert reported(ordinary(with_log(LOG) | {"conductivity.at_temperature": "300 K"})) == 300
    assert reported(plunge(with_log(LOG))) == 290


@pytest.mark.parametrize(
    ("density", "specific_heat", "low", "high"),
    [(1050, 3700, 0.4, 0.6), (920, 2000, 0.1, 0.3), (30, 1400, 0.02, 0.1), (8500, 380, 20, 200)],
    ids=["moist", "oil", "foam", "brass"],
)
def test_the_prior_on_k_follows_the_kind_of_material(density, specific_heat, low, high):
    stated = {"sample.density": f"{density} kg/m3", "sample.specific_heat": f"{specific_heat} J/(kg K)"}
    assert low < describe(build(ordinary(stated))).conductivity.atmospheric.value < high


def curves(document, values):
    """Every tolerance that `values` leaves out is at its typed value."""
    forward = jaxheat.forward(build(document))
    return np.asarray(forward(np.full(len(forward.pressures), K), values))[:, 0], np.asarray(forward.times)


def pumped(time):
    return np.interp(time, [0, 100], [101325, 6e8]), (6e8 - 101325) / 100 * (time < 100), 290.0, 200.0


@pytest.mark.usefixtures("float64")
def test_a_wall_that_heats_less_under_pressure_matches_a_separate_solver():
    stated = {"wall": WALL | {"compression_heating": "4 K/(100 MPa)"}, "sample.compression_heating": "3 K/(100 MPa)"}
    document = ordinary(IN_VESSEL | stated | {"sensor.0.position": "18 mm"})
    found, times = curves(document, {"wall_heating.fall": 1.5, "wall_heating.bend": 0.0})

    def wall(pressure, temperature):
        return 0.25, 2.2e6, 4e-8 / (1 + 1.5 * (pressure - 101325) / 7e8), 1.0

    body = Body("cylinder", 0.02, lambda *_: (K, 4e6, 3e-8, 1.0), wall=wall, thickness=0.002)
    expected = solve(body, pumped, 290.0, times, np.array([0.9]))[:, 0]
    assert np.abs(found - expected).max() < 1e-3 * np.ptp(expected)
    assert np.abs(curves(document, {})[0] - expected).max() > 0.02 * np.ptp(expected)


@pytest.mark.usefixtures("float64")
def test_a_fit_solves_a_single_cycle_in_a_holder_as_forward_does():
    """Like runs are stacked, which makes arrays of their plain numbers. A single run is not."""
    document = ordinary(IN_VESSEL | {"wall": WALL | {"expansion": "3e-4 1/K"}, "sample.expansion": "4e-4 1/K"})
    description = describe(build(changed(document, with_log(jaxheat.simulate(build(document))))))
    posterior = Posterior(description, build_model(description, [rough_resolution(description, *description.runs)]))
    values = posterior.constrain(np.zeros((1, posterior.layout.size)))
    expected, _ = curves(document, {name: values[name][0] for name in inferred(document) if name != "k"})
    (found,) = posterior.curves(values | {"conductivity": np.full_like(values["conductivity"], K)})
    assert np.abs(found[0, : len(expected), 0] - expected).max() < 1e-3 * np.ptp(expected)


@pytest.mark.usefixtures("float64")
def test_a_cold_food_heats_by_its_solids_where_water_hardly_does():
    food = {"sample.material": "water-like", "sample.specific_heat": "3000 J/(kg K)", "sample.shrinks": "lengthwise"}
    cold = {"run.0.initial_temperature": "277 K", "run.0.outside": "277 K", "surface.heat_transfer": "insulated"}
    document = ordinary(IN_VESSEL | food | cold | {"run.0.outside": None})
    terms = {name: 0.0 for name in inferred(document) if name.startswith(("heating_factor", "solids_heating"))}
    found, times = curves(document, terms | {"solids_heating.0": 2e-8})
    of_water = water.specific_heat(101325.0, np.array(277.0))
    share = (3000 - 1800) / (of_water - 1800) * of_water / 3000
    expected = [277.0]
    for pressure in (pressures := np.linspace(101325, 6e8, 6001))[:-1]:
        rate = share * water.compression_heating(pressure, np.array(expected[-1])) + 2e-8 * expected[-1] / 277
        expected.append(expected[-1] + rate * (pressures[1] - pressures[0]))
    assert np.abs(found - np.interp(times, np.linspace(0, 100, 6001), expected)).max() < 0.02


def test_a_value_that_the_readings_move_is_named_with_both_numbers():
    description = describe(build(ordinary({"sensor.0.position": "10 mm"})))
    draws = {"sensor.centre.position": np.full(9, 0.0131), "radius": np.full(9, 0.0205), "sensor.centre.lag": [0.01]}
    ((quantity, found, sds),) = overruled(description, draws)
    assert (cause_of(quantity.name), sds) == ("position", pytest.approx(3.1 / 0.7))
    assert (
        inferred_and_typed(description, quantity, found) == "the position of centre at about 13.1 mm (10 mm was typed)"
    )


@pytest.mark.parametrize("sign", [1, -1])
def test_readings_that_bound_k_on_one_side_give_that_bound_alone(sign):
    rng = np.random.default_rng(0)
    prior = rng.normal(0, 1.5, 40_000)
    bounded = prior[rng.random(len(prior)) < 1 / (1 + np.exp(-20 * sign * prior))]
    sentence = _one_sided_bound(bounded, prior, [])
    assert f"it is {'over' if sign > 0 else 'under'} about" in sentence
    assert 0 < -sign * math.log(float(sentence.split("about ")[1].split()[0])) < 0.5
    assert _one_sided_bound(rng.normal(0.3, 0.4, 4000), prior, []) == ""
    assert CHECKS["not_identified"].verdict == "unusable"


def test_a_pulse_of_a_heater_is_no_spike_though_a_glitch_is():
    times = np.arange(0.0, 600, 10)
    rise = np.where(times > 105, 30 / np.maximum(times - 100, 10), 0.0)
    readings = 290 + rise + np.random.default_rng(0).normal(0, 0.002, len(times)) + 2.0 * (times == 400)
    heater = {"radius": "4 mm", "density": "7000 kg/m3", "specific_heat": "480 J/(kg K)", "contact": "unknown"}
    power = [["90 s", "0 W/m"], ["90 s", "60 W/m"], ["95 s", "60 W/m"], ["95 s", "0 W/m"]]
    keys = {"heater": heater, "sensor.0.position": "heater", "run.0.power": power, "run.0.outside": "290 K"}
    description = describe(build(ordinary(keys | with_log({"time [s]": times, "centre [K]": readings}))))
    assert times[~description.fitted_rows(description.runs[0])[:, 0]].tolist() == [400]


def test_errors_cancel_in_a_prediction_for_the_body_that_was_fitted():
    """Logs measure k/(ρCp R²), so every draw here gives the same curve."""
    size, density = np.random.default_rng(0).lognormal(0, [[0.015], [0.01]], (2, DRAWS))
    fitted = ordinary(with_log(LOG) | {"surface.heat_transfer": "perfect"})
    draws = {"radius": 0.02 * size, "density": 1000 * density}
    result = result_with(fitted, lambda _: (K * size**2 * density)[:, None], draws)
    run = {"duration": "600 s", "initial_temperature": "290 ± 0 K", "outside": "350 ± 0 K"}
    process = {"sample": fitted["sample"], "surface": fitted["surface"], "run": [run]}

    def spread(changes):
        summary = jaxheat.predict(result, changed(process, changes), draws=DRAWS).summary
        return summary["temperatures"]["centre"]["sd"][-1]

    assert spread({}) < 0.01 < 0.5 < spread({"sample.radius": "20.1 mm"})


def test_an_ordinary_vessel_is_stored_with_its_tolerances():
    experiment = jaxheat.load(VESSEL / "experiment.toml")
    assert_same_experiment(experiment, experiment_of(stored_and_read_back(describe(experiment)), None))


def test_a_stored_result_with_tolerances_opens_whole(monkeypatch):
    folder = DATA / "format-1" / "ordinary"
    monkeypatch.setattr("jaxheat._experiment.tolerances.body._SIZE", 0.5)
    result = jaxheat.open_result(folder)
    assert result.summary == json.loads((folder / "summary.json").read_text())
    assert set(result.posterior) == {"conductivity", *result.summary["parameters"]}
    radius = describe(result.experiment).quantities()["radius"]
    assert radius.ordinary and radius.sd == pytest.approx(0.015 * radius.value)


@pytest.mark.slow
def test_the_ordinary_vessel_gives_its_true_k():
    truth = json.loads((VESSEL / "expected.json").read_text())
    assert "±" not in json.dumps(tomllib.loads((VESSEL / "experiment.toml").read_text("utf-8")), ensure_ascii=False)
    result = jaxheat.fit(jaxheat.load(VESSEL / "experiment.toml"))
    assert (result.summary["verdict"], result.summary["model_error"]) == ("sound", 0.001)
    for k, true in zip(result.summary["conductivity"][::8], truth["true_k"], strict=True):
        assert abs(k["mean"] - true) < 2.5 * k["sd"] < 2.5 * 0.07 * true
    assert str(result).startswith("At 20.0 degC, k is ") and "To narrow it, " in str(result)
