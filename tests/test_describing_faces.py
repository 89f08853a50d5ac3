"""Descriptions with faces, layers and heaters: what they mean, how they are stored, and which are refused."""

import re

import numpy as np
import pytest
from builders import build, plunge, shaped, stored_and_read_back, with_log
from laplace import End
from test_bodies import BRICK, CAN, PLASTIC, RAMPS
from test_faces import GLASS, JAR, TABLE, exposed, layer, needle

import jaxheat
from jaxheat._cli import main
from jaxheat._experiment.description.hold import find_hold, with_hold
from jaxheat._experiment.experiment import describe
from jaxheat._experiment.setups import SETUPS

SLAB = shaped("slab")
UNLIKE = SLAB | {"run.0.top.outside": "300 K"}
TUBE = {"sample.inner_radius": "5 mm", "sensor.0.position": "9 mm"}
TIMES = np.arange(0.0, 200, 2)
COLUMNS = {"time [s]": TIMES, "centre [K]": 290 + TIMES / 50, "plate [°C]": 20 + TIMES / 4, "air [°F]": 68 + 0 * TIMES}
COLUMNS |= {"q [kW/m²]": 2.0 * (TIMES > 50), "p [mW/mm]": 8.0 * (TIMES > 50), "bare": 3 + 0 * TIMES}
LOG = with_log(COLUMNS)
NEEDLE_LOG = needle() | LOG | {"sensor": [{"name": "centre", "position": "Heater"}]}


def described(keys):
    return describe(build(plunge(keys)))


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"surface.top.heat_transfer": "perfect"}, "surface.top: this cylinder has no top face. Give .* `length`"),
        (SLAB | {"run.0.side.outside": "300 K"}, "run.1.side: this slab has no side face. Use one of: top, bottom"),
        (CAN | {"surface.inner.heat_transfer": "perfect"}, "surface.inner: .* no inner face. Give .* `inner_radius`"),
        (needle() | {"run.0.inner.flux": "1 W/m2"}, "run.1.inner: this cylinder has no inner face"),
        (UNLIKE | {"run.0.outside": None}, "run.1.bottom.outside: the bottom face has no outside"),
        (
            UNLIKE | {"surface": {"top": {"heat_transfer": "perfect"}}},
            "surface.bottom.heat_transfer: this key is missing",
        ),
        (SLAB | exposed("top", End(np.inf, flux=5)) | {"run.0.outside": "1 K"}, "run.1.top.flux: a perfect face"),
        (SLAB | {"run.0.top.flux": "5 W/m"}, '"W/m" is not a unit of heat flux'),
        (SLAB | {"run.0.top": "20 °C"}, "run.1.top: this must be a table of keys"),
        (UNLIKE | {"sensor.0.position": "-21 mm"}, "sensor.centre.position: -21 mm is outside the sample"),
        (CAN | {"sensor.0.depth": "41 mm"}, "sensor.centre.depth: 41 mm is outside the sample, which is 40 mm deep"),
        ({"sensor.0.depth": "4 mm"}, "sensor.centre.depth: .* this cylinder has none"),
        (SLAB | {"sensor.0.depth": "4 mm"}, "sensor.centre.depth: `position` says how high it is too"),
        (CAN | {"sensor.0.depth": "4 mm", "sensor.0.height": "1 mm"}, "`height` says how high it is too"),
        (BRICK | {"sensor.0.position": ["0 mm", "0 mm"]}, "sensor.centre.position: this key is missing"),
        (TUBE | {"sensor.0.position": "4 mm"}, "4 mm is outside the sample, which begins 5 mm from the centre"),
        (TUBE | {"sample.inner_radius": "20 mm"}, "sample.inner_radius: the bore is as wide as the sample"),
        (TUBE | {"surface.inner.layers": [layer(0.005, GLASS)]}, "layers.1.thickness: .* fill the whole bore"),
        (SLAB | {"sample.inner_radius": "5 mm"}, "sample.inner_radius: a slab has no inner radius"),
        (needle(radius=0.03), "heater.radius: the heater is as wide as the sample or wider"),
        (needle() | {"sensor.0.position": "0 mm"}, 'For a probe in the heater, write "heater"'),
        (needle() | {"run.0.power": None}, "run.1.power: this key is missing"),
        (needle() | {"run.0.power": "-8 W/m"}, "run.1.power: .* must not be negative"),
        (needle() | {"sample.length": "1 m"}, "heater: a heater in a cylinder with a length is not supported"),
        (needle() | shaped("sphere"), "heater: a heater in a sphere is not supported"),
        (needle() | {"sample.inner_radius": "1 mm"}, "sample.inner_radius: the sample begins at the heater"),
        ({"run.0.power": "8 W/m"}, r"run.1.power: only a \[heater\] has a power"),
        ({"sensor.0.position": "heater"}, r"sensor.centre.position: there is no \[heater\]"),
        (JAR | {"wall": PLASTIC}, r"\[wall\] already covers every face"),
        (BRICK | {"surface.top.layers": [PLASTIC], "sensor.0.position": ["0 mm"] * 3}, "layers: a wall around a brick"),
        (JAR | {"surface.top.layers": [PLASTIC, {"thickness": "1 mm"}]}, "top.layers.2.density: this key is missing"),
        (JAR | {"surface.top.layers": "glass"}, "surface.top.layers: this must be a list of tables"),
        (
            JAR | {"surface.top.layers": [layer(0.001, GLASS)], "run.0.pressure": RAMPS},
            "top.layers.1.expansion: the pressure",
        ),
        (JAR | {"numerics.modes": 12}, "numerics.modes: the modal method cannot solve unlike faces"),
        (
            needle() | {"numerics.method": "finite-difference"},
            "numerics.method: finite differences cannot solve a heater",
        ),
        (needle() | {"conductivity.prior": "paper"}, 'heater.radius: prior = "paper" is derived for a solid cylinder'),
        ({"surface.heat_transfer": [["0 s", "unknown"], ["0 s", "unknown"]]}, "Each value holds until the next row"),
        ({"surface.heat_transfer": [["0 s", "perfect"], ["9 s", "unknown"]]}, '"perfect" cannot be a row of a table'),
        ({"sample.density": [["90 °C", "1 kg/l"], ["20 °C", "1 kg/l"]]}, "the table's temperatures must rise"),
        ({"sample.density": [["20 °C", "1 kg/l"], ["1 bar", "1 kg/l"]]}, '"bar" is not a unit of temperature'),
        (TABLE | {"sample.material": "water-like"}, "specific_heat: .* Give one value"),
        ({"sensor.0.gain": 0.01}, 'sensor.centre.gain: "0.01" is not a percentage'),
        ({"sensor.0.gain": "100 ± 1 %"}, "this is the error, which is 0 % for a true probe"),
        ({"conductivity.temperature_range": ["0 °C", "9 °C"]}, 'only temperature_slope = "curve" has a range'),
        (SLAB | LOG | {"run.0.top.flux": {"column": "bare"}}, 'like units = { flux = "W/m2" }'),
    ],
)
def test_a_fault_is_named_with_its_place(keys, message):
    with pytest.raises(jaxheat.InputError, match=message):
        described(keys)


@pytest.mark.parametrize(
    ("keys", "solver"),
    [
        (SLAB | {"sensor.0.position": None, "sensor.0.depth": "3 mm", "sensor.0.gain": "0 ± 1 %"}, "modal"),
        ({"surface.side.layers": [PLASTIC], "conductivity.temperature_slope": "curve"}, "modal"),
        ({"surface.heat_transfer": [["0 s", "unknown"], ["9 s", "unknown"]]}, "modal"),
        (CAN | {"surface.side.heat_transfer": "perfect"}, "elements"),
        (CAN | {"wall": PLASTIC}, "elements"),
        ({"wall": PLASTIC | {"thickness": "70 mm"}}, "elements"),
        (TABLE, "elements"),
    ],
)
def test_the_fast_solver_is_kept_wherever_it_applies(keys, solver):
    assert described(keys).solver.name == solver


def test_a_face_takes_what_it_does_not_state_from_the_run_and_then_from_the_surface():
    keys = CAN | {
        "surface.top.heat_transfer": "unknown",
        "run.0.heat_transfer": "9 W/(m2 K)",
        "run.0.side.outside": "1 °C",
    }
    (run,) = described(keys).runs
    met = {
        name: (run.drives[f.transfer].entries[0].name, run.drives[f.outside].values[0]) for name, f in run.faces.items()
    }
    assert met == {
        "side": ("run.1.heat_transfer", 274.15),
        "bottom": ("run.1.heat_transfer", 350),
        "top": ("surface.top.heat_transfer", 350),
    }


def test_each_row_of_h_holds_until_the_next_and_is_its_own_unknown():
    rows = [["10 s", "100 W/(m2 K)"], ["60 s", "unknown"], ["90 s", "unknown"], ["99 s", "insulated"]]
    description = described({"surface.heat_transfer": rows})
    assert description.runs[0].drives["heat_transfer"].at([0, 59, 61, 95, 500]).tolist() == [100, 100, 200, 200, 0]
    assert [name for name, each in description.quantities().items() if each.unknown and "heat" in name] == [
        "heat_transfer.2",
        "heat_transfer.3",
    ]


def test_rows_of_power_that_say_the_same_share_one_error():
    rows = [["0 s", "8 ± 0.1 W/m"], ["60 s", "8 ± 0.1 W/m"], ["60 s", "4 ± 0.1 W/m"]]
    quantities = described(needle() | {"run.0.power": rows}).quantities()
    assert [name for name in quantities if "power" in name] == ["run.1.power.1", "run.1.power.3"]


@pytest.mark.parametrize(
    ("keys", "name", "bounds"),
    [
        (UNLIKE | {"sensor.0.position": "unknown"}, "position", (-0.02, 0.02)),
        (SLAB | {"sensor.0.position": "-3 ± 1 mm"}, "position", (0, 0.02)),
        (CAN | {"sensor.0.depth": "unknown"}, "depth", (0, 0.04)),
        (TUBE | {"sensor.0.position": "unknown"}, "position", (0.005, 0.02)),
    ],
)
def test_an_uncertain_probe_stays_in_the_sample(keys, name, bounds):
    description, name = described(keys), f"sensor.centre.{name}"
    draws = description.quantities()[name].prior.quantile(np.array([-8.0, 8.0]), description.bounds(name))
    assert description.bounds(name) == pytest.approx(bounds) and bounds[0] <= draws[0] < draws[1] <= bounds[1]


def test_columns_of_flux_and_power_are_read_in_their_own_units():
    keys = {
        "run.0.top.flux": {"column": "q"},
        "run.0.bottom.flux": {"column": "bare"},
        "run.0.units": {"flux": "kW/m2"},
    }
    (run,), (heated,) = (
        described(each).runs for each in (SLAB | LOG | keys, NEEDLE_LOG | {"run.0.power": {"column": "p"}})
    )
    assert run.drives["top.flux"].at([40, 60]) == pytest.approx([0, 2000], abs=1e-6)
    assert run.drives["bottom.flux"].at(9) == pytest.approx(3e3)
    assert heated.drives["power"].at([40, 60]) == pytest.approx([0, 8], abs=1e-9)


def test_a_heaters_short_pulse_is_no_spike():
    rise = 290 + 3.0 * np.isin(TIMES, (102, 104)) + 0.01 * np.sin(TIMES**2)
    pulse = [["100 s", "0 W/m"], ["100 s", "80 W/m"], ["104 s", "80 W/m"], ["104 s", "0 W/m"]]
    found = [
        described(NEEDLE_LOG | {"run.0.log.centre [K]": rise, "run.0.power": each}).runs[0].spikes.sum()
        for each in (pulse, "0 W/m")
    ]
    assert found == [0, 2]


def test_an_outside_that_no_face_meets_is_pointed_out(caplog):
    described({"surface.heat_transfer": "insulated"})
    assert "run.1.outside: this has no effect" in caplog.text


def test_a_longer_hold_puts_off_every_faces_schedule():
    plate = [["0 s", "390 K"], ["600 s", "390 K"], ["600 s", "290 K"]]
    keys = {
        "run.0.bottom.outside": plate,
        "surface.top.heat_transfer": [["0 s", "9 W/(m2 K)"], ["700 s", "90 W/(m2 K)"]],
    }
    (run,) = described(SLAB | keys).runs
    longer = with_hold(run, hold := find_hold(run), 1000)
    assert (hold.drive, hold.length, longer.duration) == ("bottom.outside", 600, 1600)
    assert longer.drives["top.heat_transfer"].at([1099, 1101]).tolist() == [9, 90]


TWINS = {"time [s]": TIMES, "centre [K]": 290 + TIMES / 50, "T [K]": 300 + TIMES, "T (K)": 400 - TIMES}
STORED = {
    "one column for two faces": CAN | LOG | {f"run.0.{face}.outside": {"column": "plate"} for face in ("top", "side")},
    "two columns of one name": SLAB
    | with_log(TWINS)
    | {"run.0.top.outside": {"column": 3}, "run.0.bottom.outside": {"column": 4}},
    "a second logger": SLAB
    | LOG
    | {
        "run.0.top": {"outside": {"column": "air", "log": "x"}, "flux": {"column": "q", "log": "x", "shift": "0 ± 2 s"}}
    },
    "an unused column": LOG | {"surface.heat_transfer": "insulated", "run.0.outside": {"column": "air"}},
    "a curve": LOG | TABLE | {"conductivity.temperature_slope": "curve", "sensor.0.gain": "-0.5 ± 1 %"},
    "a needle": NEEDLE_LOG | {"run.0.power": {"column": "p", "offset": "0 ± 0.1 W/m"}, "heater.contact": "unknown"},
    "a brick by depth": BRICK
    | LOG
    | {"sensor.0.position": ["0 mm", "1 mm"], "sensor.0.depth": "20 ± 1 mm", "surface.top.layers": []},
    "a tube begun mid-run": TUBE | LOG | {"run.0.ignore_before": "20 s", "run.0.initial_temperature": None},
}


@pytest.mark.parametrize("keys", STORED.values(), ids=STORED)
def test_it_is_stored_whole(keys):
    document = plunge(keys)
    for drive in document["run"][0].get("top", {}).values():
        drive |= {"log": COLUMNS} if "log" in drive else {}
    first = describe(build(document))
    second = stored_and_read_back(first)
    assert {name: (each.value, each.prior) for name, each in second.quantities().items()} == {
        name: (each.value, each.prior) for name, each in first.quantities().items()
    }
    assert (second.conductivity.slope, second.sample.axes, second.solver) == (
        first.conductivity.slope,
        first.sample.axes,
        first.solver,
    )
    assert second.runs[0].faces == first.runs[0].faces
    np.testing.assert_equal(*({key: each.knots for key, each in d.runs[0].drives.items()} for d in (first, second)))


@pytest.mark.parametrize(
    ("name", "faces"),
    [("jar", "side bottom top"), ("pan", "bottom top"), ("tube", "inner side"), ("needle", "heater side")],
)
def test_each_template_loads_with_its_own_examples(name, faces, tmp_path):
    (tmp_path / "log.csv").write_text("Time (s),Probe (°C)\n0,20\n5,21\n", encoding="utf-8")
    assert (
        name in SETUPS and main(["init", str(tmp_path), "--from", str(tmp_path / "log.csv"), "--template", name]) == 0
    )
    text = (file := tmp_path / "experiment.toml").read_text("utf-8")
    with pytest.raises(jaxheat.InputError) as raised:
        jaxheat.load(file)
    assert len(str(raised.value).splitlines()) == text.count('= "FILL IN"')
    text = re.sub(r'"FILL IN"( }|)  #.*?like ("[^"]*"|\[\[.*\]\]).*', r"\2\1", text)
    file.write_text(text.replace('position = "0 mm"', 'position = "9 mm"'), encoding="utf-8")
    assert list(describe(jaxheat.load(file)).runs[0].faces) == faces.split()
