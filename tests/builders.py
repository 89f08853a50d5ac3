"""Experiments for tests, as documents that a test can change."""

import copy
import json
import tomllib
from pathlib import Path

import numpy as np
import pytest

import jaxheat
from jaxheat._experiment.experiment import describe
from jaxheat._experiment.stored import from_stored, log_columns_of, to_document, to_priors

DATA = Path(__file__).parent / "data"
PUBLIC = Path(__file__).parents[2] / "shared" / "public"
needs_public_data = pytest.mark.skipif(not PUBLIC.is_dir(), reason="other people's measurements are not shipped")

RADIUS, HEAT_CAPACITY, K = 0.02, 4e6, 0.5
_PLUNGE = {
    "exact": True,
    "sample": {"shape": "cylinder", "radius": "20 mm", "density": "1000 kg/m3", "specific_heat": "4000 J/(kg K)"},
    "surface": {"heat_transfer": "200 W/(m2 K)"},
    "conductivity": {"assumed": "0.5 W/(m K)"},
    "sensor": [{"name": "centre", "position": "0 mm", "noise": "0.1 K"}],
    "run": [{"duration": "1200 s", "interval": "4 s", "initial_temperature": "290 K", "outside": "350 K"}],
}


def changed(document, changes):
    """A copy with dotted keys set, such as `sensor.0.noise`. None deletes a key."""
    document = copy.deepcopy(document)
    for key, value in changes.items():
        *path, last = key.split(".")
        table = document
        for part in path:
            table = table[int(part)] if isinstance(table, list) else table.setdefault(part, {})
        if value is None:
            table.pop(last, None)
        else:
            table[last] = copy.deepcopy(value)
    return document


def plunge(changes=None):
    return changed(_PLUNGE, changes or {})


def ordinary(changes=None):
    """The same plunge, as a user would type it."""
    return plunge({"exact": None} | (changes or {}))


def shaped(shape):
    size = {"thickness": "40 mm"} if shape == "slab" else {"radius": "20 mm"}
    return {"sample.radius": None, "sample.shape": shape} | {f"sample.{key}": value for key, value in size.items()}


def probes(*shares):
    return {"sensor": [{"name": f"p{i}", "position": f"{share * RADIUS} m"} for i, share in enumerate(shares)]}


def with_log(log):
    return {"run.0.duration": None, "run.0.interval": None, "run.0.log": log}


def paper(number=1, changes=None):
    folder = DATA / f"paper-{number}"
    document = tomllib.loads((folder / "experiment.toml").read_text(encoding="utf-8"))
    return changed(document, {"format": None, "run.0.log": str(folder / "log.csv")} | (changes or {}))


def expected(number):
    return json.loads((DATA / f"paper-{number}" / "expected.json").read_text())


def build(document):
    return jaxheat.Experiment(**document)


def simulated(document, **options):
    """T[time, sensor], and the times."""
    times, *columns = jaxheat.simulate(build(document), **options).values()
    return np.column_stack(columns), times


def to_toml(document):
    def value(item):
        if isinstance(item, dict):
            return "{" + ", ".join(f"{key} = {value(each)}" for key, each in item.items()) + "}"
        return "[" + ", ".join(map(value, item)) + "]" if isinstance(item, list) else json.dumps(item)

    return "".join(f"{key} = {value(item)}\n" for key, item in document.items())


def assert_matches_reference(result, number, mean_within, sd_within, share_within):
    reference, posterior = expected(number), result.posterior
    knots = posterior["conductivity"].values[..., 1:].reshape(-1, 10)
    assert result.summary["converged"]
    assert np.abs((knots.mean(axis=0) - reference["mean"]) / reference["sd"]).max() < mean_within
    assert np.abs(knots.std(axis=0) / reference["sd"] - 1).max() < sd_within
    assert abs(float((posterior["sigma2"] < 0.02).mean()) - reference["share_of_sigma2_below_0.02"]) < share_within


def stored_and_read_back(description):
    document, priors = (json.loads(json.dumps(write(description))) for write in (to_document, to_priors))
    return describe(from_stored(document, [log_columns_of(run) for run in description.runs], priors, lambda _: None))
