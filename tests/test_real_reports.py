"""What users see of cans, bricks, walls and foods: the drawing, the assumptions, the heating and stored results."""

import io
import json
import shutil
import warnings

import numpy as np
import pytest
import xarray as xr
from builders import DATA, build, plunge, shaped
from matplotlib.figure import Figure
from PIL import Image
from test_bodies import BRICK, CAN, PLASTIC, RAMPS
from test_foods import FOOD
from test_report import HOSTILE, read
from test_results import assert_same_experiment, upgraded

import jaxheat
from jaxheat._checks.verdict import CHECKS
from jaxheat._cli import main
from jaxheat._experiment.experiment import describe
from jaxheat._jobs.fit.report import heating
from jaxheat._results.labels import label
from jaxheat._results.report import panels
from jaxheat._results.report.drawing import sample_panels
from jaxheat._results.report.sample import sample_section
from jaxheat._results.variance_shares import joint_share

STORED = DATA / "format-1"


def drawn(keys, means=None):
    axes = []
    for panel in sample_panels(describe(build(plunge(keys))), means or {}):
        axes.append(Figure().add_subplot())
        panel.plot(axes[-1])
    return axes


def probe(ax, name="centre"):
    return next(line for line in ax.lines if line.get_label() == name).get_xydata()[0]


@pytest.mark.parametrize("name", ["can", "holder"])
def test_a_stored_result_opens_whole(name, tmp_path):
    result = jaxheat.open_result(STORED / name)
    assert result.summary == json.loads((STORED / name / "summary.json").read_text())
    assert set(result.posterior) == {"conductivity", *result.summary["parameters"]}
    assert_same_experiment(result.experiment, upgraded(STORED / name, tmp_path))
    assert ("Compression heating in K/(100 MPa)" in str(result)) == (name == "holder")


@pytest.mark.parametrize(
    ("name", "present", "absent"),
    [
        ("can", ["No wall", "water 76 ± 1 %", "Run 1: height of Corner"], ["Infinite length", "Compression heating"]),
        ("holder", ["Infinite length", "Wall thickness", "times an inferred curve"], ["No wall", "IAPWS"]),
    ],
)
def test_a_stored_result_gets_its_report(tmp_path, monkeypatch, name, present, absent):
    draw, blank = panels.draw, Image.new("RGB", (8, 8), "white")
    # The other plots are slow, and have their own tests.
    tested = ("jaxheat._results.report.drawing", "jaxheat._jobs.fit.report.heating")
    monkeypatch.setattr(panels, "draw", lambda panel: draw(panel) if panel.plot.func.__module__ in tested else blank)
    shutil.copy(STORED / name / "result.nc", tmp_path)
    assert main(["report", str(tmp_path)]) == 0
    text = read(tmp_path).text
    assert [words for words in present + absent if words in text] == present
    assert (tmp_path / "figures/sample.png").exists()
    assert (tmp_path / "figures/heating.png").exists() == (name == "holder")


def test_the_heating_is_drawn_beside_waters():
    view, ax = jaxheat.open_result(STORED / "holder")._view, Figure().add_subplot()
    heating.heating(view)[0].blocks[0].panels[0].plot(ax)
    food, water = (line.get_ydata() for line in ax.lines)
    assert water[0] == pytest.approx(1e8 * 2.573e-4 * 298.15 / (997.05 * 4181.3), rel=2e-3)  # handbook values
    assert food[-1] == pytest.approx(1e8 * view.summary["compression_heating"][-1]["mean"])


@pytest.mark.parametrize("damage", [None, "", [3], [{"pressure_MPa": 1}], [{"pressure_MPa": "1"}]])
def test_a_damaged_heating_is_refused(tmp_path, damage):
    tree = xr.load_datatree(STORED / "holder" / "result.nc", engine="h5netcdf")
    tree.attrs["summary"] = json.dumps(json.loads(tree.attrs["summary"]) | {"compression_heating": damage})
    tree.to_netcdf(tmp_path / "result.nc", engine="h5netcdf")
    with pytest.raises(jaxheat.InputError, match="`summary` attribute is incomplete"):
        jaxheat.open_result(tmp_path)


def test_a_can_and_a_brick_are_drawn_to_scale():
    (can,) = drawn(CAN | {"sensor.0.position": ["30 mm", "-12 ± 1 mm"]}, {"sensor.centre.height": 0.013})
    assert can.get_aspect() == 1 and can.patches[0].get_bbox().bounds == pytest.approx((-42, -20, 84, 40))
    assert probe(can) == pytest.approx([30, 13])
    np.testing.assert_allclose(can.lines[1].get_xydata(), [[30, 10], [30, 14]])
    views = drawn(BRICK | {"sensor.0.position": ["22 mm", "5 mm", "9 mm"]})
    np.testing.assert_allclose([probe(ax) for ax in views], [[22, 5], [22, 9]])
    assert [ax.patches[0].get_height() for ax in views] == pytest.approx([40, 24])


@pytest.mark.parametrize("shape", ["slab", "cylinder", "sphere"])
def test_a_wall_is_drawn_around_the_sample_and_names_stay_text(shape):
    sensors = [{"name": name, "position": "10 mm"} for name in HOSTILE]
    (ax,) = drawn(shaped(shape) | {"wall": PLASTIC, "sensor": sensors})
    assert [patch.get_width() for patch in ax.patches] == pytest.approx([44, 40])
    places = np.array([line.get_xydata()[0] for line in ax.lines[-len(HOSTILE) :]])
    assert len(np.unique(places, axis=0)) == len(HOSTILE)
    assert (np.hypot(*places.T) if shape == "sphere" else places[:, 0]) == pytest.approx(10)
    with warnings.catch_warnings():
        warnings.simplefilter("error")  # a missing glyph warns
        ax.legend().figure.savefig(io.BytesIO())


def test_runs_that_differ_are_drawn_apart_and_an_unknown_size_holds_its_probe():
    run = plunge()["run"][0]
    own = run | {"radius": "unknown", "positions": {"centre": "45 mm"}}
    shared, other = drawn({"run": [run, own, run]})
    assert shared.get_title().startswith("Runs 1, 3: Infinite cylinder, 40") and "? mm" in other.get_title()
    assert probe(other)[0] == 45 < other.patches[0].get_width() / 2 < other.get_xlim()[1]


PRESSED = {"run.0.pressure": RAMPS, "sample.expansion": "4e-4 1/K"}


@pytest.mark.parametrize(
    ("words", "assumed", "described"),
    [
        ("No wall", {}, {"wall": PLASTIC}),
        ("Infinite length", {}, CAN),
        ("Infinite breadth", shaped("slab"), shaped("sphere")),
        ("No shrinking", PRESSED | {"sample.shrinks": "evenly"}, PRESSED | FOOD),  # a constant density cannot shrink
        ("radius holds", PRESSED | FOOD | {"sample.shrinks": "lengthwise"}, PRESSED | FOOD),
        ("specific heat ignore", {}, FOOD),
        ("k ignores", FOOD | {"conductivity.temperature_slope": 0}, FOOD),
        ("specific heat is exact", {"sample.density": "1000 ± 9 kg/m3"}, {"sample.specific_heat": "unknown"}),
        ("size is exact", {}, {"sample.radius": "20 ± 1 mm"}),
    ],
)
def test_an_assumption_is_listed_only_when_it_is_made(words, assumed, described):
    def listed(keys):
        return any(words in row[0] for row in sample_section(describe(build(plunge(keys)))).blocks[-1].rows)

    assert listed(assumed) and not listed(described)


@pytest.mark.parametrize(("slope", "words"), [(0, "only labelled with"), ("0.002 1/K", "extrapolated to")])
def test_a_slope_of_zero_carries_k_to_no_other_temperature(slope, words):
    keys = {"conductivity.temperature_slope": slope, "conductivity.at_temperature": "120 °C"}
    (warning,) = CHECKS["extrapolation"].of_experiment(describe(build(plunge(keys))))
    assert f"k is {words} 120 °C" in warning


def test_a_curves_terms_share_one_line_of_the_budget():
    *terms, rest = np.random.default_rng(0).normal(size=(3, 20_000))
    share = joint_share(np.exp(0.01 * (sum(terms) + rest)), terms)
    assert share == pytest.approx((2 / 3, 2 / 3), abs=0.02)  # the sd of R² is 0.004


def test_new_quantities_are_named_in_words():
    assert label("run.2.size.3") == "Run 2: edge 3"
    assert label("sensor.a.b.position.2") == "Position of a.b along edge 2"
    assert label("run.1.initial_temperature.r2z2") == "Run 1: initial profile, r²z² term"
    assert label("density.2") == "Density, point 2"
