import numpy as np
import pytest
from builders import DATA, build, paper, plunge, to_toml, with_log

import jaxheat
from jaxheat._experiment.experiment import describe
from jaxheat._experiment.priors.paper_requirements import paper_setting

LOG = {"time [s]": np.arange(5.0), "centre [°C]": np.arange(20.0, 25), "fluid [°C]": np.full(5, 60.0)}
RAMP = [["0 s", "0.1 MPa"], ["100 s", "600 MPa"]]
LATER = LOG | {"time [s]": np.arange(100.0, 105)}
WATER = {"sample.material": "water", "sample.density": None, "sample.specific_heat": None}
COMPRESSIBLE = {"sample.density": [["0.1 MPa", "1000 kg/m3"], ["600 MPa", "1170 kg/m3"]]}


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"sample.raduis": "1 mm"}, "sample.raduis: unknown key. Did you mean `radius`"),
        ({"sample.radius": None}, "sample.radius: this key is missing"),
        ({"sample.radius": 20}, "sample.radius: .* no unit"),
        ({"sample.radius": float("nan")}, "sample.radius: .* not a finite number"),
        ({"sample.radius": True}, "sample.radius: this must be a length"),
        ({"sample.radius": "-20 mm"}, "sample.radius: .* must be positive"),
        ({"sample.density": "1000 kg"}, "sample.density: .* not a unit of density"),
        ({"sample.shape": "cilinder"}, "sample.shape: .*Did you mean `cylinder`"),
        ({"sample.shape": "slab"}, "a slab has no radius"),
        ({"sample.density": [["9 MPa", "1000 kg/m3"], ["1 MPa", "990 kg/m3"]]}, "sample.density: .* must rise"),
        ({"sample.material": "water"}, 'sample.density: material = "water" supplies this'),
        ({"sample.expansion": "4e-4 1/K", "sample.compression_heating": "3 K/(100 MPa)"}, "takes the place of"),
        (WATER | {"run.0.pressure": RAMP}, r'sample.shrinks: .*"evenly" for .*pouch.*"lengthwise" for a rigid'),
        (COMPRESSIBLE | {"run.0.pressure": "400 MPa"}, "sample.shrinks: the density rises"),
        (WATER | {"run.0.outside": "350 °C"}, "run.1: this run reaches 350 °C, and water's table covers"),
        (WATER | {"run.0.pressure": "2 GPa", "sample.shrinks": "evenly"}, "run.1: this run reaches 2000 MPa"),
        (with_log(LOG) | {"run.0.ignore_before": "1 min"}, "run.1.ignore_before: the window .* no readings"),
        (with_log(LOG) | {"run.0.ignore_before": "3 s", "run.0.ignore_after": "2 s"}, "from 3 s to 2 s holds no"),
        ({"run.0.sensors": ["center"]}, 'run.1.sensors: no .* is called "center". Did you mean `centre`'),
        ({"run.0.positions": {"edge": "1 mm"}}, 'run.1.positions: no .* is called "edge"'),
        ({"run.0.radius": "5 mm", "sensor.0.position": "6 mm"}, "6 mm is outside the sample, whose surface is 5"),
        ({"run.0.thickness": "5 mm"}, "run.1.thickness: a cylinder has no thickness"),
        ({"sensor.0.position": None}, "sensor.centre.position: this key is missing"),
        (with_log(LOG) | {"run.0.outside": {"column": "fluid", "shift": "1 s"}}, "belongs to a second logger"),
        (with_log(LOG) | {"run.0.outside": {"column": "fluid", "log": LATER}}, "two logs do not overlap.*100 s to 104"),
        ({"surface.heat_transfer": "-5 W/(m2 K)"}, "surface.heat_transfer: .* negative"),
        ({"sensor.0.position": "21 mm"}, "sensor.centre.position: 21 mm is outside the sample"),
        ({"sensor.0.noise": "0 K"}, "sensor.centre.noise: .* positive"),
        ({"sensor.0.lag": "-1 s"}, "sensor.centre.lag: .* negative"),
        ({"sensor.0.name": "a/b"}, "cannot name a sensor"),
        ({"sensor": [{"name": "a", "position": "0 mm"}] * 2}, 'another sensor is called "a"'),
        ({"sensor": []}, "at least one sensor"),
        ({"run.0.outside": "-300 °C"}, "run.1.outside: .* absolute zero"),
        ({"run.0.outside": [["9 s", "300 K"], ["1 s", "300 K"]]}, "times must rise"),
        ({"run.0.outside": {"column": "fluid"}}, "without a log has no columns"),
        ({"run.0.interval": "1 h"}, "run.1.interval"),
        ({"run.0.pressure": RAMP}, "sample.expansion: the pressure changes"),
        ({"run.0.pressure": [*RAMP, ["100 s", "0.1 MPa"]]}, "sample.expansion: the pressure changes"),
        ({"run.0.pressure": [["0 s", "0.1 MPa"], ["0 s", "400 MPa"]]}, "sample.expansion: the pressure changes"),
        ({"run.0.pressure": RAMP, "sample.expansion": "4.2 1/K"}, "more than double"),
        (with_log("absent.csv"), "run.1.log: absent.csv: there is no such file"),
        (with_log(LOG) | {"run.0.outside": {"column": 2}}, "is both sensor"),
        (with_log(LOG | {"short [K]": np.ones(2)}), "differ in shape"),
        ({"run.0.log": LOG}, "run.1.duration: .* takes its times from the log"),
        ({"numerics.points": 50}, "the modal method has no points"),
        ({"numerics.steps": 2.5}, "whole number"),
        ({"conductivity.pieces": 5, "conductivity.prior": "constant"}, "a constant k has no pieces"),
    ],
)
def test_bad_input_names_its_place_and_cause(changes, message):
    with pytest.raises(jaxheat.InputError, match=message):
        build(plunge(changes))


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"conductivity.atmospheric": "2 W/(m K)"}, "empty admissible set"),
        ({"sensor.0.position": "45 mm"}, "empty admissible set"),
        ({"conductivity.atmospheric": None}, "needs the exact k"),
        ({"conductivity.atmospheric": "0.45 ± 0.01 W/(m K)"}, "needs the exact k"),
        ({"run.0.pressure": None}, "rises throughout"),
        ({"run.0.pressure": RAMP}, "rises throughout"),
        ({"run.0.pressure": [["0 s", "200 MPa"], ["1000 s", "600 MPa"]]}, "from atmospheric"),
        ({"sample.shape": "sphere"}, "derived for a cylinder"),
        ({"sample.density": "unknown"}, "takes its admissible set from"),
        ({"run": paper()["run"] * 2}, "describes one run"),
    ],
)
def test_the_papers_prior_refuses_what_it_cannot_describe(changes, message):
    with pytest.raises(jaxheat.InputError, match=message):
        build(paper(1, changes))


def test_the_papers_ramp_may_be_released_at_the_last_reading():
    released = paper(1, {"run.0.pressure": [*paper()["run"][0]["pressure"], ["1000 s", "0.1 MPa"]]})
    assert paper_setting(describe(build(released))) == paper_setting(describe(build(paper())))


def test_faults_come_together():
    with pytest.raises(jaxheat.InputError) as caught:
        build(plunge({"sample.radius": "5", "surface.heat_transfer": "lots", "run.0.outside": None}))
    assert len(str(caught.value).splitlines()) == 3


def test_the_default_sensor_model():
    changes = {"sensor.0.noise": None, "run.0.initial_temperature": None, "run.0.outside": {"column": "Fluid"}}
    quantities = describe(build(plunge(with_log(LOG) | changes))).quantities()
    inferred = {name: (each.value, each.scale) for name, each in quantities.items() if each.inferred}
    assert inferred == {
        "sensor.centre.offset": (0, 0.5),
        "sensor.centre.noise": (0.1, 2),
        "sensor.centre.correlation": (10, 2.5),
        "run.1.initial_temperature": (293.15, 5),
        "outside.fluid.offset": (0, 0.5),
    }


def test_data_replaces_the_duration(tmp_path):
    (tmp_path / "e.toml").write_text(to_toml(plunge()))
    experiment = jaxheat.load(tmp_path / "e.toml", data=DATA / "paper-1" / "log.csv")
    assert describe(experiment).runs[0].readings.shape == (351, 1)


def test_a_format_in_quotes_is_the_same_format(tmp_path):
    """Every other value in the file is in quotes, so people type this one so too."""
    (tmp_path / "e.toml").write_text(to_toml(paper(changes={"format": "1"})))
    quoted, plain = (describe(each).runs[0].readings for each in (jaxheat.load(tmp_path / "e.toml"), build(paper())))
    np.testing.assert_array_equal(quoted, plain)


@pytest.mark.parametrize(
    ("text", "message"),
    [("[sample]\nradius = 4 mm\n", "not valid TOML.*line 2"), ("format = 2", "upgrade"), ("sample = 3", "a table")],
)
def test_bad_files(tmp_path, text, message):
    (tmp_path / "e.toml").write_text(text)
    with pytest.raises(jaxheat.InputError, match=f"e.toml.*{message}"):
        jaxheat.load(tmp_path / "e.toml")
