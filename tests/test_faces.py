"""Unlike faces, fluxes, layers, bores and heaters, against closed forms and separate solvers."""

import numpy as np
import pytest
from builders import HEAT_CAPACITY, K, changed, plunge, probes, shaped, simulated
from jar_solver import jar
from laplace import End, rises
from scipy.special import exp1
from test_bodies import BODIES, PLASTIC, RAMPS, STEEL, sensors, series
from textbook import remaining

pytestmark = pytest.mark.usefixtures("float64")

FOOD, GLASS, AIR, TIN = (K, HEAT_CAPACITY), (1.0, 2e6), (0.03, 1100.0), (50.0, 3.7e6)
SLAB = shaped("slab") | {"run.0.interval": "20 s"}
ELEMENTS = {"numerics.method": "elements"}


def layer(thickness, material, **keys):
    k, capacity = material
    properties = {"conductivity": f"{k} W/(m K)", "density": f"{capacity / 1000} kg/m3", "specific_heat": "1 kJ/(kg K)"}
    return {"thickness": f"{thickness} m"} | properties | keys


def at(*places):
    return {"sensor": [{"name": f"p{i}", "position": f"{each} m"} for i, each in enumerate(places)]}


def exposed(face, end):
    h = "perfect" if end.h == np.inf else f"{end.h} W/(m2 K)" if end.h else "insulated"
    met = {"outside": f"{290 + end.outside} K"} if end.h else {}
    met |= {"flux": f"{end.flux} W/m2"} if end.flux else {}
    return {f"surface.{face}.heat_transfer": h, f"run.0.{face}": met, "run.0.outside": None}


def assert_close(found, truth, share=1e-4):
    """The solver's stated accuracy, which leaves out the first readings after a jump."""
    assert np.abs(found - truth)[6:].max() < share * np.ptp(truth)


def test_the_laplace_solution_is_the_textbook_series():
    times, bath = np.array([30.0, 600.0]), End(200, 1.0)
    found = rises(0, [-0.02, 0.02], [FOOD], bath, bath, [0.0, 0.01], times)
    assert found == pytest.approx(1 - remaining("slab", 8.0, K / HEAT_CAPACITY * times / 0.02**2, [0, 0.5]), abs=1e-7)


@pytest.mark.parametrize(
    ("bottom", "top"),
    [(End(350, 60), End(14, -10)), pytest.param(End(np.inf, 60), End(10, 5, flux=-400), marks=pytest.mark.slow)],
)
def test_a_slab_with_unlike_faces_is_exact(bottom, top):
    places = (-0.02, -0.013, 0.0, 0.017, 0.02)
    found, times = simulated(plunge(SLAB | at(*places) | exposed("bottom", bottom) | exposed("top", top)))
    assert_close(found, 290 + rises(0, [-0.02, 0.02], [FOOD], bottom, top, places, times))


@pytest.mark.parametrize(("k", "thickness", "seconds"), [(0.5, 0.04, 1200), (0.02, 5.0, 3e5), (400, 5e-4, 2e-3)])
def test_a_constant_flux_gives_carslaw_and_jaegers_series_at_any_scale(k, thickness, seconds):
    fourier, flux = k / HEAT_CAPACITY * seconds / thickness**2, 30 * np.sqrt(k * HEAT_CAPACITY / seconds)
    depths = thickness * min(np.sqrt(fourier), 1) * np.array([0, 0.3, 1])
    keys = {"sample.thickness": f"{thickness} m", "conductivity.assumed": f"{k} W/(m K)"}
    keys |= {"run.0.duration": f"{seconds} s", "run.0.interval": f"{seconds / 60} s"}
    keys |= {"sensor": [{"name": f"p{i}", "depth": f"{each} m"} for i, each in enumerate(depths)]}
    found, times = simulated(plunge(SLAB | keys | exposed("bottom", End()) | exposed("top", End(flux=flux))))
    x, tau, n = depths / thickness, fourier * times[:, None] / seconds, np.pi * np.arange(1, 4000)
    rise = tau + 1 / 3 - x + x**2 / 2 - 2 * np.exp(-tau * n**2) / n**2 @ np.cos(np.outer(n, x))
    assert_close(found, 290 + flux * thickness / k * rise)


def test_a_composite_wall_is_exact_and_settles_on_its_resistances_in_series():
    bottom, top, places = End(700, 60), End(25, -5), (-0.005, 0.001, 0.005)
    keys = {"surface.bottom.layers": [layer(0.004, GLASS)], "surface.top.layers": [layer(0.002, AIR), layer(2e-4, TIN)]}
    keys |= {"sample.thickness": "10 mm", "run.0.duration": "12000 s", "run.0.interval": "100 s"}
    found, times = simulated(plunge(SLAB | at(*places) | keys | exposed("bottom", bottom) | exposed("top", top)))
    edges = [-0.009, -0.005, 0.005, 0.007, 0.0072]
    assert_close(found, 290 + rises(0, edges, [GLASS, FOOD, AIR, TIN], bottom, top, places, times))
    below = 1 / 700 + 0.004 / 1.0 + (np.array(places) + 0.005) / K
    assert found[-1] == pytest.approx(350 - 65 * below / (below[-1] + 0.002 / 0.03 + 2e-4 / 50 + 1 / 25), abs=1e-3)


@pytest.mark.parametrize(("shape", "directions"), [("cylinder", 1), pytest.param("sphere", 2, marks=pytest.mark.slow)])
def test_a_lined_tube_or_shell_is_exact(shape, directions):
    inner, side, places = End(80, 30, flux=900), End(400, 50), (0.006, 0.011, 0.02)
    keys = shaped(shape) | {"sample.inner_radius": "6 mm", "run.0.interval": "20 s"} | at(*places)
    keys |= {
        "surface.inner.layers": [layer(0.002, GLASS), layer(0.001, TIN)],
        "surface.side.layers": [layer(0.003, GLASS)],
    }
    found, times = simulated(plunge(keys | exposed("inner", inner) | exposed("side", side)))
    edges, materials = [0.003, 0.004, 0.006, 0.02, 0.023], [TIN, GLASS, FOOD, GLASS]
    assert_close(found, 290 + rises(directions, edges, materials, inner, side, places, times))


def needle(radius=6e-4, capacity=3.4e6, contact="perfect"):
    keys = {
        "heater": layer(radius, (0, capacity), contact=contact),
        "heater.thickness": None,
        "heater.conductivity": None,
    }
    keys |= {"heater.radius": f"{radius} m", "surface.heat_transfer": "perfect", "run.0.outside": "290 K"}
    keys |= {"run.0.duration": "120 s", "run.0.interval": "2 s"}
    keys |= {"run.0.power": [["0 s", "8 W/m"], ["60 s", "8 W/m"], ["60 s", "0 W/m"]]}
    return keys | {"sensor": [{"name": "rod", "position": "heater"}, {"name": "near", "position": "3 mm"}]}


@pytest.mark.parametrize("contact", [1500.0, pytest.param(np.inf, marks=pytest.mark.slow)])
def test_a_needle_is_jaegers_probe(contact):
    found, times = simulated(plunge(needle(contact="perfect" if contact == np.inf else f"{contact} W/(m2 K)")))
    rod = End(contact, flux=8 / (2 * np.pi * 6e-4), rod=3.4e6 * 6e-4 / 2)
    on, off = (rises(1, [6e-4, 0.02], [FOOD], rod, End(np.inf), ["rod", 0.003], t) for t in (times, times - 60))
    errors = np.abs(found - 290 - on + off) / np.ptp(on)
    assert errors.max() < 3e-3 and errors[np.r_[6:31, 36:61]].max() < 1e-4  # as stated, just after a switch and later


@pytest.mark.slow
def test_a_very_thin_heater_is_the_line_source():
    found, times = simulated(plunge(needle(radius=2e-5, capacity=HEAT_CAPACITY)))
    line = 8 / (4 * np.pi * K) * exp1(0.003**2 * HEAT_CAPACITY / (4 * K * times[1:31]))
    assert found[1:31, 1] - 290 == pytest.approx(line, abs=1e-3 * line.max())


@pytest.mark.slow
def test_a_periodically_heated_fin_has_angstroms_wave():
    """The rod's own Biot number, 2e-4, is what the fin's equation leaves out."""
    k, h, radius, length, period, depths = 400, 10, 0.0075, 0.3, 200, np.array([0.04, 0.15, 0.3])
    knots = np.arange(0, 4001, 2.0)
    wave = [[f"{t} s", f"{290 + 10 * np.sin(2 * np.pi * t / period)} K"] for t in knots]
    keys = {"sample.radius": f"{radius} m", "sample.length": f"{length} m", "conductivity.assumed": f"{k} W/(m K)"}
    keys |= (
        exposed("side", End(h)) | exposed("bottom", End()) | exposed("top", End(np.inf)) | {"run.0.top.outside": wave}
    )
    keys |= {"sensor": [{"name": f"p{x}", "position": "0 m", "depth": f"{x} m"} for x in depths]}
    found, times = simulated(plunge(keys | {"run.0.duration": "4000 s", "run.0.interval": "10 s"}))
    m = np.sqrt((2 * h / radius + 2j * np.pi / period * HEAT_CAPACITY) / k)
    amplitude = 10 * np.sinc(2 / period) ** 2  # of a sine that is linear between its knots
    settled = (
        amplitude * np.exp(2j * np.pi * times[:, None] / period) * np.cosh(m * (length - depths)) / np.cosh(m * length)
    ).imag
    assert np.abs(found - 290 - settled)[-40:].max() < 1e-4 * 20


def test_a_heat_transfer_that_drops_to_nothing_keeps_the_heat_taken_in():
    """Both solvers take a table of h. The mean temperature is then that of the series at the moment of the drop."""
    keys = probes(0, 1) | {"surface.heat_transfer": [["0 s", "200 W/(m2 K)"], ["300 s", "insulated"]]}
    keys |= {"run.0.duration": "9000 s", "run.0.interval": "50 s"}
    (modal, _), (elements, _) = (simulated(plunge(keys | each)) for each in ({}, ELEMENTS))
    x, weights = np.polynomial.legendre.leggauss(40)
    mean = remaining("cylinder", 8.0, [K / HEAT_CAPACITY * 300 / 0.02**2], np.sqrt((x + 1) / 2))[0] @ weights / 2
    assert modal[-1] == pytest.approx(350 - 60 * mean, abs=1e-4 * 60)
    assert_close(elements, modal)


JAR = {"sample.radius": "15 mm", "sample.length": "30 mm", "run.0.duration": "1200 s", "run.0.interval": "40 s"}
JAR |= {"surface.side.layers": [layer(0.0025, GLASS, expansion="2e-5 1/K")]}
JAR |= {"surface.bottom.layers": [layer(0.004, (0.25, 2.2e6), expansion="3e-4 1/K")]}
JAR |= {"surface.top.layers": [layer(0.005, AIR, expansion="0 1/K"), layer(2.5e-4, TIN, expansion="4e-5 1/K")]}
IN_JAR = [(0.002, -0.008), (0.008, 0.011), (0.012, 0.0)]
JAR |= sensors(IN_JAR) | {"sample.expansion": "4e-4 1/K"}


@pytest.mark.parametrize("peak", [0.0, pytest.param(4e8, marks=pytest.mark.long)])
@pytest.mark.slow
def test_a_jar_matches_a_separate_solver(peak):
    faces, pressure = [End(700, 40), End(150, 60), End(30, 10)], [(0, 0), (80, peak), (600, peak), (640, 0), (1200, 0)]
    keys = exposed("side", faces[0]) | exposed("bottom", faces[1]) | exposed("top", faces[2])
    found, times = simulated(
        plunge(JAR | keys | {"run.0.pressure": [[f"{t} s", f"{p + 101325} Pa"] for t, p in pressure]})
    )

    def material(column, row):
        return (*GLASS, 2e-5) if column else [(0.25, 2.2e6, 3e-4), (*FOOD, 4e-4), (*AIR, 0), (*TIN, 4e-5)][row]

    blocks = ([0, 0.015, 0.0175], [-0.019, -0.015, 0.015, 0.02, 0.02025])
    met = [(each.h, 290 + each.outside) for each in faces]
    truth = jar(*blocks, material, met, pressure, times, IN_JAR, ((24, 8), (10, 40, 10, 2)))
    assert_close(found, truth)


@pytest.mark.slow
def test_an_insulated_jar_keeps_exactly_the_heat_that_a_flux_gave_it():
    """Even on the coarsest grid, and with steps that are far too long."""
    pulse = [["0 s", "2 kW/m2"], ["400 s", "2 kW/m2"], ["400 s", "0 W/m2"]]
    keys = {"surface.heat_transfer": "insulated", "run.0.outside": None, "run.0.bottom.flux": pulse}
    keys |= {"run.0.duration": "40000 s", "run.0.interval": "20000 s", "numerics": {"elements": 2, "steps": 2000}}
    found, _ = simulated(plunge(JAR | keys))
    column = 0.004 * 2.2e6 + 0.03 * HEAT_CAPACITY + 0.005 * AIR[1] + 2.5e-4 * TIN[1]
    capacity = 0.015**2 * column + (0.0175**2 - 0.015**2) * 0.03925 * GLASS[1]
    assert found[-1] - 290 == pytest.approx(2000 * 400 * 0.0175**2 / capacity, rel=1e-8)


TABLE = {"sample.specific_heat": [["280 K", "3 kJ/(kg K)"], ["680 K", "13 kJ/(kg K)"]]}


@pytest.mark.slow
def test_a_table_over_temperature_holds_the_heat_of_its_integral():
    pulse = {"run.0.top.flux": [["0 s", "10 kW/m2"], ["600 s", "10 kW/m2"], ["600 s", "0 W/m2"]], "run.0.outside": None}
    keys = SLAB | TABLE | {"surface.heat_transfer": "insulated", "run.0.duration": "30000 s", "run.0.interval": "300 s"}
    found, _ = simulated(plunge(keys | pulse))
    rise = np.roots([25 / 2, 3250, -1e4 * 600 / (0.04 * 1000)]).max()
    assert found[-1, 0] - 290 == pytest.approx(rise, rel=1e-4)


@pytest.mark.parametrize(
    "keys",
    [
        pytest.param(JAR, marks=pytest.mark.slow, id="jar"),
        pytest.param(
            SLAB | TABLE | {"conductivity.temperature_slope": "0.004 1/K"} | at(0.015),
            marks=pytest.mark.slow,
            id="nonlinear",
        ),
        pytest.param(
            JAR | TABLE | {"run.0.pressure": [["0 s", "0.1 MPa"], ["1200 s", "600 MPa"]]},
            marks=pytest.mark.long,
            id="pressed",
        ),
    ],
)
def test_the_elements_are_second_order_in_time(keys):
    smooth = {"run.0.outside": [["0 s", "290 K"], ["1200 s", "350 K"]], "run.0.interval": "600 s"}
    found = [
        simulated(plunge(keys | smooth | {"numerics": {"elements": 3, "steps": n}}))[0][-1] for n in (400, 800, 1600)
    ]
    errors = np.abs(np.diff(found, axis=0)).max(axis=1)
    assert np.log2(errors[0] / errors[1]) == pytest.approx(2, abs=0.1)


@pytest.mark.parametrize(
    ("body", "h"),
    [
        pytest.param("can", np.inf, marks=pytest.mark.slow),
        *(pytest.param(*each, marks=pytest.mark.long) for each in (("can", 15), ("brick", 400), ("brick", np.inf))),
    ],
)
def test_the_elements_match_the_product_of_series(body, h):
    keys, _, places = BODIES[body]
    surface = {"surface.heat_transfer": f"{h} W/(m2 K)" if h < np.inf else "perfect", "run.0.interval": "20 s"}
    found, times = simulated(plunge(keys | sensors(places) | surface | ELEMENTS))
    assert_close(found, series(body, h, times))


@pytest.mark.long
def test_a_brick_that_is_insulated_below_is_half_of_one_twice_as_high():
    keys, _, places = BODIES["brick"]
    half = {
        "sample.size": ["60 mm", "40 mm", "12 mm"],
        "surface.bottom.heat_transfer": "insulated",
        "run.0.interval": "20 s",
    }
    found, times = simulated(plunge(keys | half | sensors([(x, y, z - 0.006) for x, y, z in places])))
    assert_close(found, series("brick", 200, times))


WATER = {"sample.density": None, "sample.specific_heat": None, "sample.material": "water", "run.0.pressure": RAMPS}
WATER |= {"conductivity.temperature_slope": "0.003 1/K", "run.0.outside": "300 K"} | probes(0, 0.6, 1)
BOTH_APPLY = {
    "water that shrinks in a wall": WATER | {"sample.shrinks": "evenly", "wall": PLASTIC},
    "a sphere in steel": shaped("sphere")
    | probes(0, 0.8)
    | {"wall": STEEL, "sample.compression_heating": "3 K/(100 MPa)", "run.0.pressure": RAMPS},
    "a can of water": WATER
    | {"sample.shrinks": "lengthwise", "sample.length": "30 mm"}
    | sensors([(0, 0), (0.012, 0.01)]),
    "a lagging probe and a curved k(P)": {
        "sample.expansion": "4e-4 1/K",
        "run.0.pressure": RAMPS,
        "sensor.0.lag": "9 s",
        "conductivity.assumed": [["0.1 MPa", "0.5 W/(m K)"], ["400 MPa", "0.7 W/(m K)"]],
    },
}


@pytest.mark.parametrize(
    "name", [pytest.param(name, marks=pytest.mark.long if n else pytest.mark.slow) for n, name in enumerate(BOTH_APPLY)]
)
def test_the_two_solvers_agree(name):
    document = plunge(BOTH_APPLY[name] | {"run.0.interval": "15 s"})
    assert_close(
        simulated(changed(document, ELEMENTS))[0], simulated(document)[0], share=2e-4
    )  # each has its own error
