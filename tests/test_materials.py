"""Properties that vary, shrinking and slow probes, against a separate solver and closed forms."""

import jax
import numpy as np
import pytest
from builders import build, plunge, probes, simulated, with_log
from fine_solver import Cycle, cycle_to
from test_solver import order

import jaxheat
from jaxheat._experiment.description import composition, water

pytestmark = pytest.mark.usefixtures("float64")

TIMES, POSITIONS = np.arange(0, 561, 4.0), (0, 0.8)
SCHEDULE = cycle_to(600, hold=240, rest=170)
WATER = {"sample": {"shape": "cylinder", "radius": "15 mm", "material": "water", "shrinks": "evenly"}}


def table(unit, *values):
    return [[f"{p} MPa", f"{value} {unit}"] for p, value in zip((0.101325, 250, 600), values, strict=True)]


def tabled(pressure, *values):
    return np.interp(pressure, (101325, 250e6, 600e6), values)


def conductivity(gamma):
    return lambda p, t: tabled(p, 0.6, 0.7, 0.78) * np.exp(gamma * (t - 298.15))


def document(cycle, gamma, changes):
    fine = np.union1d(np.arange(0, 561, 0.5), [time for time, _ in SCHEDULE[:-1]])
    fluid = Cycle(SCHEDULE, cycle.conductivity, vessel=cycle.vessel, cells=4).solve(fine, POSITIONS)[:, 2]
    run = {
        "duration": "560 s",
        "interval": "4 s",
        "initial_temperature": f"{cycle.initial} K",
        "outside": [[f"{time} s", f"{value} K"] for time, value in zip(fine, fluid, strict=True)],
        "pressure": [[f"{time} s", f"{cycle.pressure(time)} Pa"] for time, _ in SCHEDULE],
    }
    assumed = table("W/(m K)", 0.6, 0.7, 0.78)
    keys = {"assumed": assumed, "at_temperature": "25 °C", "temperature_slope": f"{gamma} 1/K"}
    common = {"surface.heat_transfer": "400 W/(m2 K)", "sample.radius": "15 mm", "conductivity": keys, "run": [run]}
    return plunge(common | probes(0, 0.6) | changes)


def assert_matches(cycle, gamma, changes):
    truth = cycle.solve(TIMES, POSITIONS)[:, :2]
    found, _ = simulated(document(cycle, gamma, changes))
    assert np.abs(found - truth).max() < 1e-4 * np.ptp(truth)


def test_the_table_of_water_holds_the_values_that_iapws_prints():
    """Table 7 of the IAPWS-95 release gives p, cv and w at a density; the rest follow from identities."""
    assert water.density([0.0992418352e6, 20.0022515e6, 700.004704e6], 300.0) == pytest.approx(
        [996.556, 1005.308, 1188.202], rel=2e-6
    )
    pressure, step = 700.004704e6, 1e5
    ends = pressure + np.array([-step, step])
    sound = np.sqrt(2 * step / np.diff(water.density(ends, water.adiabat(300.0, pressure, ends))))
    assert sound == pytest.approx(2443.58, rel=1e-4)


def test_the_melting_line_holds_the_values_that_iapws_prints():
    """The triple points and the check values of IAPWS R14-08."""
    megapascals = np.array([0.101325, 138.268, 208.566, 268.685, 350.1, 479.640, 632.4, 1356.76])
    kelvin = [273.1525, 260, 251.165, 254, 256.164, 265, 273.31, 320]
    assert water.melting_point(megapascals * 1e6) == pytest.approx(kelvin, abs=1e-3)


@pytest.mark.parametrize(("celsius", "specific_heat"), [(-20, 4585.888), (-40, 5886.204), (20, 4176.572)])
def test_choi_and_okos_give_supercooled_water_its_own_specific_heat(celsius, specific_heat):
    _, found = composition.properties({"water": composition.Estimate(100, 0)}, 273.15 + celsius)
    assert found.value == pytest.approx(specific_heat, abs=1e-3)


@pytest.mark.parametrize(
    ("shape", "directions", "initial", "vessel", "shrinks"),
    [("cylinder", 1, 298.15, 298.15, True), ("sphere", 2, 280.0, 330.0, True), ("slab", 0, 345.0, 335.0, False)],
)
def test_water_matches_a_separate_solver(shape, directions, initial, vessel, shrinks):
    cycle = Cycle(SCHEDULE, conductivity(0.003), directions=directions, initial=initial, vessel=vessel, shrinks=shrinks)
    size = {"thickness": "30 mm"} if shape == "slab" else {"radius": "15 mm"}
    sample = {"shape": shape, "material": "water", "shrinks": "evenly" if shrinks else "lengthwise"} | size
    assert_matches(cycle, 0.003, {"sample": sample})


@pytest.mark.parametrize(("key", "gamma"), [("expansion", 0), ("compression_heating", -0.004)])
@pytest.mark.slow
def test_tables_match_a_separate_solver(key, gamma):
    def properties(pressure, temperature):
        density, specific_heat = tabled(pressure, 950, 1040, 1100), tabled(pressure, 2800, 2650, 2600)
        by_expansion = tabled(pressure, 6e-4, 4e-4, 3e-4) * temperature / (density * specific_heat)
        return density, specific_heat, by_expansion if key == "expansion" else tabled(pressure, 8e-8, 5e-8, 3e-8)

    heating = table("1/K", 6e-4, 4e-4, 3e-4) if key == "expansion" else table("K/(100 MPa)", 8, 5, 3)
    changes = {
        "sample.density": table("kg/m3", 950, 1040, 1100),
        "sample.specific_heat": table("kJ/(kg K)", 2.8, 2.65, 2.6),
        f"sample.{key}": heating,
        "sample.shrinks": "evenly",
    }
    assert_matches(Cycle(SCHEDULE, conductivity(gamma), properties), gamma, changes)


def test_slow_probes_match_a_separate_solver():
    cycle = Cycle(SCHEDULE, conductivity(0), lambda p, t: (1000.0, 4000.0, 3.2e-8), lags=(1.5, 12.0, 0.0))
    changes = {"sample.compression_heating": "3.2 °C per 100 MPa", "sensor.0.lag": "1.5 s", "sensor.1.lag": "12 s"}
    assert_matches(cycle, 0, changes)


@pytest.mark.long
def test_a_perfect_surface_matches_a_separate_solver_by_both_methods():
    cycle = Cycle(SCHEDULE, conductivity(0.003), heat_transfer=0)
    for numerics in ({}, {"method": "finite-difference"}):
        assert_matches(cycle, 0.003, WATER | {"surface.heat_transfer": "perfect", "numerics": numerics})


def test_insulated_water_follows_its_isentrope_through_a_jump_and_back():
    """IAPWS-95 at constant entropy takes 25 °C to 316.0305 K at 600 MPa."""
    jumps = [["10 s", "101325 Pa"], ["10 s", "600 MPa"], ["30 s", "600 MPa"], ["30 s", "101325 Pa"]]
    run = {
        "duration": "40 s",
        "interval": "20 s",
        "initial_temperature": "25 °C",
        "outside": "25 °C",
        "pressure": jumps,
    }
    found, _ = simulated(plunge(WATER | {"surface.heat_transfer": "0 W/(m2 K)", "run": [run]}))
    assert found[:, 0] == pytest.approx([298.15, 316.0305, 298.15], abs=1e-3)


@pytest.mark.parametrize("surface", ["400 W/(m2 K)", pytest.param("perfect", marks=pytest.mark.long)])
@pytest.mark.slow
def test_varying_properties_keep_the_second_order(surface):
    """With fewer steps a third-order term still shows, and the order comes out above 2."""
    ramp = {"run.0.pressure": [["0 s", "0.1 MPa"], ["1200 s", "600 MPa"]], "run.0.interval": "100 s"}
    changes = WATER | ramp | probes(0, 0.6) | {"surface.heat_transfer": surface, "run.0.outside": "290 K"}
    changes["conductivity.temperature_slope"] = "0.005 1/K"
    runs = [simulated(plunge(changes | {"numerics": {"modes": 12, "steps": n}}))[0] for n in (768, 1536, 3072)]
    assert order(runs) == pytest.approx(2, abs=0.1)


@pytest.mark.slow
def test_a_steep_slope_and_a_hot_plunge_stay_stable():
    cycle = Cycle([(0, 0)], conductivity(0.01), lambda p, t: (1000.0, 4000.0, 0.0), heat_transfer=2000, vessel=378.15)
    truth = cycle.solve(TIMES, POSITIONS)[:, :2]
    changes = {"run.0.outside": "378.15 K", "run.0.pressure": None, "surface.heat_transfer": "2000 W/(m2 K)"}
    found, _ = simulated(document(cycle, 0.01, changes))
    assert np.abs(found - truth)[6:].max() < 1e-4 * np.ptp(truth)


@pytest.mark.slow
def test_noise_in_a_logged_pressure_is_not_amplified():
    """Through dP/dt, 1 MPa of noise at 10 Hz would be a source of 0.4 K/s. Even undifferentiated it is 0.03 K."""
    times = np.arange(0, 560, 0.1)
    clean = Cycle(SCHEDULE, None).pressure(times) / 1e6

    def response(pressure):
        log = {"time [s]": times, "centre [K]": np.full(len(times), 290.0), "P [MPa]": pressure}
        return simulated(plunge(WATER | with_log(log) | {"run.0.pressure": {"column": "P"}, "run.0.outside": "290 K"}))[
            0
        ]

    assert np.std(response(clean + np.random.default_rng(0).normal(0, 1, len(times))) - response(clean)) < 0.03 / 4


@pytest.mark.long
def test_forward_of_a_cycle_takes_vmap_and_grad():
    ramp = {"run.0.pressure": [["0 s", "0.1 MPa"], ["1200 s", "600 MPa"]], "numerics": {"modes": 8, "steps": 60}}
    forward = jaxheat.forward(build(plunge(WATER | ramp)))
    curves = np.random.default_rng(0).uniform(0.5, 0.8, (3, 25))
    both = jax.jit(lambda ks: (jax.vmap(forward)(ks), jax.grad(lambda k: forward(k).mean())(ks[0])))
    batched, gradient = both(curves)
    np.testing.assert_allclose(batched[2], forward(curves[2]), rtol=1e-13)
    step = 1e-5 * curves[1]
    difference = (forward(curves[0] + step) - forward(curves[0] - step)).mean() / 2
    np.testing.assert_allclose(gradient @ step, difference, rtol=1e-6)
