"""The draws behind a lower bound on the kill, and behind a hold. They allow for more than the intervals do."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from jaxheat._checks.verdict import verdict_of
from jaxheat._experiment.process.read import Process
from jaxheat._jobs.predict.ensemble import Ensemble
from jaxheat._results.caution import SOUND
from jaxheat._results.rivals import TIE
from jaxheat._results.view import View

_TAIL = 1.645  # sds


class Case(NamedTuple):
    ensemble: Ensemble
    rival: str | None = None  # the cause whose k it has


def cases(fit: View, process: Process, stated: Ensemble, rng: np.random.Generator) -> list[Case]:
    """The fit's own k, then a doubtful fit's rivals with the lowest and the highest.

    A low k heats more slowly, and a high one loses the heat of compression sooner.
    """
    own = stated.with_error_in_k(0.0, process.assumed_spread, rng) if process.assumed_spread else stated
    rivals = list(_rivals(fit, stated.pressures)) if verdict_of(fit) != SOUND else []
    extremes = {
        rival[0]: rival
        for sign in ((-1, 1) if rivals else ())
        for rival in [max(rivals, key=lambda each: np.mean(sign * each[1] + _TAIL * each[2]))]
    }
    return [Case(own), *(Case(own.with_error_in_k(shift, sd, rng), cause) for cause, shift, sd in extremes.values())]


def _rivals(fit: View, pressures: np.ndarray) -> Iterator[tuple[str, np.ndarray, np.ndarray]]:
    """Of each that the readings allow: how far its ln k is from the fit's, and how much wider, at `pressures`."""

    def moments(entries: list[dict[str, float]]) -> np.ndarray:
        low, high = np.log([[entry[key] for entry in entries] for key in ("q025", "q975")])
        return np.array([np.interp(pressures / 1e6, fit.pressures, each) for each in (low + high, high - low)])

    middle, width = moments(fit.summary["conductivity"])
    for rival in fit.summary.get("alternatives") or ():
        if rival["log_bayes_factor"] > -TIE:
            own_middle, own_width = moments(rival["conductivity"])
            yield rival["cause"], (own_middle - middle) / 2, np.sqrt((own_width**2 - width**2).clip(0)) / (2 * 1.96)
