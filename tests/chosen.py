"""Results whose draws are chosen and not sampled."""

import numpy as np
from builders import K, build, plunge, with_log

import jaxheat
from jaxheat._checks.verdict import verdict
from jaxheat._experiment.experiment import describe
from jaxheat._inference.sampling.request import Convergence
from jaxheat._results.sampled import FittedRun, Sampled
from jaxheat._results.summary import summarise
from jaxheat._results.tree import build_tree
from jaxheat._results.view import View

DRAWS = 64
LOG = {"time [s]": np.arange(0.0, 601, 20), "centre [K]": np.linspace(290, 340, 31)}


def result_with(document=None, k=lambda pressure: K + 0 * pressure, parameters=None, cautions=()):
    """A result whose draws are chosen, so that the answer is known. `k` gives them as [..., entry]."""
    description = describe(build(document or plunge(with_log(LOG))))
    pressures = description.entries.pressures
    conductivity = np.broadcast_to(k(pressures), (DRAWS, len(pressures))).reshape(2, DRAWS // 2, -1)
    draws = {name: each.value for name, each in description.quantities().items() if each.inferred} | (parameters or {})
    sampled = Sampled(
        conductivity,
        {name: np.broadcast_to(each, DRAWS).reshape(2, -1) for name, each in draws.items()},
        np.zeros((2, DRAWS // 2)),
        tuple(FittedRun(*[run.readings] * 3) for run in description.runs),
        tuple(run.readings[None] for run in description.runs),
        conductivity[0],
        (None,) * len(description.runs),
        Convergence("auto", True, 1000.0, 1.0, "k", 1000, 1),
        0,
        "cpu",
    )
    return jaxheat.Result(
        View(build_tree(description, sampled, summarise(description, sampled, cautions, verdict(cautions))))
    )
