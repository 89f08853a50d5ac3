"""Rival descriptions as the summary's `alternatives`, and as sentences."""

from collections.abc import Sequence

import numpy as np

from jaxheat._results.rivals import TIE, Alternative, Rivals, leading_rivals
from jaxheat._runtime.documents import Summary

_Z_95 = 1.959964  # the half-width of a normal 95 % interval, in sds
_WHOLE_MISFIT = 0.95  # a rival that explains more than this share is said to explain the readings
_NEGLIGIBLE_LOG_K = 2e-3


def _in_order(rivals: Rivals) -> list[Alternative]:
    """The rivals, best first, after any slip that would explain an implausible k."""
    return [*([rivals.implausible.slip] if rivals.implausible else []), *(rivals.weighed or ())]


def summarise_alternatives(rivals: Rivals, places: Sequence[Summary], fitted_k: np.ndarray) -> list[Summary]:
    """The summary's `alternatives`. `fitted_k` is the posterior mean at k's entries, which lie at `places`."""
    return [
        {
            "cause": rival.cause,
            "log_bayes_factor": round(float(rival.log_bayes_factor), 2),
            "conductivity": [
                {**place, **_lognormal(*stat)} for place, *stat in zip(places, rival.log_k, rival.log_k_sd, strict=True)
            ],
            "finding": finding(rival, fitted_k, np.array([place["pressure_MPa"] for place in places])),
            "change": rival.change,
            "what_if": rival.what_if,
        }
        for rival in _in_order(rivals)
    ]


def finding(rival: Alternative, fitted_k: np.ndarray, pressures: np.ndarray) -> str:
    """A sentence on how well a rival fits, and on what it would make k. `pressures` are in MPa.

    k is quoted at the entry that moves most from `fitted_k`, or at the last if all move alike.
    """
    shifts = np.abs(rival.log_k - np.log(fitted_k))
    entry = int(shifts.argmax()) if shifts.max() > 2 * shifts[-1] + _NEGLIGIBLE_LOG_K else -1
    rival_k, subject = np.exp(rival.log_k[entry]), rival.subject[0].upper() + rival.subject[1:]
    k_words = f"k{_pressure_words(pressures, entry)} {_three_figures(rival_k)} W/(m K)"
    effect = f"would make {k_words} ({100 * (rival_k / fitted_k[entry] - 1):+.1f} %)"
    if rival.cause == "implausible":
        return f"{subject} is likely." if rival.what_if else f"{subject} would explain that, and would make {k_words}."
    if rival.what_if:
        return f"{subject} {effect}. The readings cannot rule it out."
    if rival.log_bayes_factor <= -TIE:
        return f"The readings speak against {rival.subject}."
    if rival.log_bayes_factor <= 0:
        return f"The readings show no sign of {rival.subject}. Allowing for that {effect}."
    if rival.log_bayes_factor < TIE or rival.explained is None or rival.explained < 0.1:
        better = "a little better" if rival.log_bayes_factor < TIE else "better"
        return f"{subject} fits {better}, and {effect}."
    share = "the readings" if rival.explained > _WHOLE_MISFIT else f"{100 * rival.explained:.0f} % of the misfit"
    return f"{subject} would explain {share}, and {effect}."


def tie_sentences(rivals: Rivals, pressures: np.ndarray) -> str:
    """Sentences on the range of k over the rivals that tie, and on the measurement that would decide."""
    if len(tied := leading_rivals(rivals.weighed or ())) < 2:
        return ""
    first, *others = tied
    ends = [
        np.exp(rival.log_k[-1] + sign * _Z_95 * rival.log_k_sd[-1]) for rival in (first, *others) for sign in (-1, 1)
    ]
    return (
        f"The readings cannot tell this from {', or from '.join(rival.subject for rival in others)}. Over these, "
        f"k{_pressure_words(pressures)} is {_three_figures(min(ends))} to {_three_figures(max(ends))} W/(m K). "
        f"To part them, {first.deciding_measurement}."
    )


def _three_figures(value: float) -> str:
    return np.format_float_positional(value, 3, unique=False, fractional=False).rstrip(".")


def _pressure_words(pressures: np.ndarray, entry: int = -1) -> str:
    return f" at {pressures[entry]:.0f} MPa" if len(pressures) > 1 else ""


def _lognormal(log_median: float, sd: float) -> dict[str, float]:
    """The mean, sd and 95 % interval of exp(x), where x ~ N(log_median, sd²)."""
    sd = min(sd, 10.0)  # so that every figure is finite
    mean = np.exp(log_median + sd**2 / 2)
    statistics = (
        mean,
        mean * np.sqrt(np.expm1(sd**2)),
        np.exp(log_median - _Z_95 * sd),
        np.exp(log_median + _Z_95 * sd),
    )
    return dict(zip(("mean", "sd", "q025", "q975"), map(float, statistics), strict=True))
