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

_Z_95 = 1.645  # the standard normal's 95 % quantile


class ConductivityCase(NamedTuple):
    ensemble: Ensemble
    rival: str | None = None  # the cause of the rival whose k it has, or None for the fit's own k


class _RivalShift(NamedTuple):
    """What turns the fit's ln k into a rival's, at each entry."""

    cause: str
    mean: np.ndarray
    sd: np.ndarray


def conductivity_cases(
    fit: View, process: Process, ensemble: Ensemble, rng: np.random.Generator
) -> list[ConductivityCase]:
    """Draws with the fit's own k and, unless the fit is sound, with its rivals' lowest and highest k.

    Either may give the least kill: a low k heats more slowly, and a high one loses the heat of compression sooner.
    """
    if process.assumed_spread:
        ensemble = ensemble.with_error_in_k(0.0, process.assumed_spread, rng)
    rivals = list(_rival_shifts(fit, ensemble.pressures)) if verdict_of(fit) != SOUND else []
    if not rivals:
        return [ConductivityCase(ensemble)]
    lowest = max(rivals, key=lambda rival: np.mean(-rival.mean + _Z_95 * rival.sd))
    highest = max(rivals, key=lambda rival: np.mean(rival.mean + _Z_95 * rival.sd))
    extremes = [highest] if lowest.cause == highest.cause else [lowest, highest]
    return [
        ConductivityCase(ensemble),
        *(ConductivityCase(ensemble.with_error_in_k(mean, sd, rng), cause) for cause, mean, sd in extremes),
    ]


def _rival_shifts(fit: View, pressures: np.ndarray) -> Iterator[_RivalShift]:
    """The shift to each rival that the readings allow, at `pressures`, from the stored 95 % intervals of k."""

    def sum_and_width(entries: list[dict[str, float]]) -> np.ndarray:
        low, high = np.log([[entry[key] for entry in entries] for key in ("q025", "q975")])
        return np.array([np.interp(pressures / 1e6, fit.pressures, values) for values in (low + high, high - low)])

    fit_sum, fit_width = sum_and_width(fit.summary["conductivity"])
    for rival in fit.summary.get("alternatives") or ():
        if rival["log_bayes_factor"] > -TIE:
            rival_sum, rival_width = sum_and_width(rival["conductivity"])
            added_sd = np.sqrt((rival_width**2 - fit_width**2).clip(0)) / (2 * 1.96)
            yield _RivalShift(rival["cause"], (rival_sum - fit_sum) / 2, added_sd)
