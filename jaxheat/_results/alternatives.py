"""Rival descriptions as the summary's `alternatives`, and as sentences."""

from collections.abc import Sequence

import numpy as np

from jaxheat._results.rivals import TIE, Alternative, Rivals, leading
from jaxheat._runtime.documents import Summary

_INTERVAL = 1.959964  # sds, for 95 %
_ALL_OF_IT, _SLIGHT = 0.95, 2e-3  # of the misfit; in ln k


def in_order(rivals: Rivals) -> list[Alternative]:
    """A slip that makes k impossible comes before anything that the readings prefer."""
    return [*([rivals.implausible.slip] if rivals.implausible else []), *(rivals.weighed or ())]


def summarise_alternatives(rivals: Rivals, places: Sequence[Summary], own: np.ndarray) -> list[Summary]:
    """`own` is the posterior mean of k at the `places`."""
    return [
        {
            "cause": each.cause,
            "log_bayes_factor": round(float(each.log_bayes_factor), 2),
            "conductivity": [
                {**place, **_lognormal(*stat)} for place, *stat in zip(places, each.log_k, each.log_k_sd, strict=True)
            ],
            "finding": finding(each, own, np.array([place["pressure_MPa"] for place in places])),
            "change": each.change,
            "what_if": each.what_if,
        }
        for each in in_order(rivals)
    ]


def finding(rival: Alternative, own: np.ndarray, pressures: np.ndarray) -> str:
    """Of k at the entry that moves most, or at the last if all move alike. `pressures` are in MPa."""
    moves = np.abs(rival.log_k - np.log(own))
    entry = int(moves.argmax()) if moves.max() > 2 * moves[-1] + _SLIGHT else -1
    found, subject = np.exp(rival.log_k[entry]), rival.subject[0].upper() + rival.subject[1:]
    k = f"k{at_pressure(pressures, entry)} {three_figures(found)} W/(m K)"
    made = f"would make {k} ({100 * (found / own[entry] - 1):+.1f} %)"
    if rival.cause == "implausible":
        return f"{subject} is likely." if rival.what_if else f"{subject} would explain that, and would make {k}."
    if rival.what_if:
        return f"{subject} {made}. The readings cannot rule it out."
    if rival.log_bayes_factor <= -TIE:
        return f"The readings speak against {rival.subject}."
    if rival.log_bayes_factor <= 0:
        return f"The readings show no sign of {rival.subject}. Allowing for that {made}."
    if rival.log_bayes_factor < TIE or rival.explained is None or rival.explained < 0.1:
        return f"{subject} fits {'a little ' * (rival.log_bayes_factor < TIE)}better, and {made}."
    share = "the readings" if rival.explained > _ALL_OF_IT else f"{100 * rival.explained:.0f} % of the misfit"
    return f"{subject} would explain {share}, and {made}."


def ties(rivals: Rivals, pressures: np.ndarray) -> str:
    """The range of k over the rivals that the readings cannot part, and the measurement that would."""
    if len(tied := leading(rivals.weighed or ())) < 2:
        return ""
    first, *others = tied
    ends = [
        np.exp(each.log_k[-1] + sign * _INTERVAL * each.log_k_sd[-1]) for each in (first, *others) for sign in (-1, 1)
    ]
    return (
        f"The readings cannot tell this from {', or from '.join(each.subject for each in others)}. Over these, "
        f"k{at_pressure(pressures)} is {three_figures(min(ends))} to {three_figures(max(ends))} W/(m K). "
        f"To part them, {first.parting}."
    )


def three_figures(value: float) -> str:
    return np.format_float_positional(value, 3, unique=False, fractional=False).rstrip(".")


def at_pressure(pressures: np.ndarray, entry: int = -1) -> str:
    return f" at {pressures[entry]:.0f} MPa" * (len(pressures) > 1)


def _lognormal(log: float, sd: float) -> dict[str, float]:
    sd = min(sd, 10.0)  # so that every figure is finite
    mean = np.exp(log + sd**2 / 2)
    found = (mean, mean * np.sqrt(np.expm1(sd**2)), np.exp(log - _INTERVAL * sd), np.exp(log + _INTERVAL * sd))
    return dict(zip(("mean", "sd", "q025", "q975"), map(float, found), strict=True))
