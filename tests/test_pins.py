"""The model's numbers on every kind of experiment, as they were recorded. Only a corrected wrong result may move one.

`python tests/test_pins.py` records the kinds that have no pin yet.
"""

import json
from functools import partial

import jax
import numpy as np
import pytest
from builders import DATA, build
from kinds import KINDS
from numpyro import handlers
from numpyro.infer.util import log_density

import jaxheat
from jaxheat._experiment.experiment import describe
from jaxheat._model.averaging import averaged
from jaxheat._model.numpyro_model import build_model
from jaxheat._model.resolution import rough_resolution
from jaxheat._runtime import traces

PINS = DATA / "pins.json"
STORED = DATA / "format-1"


def model_of(document):
    description = averaged(describe(build(document)))
    return build_model(description, [rough_resolution(description, run) for run in description.runs])


@jax.jit
def evaluate(model, point):
    density, sites = log_density(model, (), {}, point)
    return density, {name: site["fn"].loc[:60:6] for name, site in sites.items() if ".readings." in name}


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.slow
def test_temperatures_and_log_density_are_as_pinned(kind, float64):
    pin = json.loads(PINS.read_text())[kind]
    density, curves = evaluate(model_of(KINDS[kind]), {name: np.array(each) for name, each in pin["point"].items()})
    assert curves.keys() == pin["temperatures"].keys()
    for name, curve in curves.items():
        np.testing.assert_allclose(curve, pin["temperatures"][name], rtol=0, atol=1e-8)
    assert float(density) == pytest.approx(pin["log_density"], rel=1e-8)


@pytest.mark.parametrize(
    "name", ["", "paper", *(pytest.param(name, marks=pytest.mark.long) for name in ("can", "holder", "loggers"))]
)
@pytest.mark.slow
def test_a_new_fit_gives_the_stored_summary_within_monte_carlo_error(name):
    stored = jaxheat.open_result(STORED / name)
    old, new = stored.summary, jaxheat.fit(stored.experiment).summary
    assert new["parameters"].keys() == old["parameters"].keys()
    codes = [[each["code"] for each in summary["warnings"]] for summary in (old, new)]
    assert codes[1] == [code for code in codes[0] if code != "not_converged"]  # three were cut short, to stay small
    error = np.sqrt(1 / old["min_ess"] + 1 / new["min_ess"])
    for before, now in zip(
        *([*each["conductivity"], *each["parameters"].values()] for each in (old, new)), strict=True
    ):
        assert now["mean"] == pytest.approx(before["mean"], abs=4.5 * error * max(before["sd"], now["sd"]))


def _typical(site):
    draws = np.asarray(site["fn"].sample(jax.random.key(0), (3,)))
    return draws[0] if site["name"] == "log_k" else np.median(draws, axis=0)


def _record(document):
    model = model_of(document)
    choose = partial(handlers.substitute, substitute_fn=lambda s: _typical(s) if traces.is_latent(s) else None)
    point = {
        name: site["value"]
        for name, site in handlers.trace(choose(model)).get_trace().items()
        if traces.is_latent(site)
    }
    density, curves = evaluate(model, point)
    return jax.tree.map(
        lambda each: np.asarray(each).tolist(), {"point": point, "log_density": density, "temperatures": curves}
    )


if __name__ == "__main__":
    jax.config.update("jax_enable_x64", True)
    pins = json.loads(PINS.read_text()) if PINS.exists() else {}
    pins |= {kind: _record(document) for kind, document in KINDS.items() if kind not in pins}
    PINS.write_text(
        "{\n" + ",\n".join(f"{json.dumps(kind)}: {json.dumps(pin)}" for kind, pin in pins.items()) + "\n}\n"
    )
