"""The schema: it needs no log, editors can use it, and the manual has all its keys."""

import json
import re
import tomllib

import jsonschema
import pytest
from builders import DATA, changed, plunge, with_log
from test_docs import DOCS, EXAMPLES, read

import jaxheat
from jaxheat._cli import main
from jaxheat._experiment.schema.section import as_plain_data
from jaxheat._experiment.schema.validate import validate

FILES = sorted([*EXAMPLES.rglob("*.toml"), *DATA.rglob("*.toml")])


@pytest.fixture
def schema(capsys):
    assert main(["schema"]) == 0
    return json.loads(capsys.readouterr().out)


def test_a_spec_is_checked_without_opening_its_log():
    document = plunge(with_log("absent.csv") | {"run.0.outside": {"column": "Bath"}})
    assert validate(document, "e.toml").run[0].outside.column == ("Bath",)
    with pytest.raises(jaxheat.InputError, match="21 mm is outside the sample"):
        validate(changed(document, {"sensor.0.position": "21 mm"}), "e.toml")


def test_what_is_written_reads_back_the_same():
    document = plunge({"sample.density": [["1 bar", "1000 kg/m3 ± 1 %"], ["2 kbar", "1.1 g/cm3"]], "sensor.0.lag": 0})
    first = as_plain_data(validate(document, "e.toml"))
    assert first["sample"]["density"][0] == ["100000.0 Pa", "1000.0 ± 10.0 kg/m3"]
    assert as_plain_data(validate(first, "stored", limits=False)) == first


def test_editors_accept_every_experiment_that_ships(schema):
    assert len(FILES) > 10
    for file in FILES:
        jsonschema.validate(tomllib.loads(read(file)), schema)


@pytest.mark.parametrize(
    "changes",
    [{"sample.raduis": "1 mm"}, {"sample.shape": "cube"}, {"sample.shape": None}, {"run.0.outside": {"colum": 2}}],
)
def test_editors_mark_a_mistake(schema, changes):
    jsonschema.validate(plunge(), schema)
    with pytest.raises(jsonschema.ValidationError):
        jsonschema.validate(plunge(changes), schema)


def test_the_manual_has_every_key(schema):
    keys = {key for section in schema["$defs"].values() for key in section["properties"]}
    pages = read(DOCS / "experiment.md") + read(DOCS / "predict.md")
    assert len(keys) > 40 and [key for key in keys if not re.search(rf"`{key}`|\b{key} =", pages)] == []
