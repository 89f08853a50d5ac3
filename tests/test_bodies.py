"""Cans, bricks and walls, against products of the textbook series and separate solvers."""

import grid_solver
import numpy as np
import pytest
from builders import HEAT_CAPACITY, K, build, plunge, probes, shaped, simulated, with_log
from fine_solver import Cycle
from test_materials import SCHEDULE, TIMES, WATER, conductivity, document
from textbook import remaining

import jaxheat

pytestmark = pytest.mark.usefixtures("float64")

CAN = {"sample.radius": "42 mm", "sample.length": "40 mm"}
BRICK = {"sample.shape": "brick", "sample.radius": None, "sample.size": ["60 mm", "40 mm", "24 mm"]}
BODIES = {
    "can": (CAN, [("cylinder", 0.042), ("slab", 0.02)], [(0, 0), (0.03, 0.012), (0.038, -0.018)]),
    "brick": (BRICK, [("slab", 0.03), ("slab", 0.02), ("slab", 0.012)], [(0, 0, 0), (0.022, -0.005, 0.009)]),
}
OWN_WALL = {"thickness": "6 mm", "conductivity": "0.5 W/(m K)", "density": "1000 kg/m3", "specific_heat": "4 kJ/(kg K)"}
PLASTIC = {
    "thickness": "2 mm",
    "conductivity": "0.25 W/(m K)",
    "density": "2200 kg/m3",
    "specific_heat": "1000 J/(kg K)",
    "expansion": "3.3e-4 1/K",
}
STEEL = dict(zip(PLASTIC, ("0.3 mm", "16 W/(m K)", "7900 kg/m3", "500 J/(kg K)", "5e-5 1/K"), strict=True))
RAMPS = [["0 s", "0.1 MPa"], ["60 s", "400 MPa"], ["400 s", "400 MPa"], ["400 s", "0.1 MPa"]]


def sensors(places, **keys):
    def place(each):
        texts = [f"{x} m" for x in each]
        return {"position": texts} if len(each) == 3 else dict(zip(("position", "height"), texts, strict=True))

    return {"sensor": [{"name": f"p{i}"} | place(each) | keys for i, each in enumerate(places)]}


def series(body, h, times):
    _, axes, places = BODIES[body]
    factors = [
        remaining(shape, h * reach / K, K / HEAT_CAPACITY * times / reach**2, np.abs(along) / reach)
        for (shape, reach), along in zip(axes, np.transpose(places), strict=True)
    ]
    return 350 - 60 * np.prod(factors, axis=0)


@pytest.mark.parametrize("body", BODIES)
@pytest.mark.parametrize("h", [15, 2000, np.inf])
def test_a_plunge_matches_the_product_of_series(body, h):
    keys, _, places = BODIES[body]
    surface = {"surface.heat_transfer": f"{h} W/(m2 K)" if h < np.inf else "perfect"}
    found, times = simulated(plunge(keys | sensors(places) | surface))
    truth = series(body, h, times)
    assert np.abs(found - truth)[6:].max() < 1e-4 * np.ptp(truth)


@pytest.mark.parametrize("body", ["can", pytest.param("brick", marks=pytest.mark.long)])
@pytest.mark.slow
def test_k_is_recovered_from_the_product_of_series(body):
    keys, _, places = BODIES[body]
    times = np.arange(0, 2400, 4.0)
    readings = series(body, 400, times)[:, :2] + np.random.default_rng(0).normal(0, 0.1, (len(times), 2))
    log = {"time [s]": times, "p0 [K]": readings[:, 0], "p1 [K]": readings[:, 1]}
    result = jaxheat.fit(
        build(plunge(keys | sensors(places[:2]) | with_log(log) | {"surface.heat_transfer": "unknown"}))
    )
    (k,) = result.summary["conductivity"]
    assert result.summary["converged"] and not result.summary["warnings"]
    assert abs(k["mean"] - K) < min(0.005 * K, 4 * k["sd"])


@pytest.mark.parametrize("extra", [{}, {"conductivity.temperature_slope": "0.004 1/K"}])
def test_a_can_is_second_order_in_time_under_a_moving_outside(extra):
    smooth = {"run.0.outside": [["0 s", "290 K"], ["1200 s", "350 K"]], "run.0.interval": "600 s"}
    keys = CAN | sensors(BODIES["can"][2]) | smooth | extra
    found = [simulated(plunge(keys | {"numerics": {"modes": 12, "steps": n}}))[0][-1] for n in (60, 120, 240)]
    errors = np.abs(np.diff(found, axis=0)).max(axis=1)
    assert np.log2(errors[0] / errors[1]) == pytest.approx(2, abs=0.1)


@pytest.mark.slow
def test_a_very_long_can_is_the_infinite_cylinder():
    cycle = probes(0, 0.7) | {"sample.expansion": "4e-4 1/K", "run.0.pressure": RAMPS}
    long, infinite = (simulated(plunge(cycle | keys))[0] for keys in ({"sample.length": "1 m"}, {}))
    assert np.abs(long - infinite).max() < 1e-4 * np.ptp(infinite)


@pytest.mark.long
@pytest.mark.parametrize(("shrinks", "powers"), [("evenly", (1 / 3, 1 / 3)), ("lengthwise", (0, 1))])
def test_a_can_of_water_under_pressure_matches_a_separate_solver(shrinks, powers):
    cycle, shares = Cycle(SCHEDULE, conductivity(0.003), vessel=310.0), [(0, 0), (0.6, 0.8)]
    truth = grid_solver.can(cycle, 0.01, powers, TIMES, shares)
    keys = {"sample.length": "20 mm", "sample.shrinks": shrinks} | sensors(np.array(shares) * (0.015, 0.01))
    found, _ = simulated(document(cycle, 0.003, WATER | keys))
    assert np.abs(found - truth)[6:].max() < 1e-4 * np.ptp(truth)


@pytest.mark.long
def test_a_broad_brick_of_water_is_a_slab():
    cycle = Cycle(SCHEDULE, conductivity(0.003), directions=0, radius=0.006, heat_transfer=0)
    sample = {"shape": "brick", "size": ["120 mm", "12 mm", "150 mm"], "material": "water", "shrinks": "evenly"}
    keys = {"sample": sample, "surface.heat_transfer": "perfect"} | sensors([(0, 0, 0), (0.002, 0.003, 0)])
    truth = cycle.solve(TIMES, (0, 0.5))[:, :2]
    assert np.abs(simulated(document(cycle, 0.003, keys))[0] - truth).max() < 1e-4 * np.ptp(truth)


@pytest.mark.parametrize(
    ("shape", "surface"), [("slab", "perfect"), ("cylinder", "200 W/(m2 K)"), ("sphere", "perfect")]
)
def test_a_wall_of_the_samples_own_material_is_a_larger_sample(shape, surface):
    common = shaped(shape) | probes(0, 0.5, 0.7) | {"sample.expansion": "4e-4 1/K", "run.0.pressure": RAMPS}
    common |= {"surface.heat_transfer": surface}
    smaller = {"sample.thickness": "28 mm"} if shape == "slab" else {"sample.radius": "14 mm"}
    bare, _ = simulated(plunge(common))
    walled, _ = simulated(plunge(common | smaller | {"wall": OWN_WALL | {"expansion": "4e-4 1/K"}}))
    errors = np.abs(walled - bare) / np.ptp(bare)
    assert errors.max() < 1e-4 and errors[6:].max() < 1e-5


@pytest.mark.parametrize(
    ("wall", "numbers", "shape", "directions", "numerics"),
    [
        (PLASTIC, (0.002, 0.25, 2.2e6, 3.3e-4), "cylinder", 1, {}),
        pytest.param(STEEL, (0.0003, 16, 3.95e6, 5e-5), "sphere", 2, {}, marks=pytest.mark.long),
        pytest.param(
            PLASTIC, (0.002, 0.25, 2.2e6, 3.3e-4), "sphere", 2, {"method": "finite-difference"}, marks=pytest.mark.long
        ),
    ],
)
@pytest.mark.slow
def test_water_in_a_wall_matches_a_separate_solver(wall, numbers, shape, directions, numerics):
    cycle = Cycle(SCHEDULE, conductivity(0.003), directions=directions, vessel=305.0)
    truth = grid_solver.walled(cycle, *numbers, TIMES, (0, 0.8))
    found, _ = simulated(document(cycle, 0.003, WATER | {"sample.shape": shape, "wall": wall, "numerics": numerics}))
    assert np.abs(found - truth).max() < 1e-4 * np.ptp(truth)


def test_a_wall_is_second_order_in_time():
    keys = {"wall": PLASTIC, "sample.expansion": "4e-4 1/K", "run.0.interval": "600 s", "run.0.outside": "290 K"}
    keys |= probes(0.9) | {"run.0.pressure": [["0 s", "0.1 MPa"], ["1200 s", "600 MPa"]]}
    found = [simulated(plunge(keys | {"numerics": {"modes": 12, "steps": n}}))[0][-1] for n in (120, 240, 480)]
    errors = np.abs(np.diff(found, axis=0)).max(axis=1)
    assert np.log2(errors[0] / errors[1]) == pytest.approx(2, abs=0.1)


UNCERTAIN = {"surface.heat_transfer": "200 ± 40 W/(m2 K)", "sample.expansion": "4e-4 1/K ± 10 %"}
GRADIENTS = {
    "wall": {"wall": {key: f"{text} ± 5 %" for key, text in PLASTIC.items()}, "sample.radius": "12 ± 0.2 mm"},
    "can": {
        "sample.length": "24 ± 0.5 mm",
        "sensor.0.height": "4 ± 1 mm",
        "conductivity.temperature_slope": "0.003 1/K",
    },
    "brick": BRICK | {"sample.size": ["30 ± 1 mm", "24 mm", "20 ± 1 mm"], "sensor.0.position": ["3 ± 1 mm"] * 3},
}


@pytest.mark.long
@pytest.mark.parametrize("keys", GRADIENTS.values(), ids=GRADIENTS)
def test_the_gradient_check_passes(keys):
    planned = UNCERTAIN | keys | {"run.0.pressure": RAMPS, "run.0.duration": "600 s", "conductivity.prior": "constant"}
    log = jaxheat.simulate(build(plunge(planned)), noise=True)
    check = jaxheat.gradcheck(build(plunge(planned | with_log(log))))
    assert check["passed"] and len(check["unknowns"]) >= 7
