"""The hold that reaches a target with a stated probability."""

import math

import numpy as np

from jaxheat._experiment.description.description import Run
from jaxheat._experiment.description.logged_hold import any_hold, end_level, is_logged, with_any_hold
from jaxheat._jobs.predict.ensemble import Ensemble
from jaxheat._jobs.predict.least_treated import Least, choose_setting, least_treated
from jaxheat._jobs.predict.target import Target
from jaxheat._jobs.predict.treatment import just_after_jumps
from jaxheat._results.predicted import History
from jaxheat._runtime.documents import Summary

_SHORTEST, _LONGEST, _MOST_TIMES_STATED = 1.0, 86_400.0, 10
_GROWTH, _CLOSE, _MOST_CHECKS = 3.0, 1e-3, 6


def without_hold(target: Target, status: str) -> Summary:
    return {
        **target.as_json(),
        "probability": target.probability,
        "probability_as_stated": None,
        "status": status,
        **dict.fromkeys(("of", "start_s", "end_s", "stated_s", "needed_s", "extend_s", "probability_reached")),
        **dict.fromkeys(("level", "dip", "pulse", "pulses", "logged", "cooled", "rival")),
        "tried": [],
    }


def length_of(hold: Summary) -> float:
    """For choosing the longest. One that is out of reach is longer than any."""
    return math.inf if hold["needed_s"] is None else hold["needed_s"]


def hold_time(ensemble: Ensemble, stated: Least, target: Target) -> tuple[Summary, History | None]:
    """The `hold` of prediction.json, and what the food goes through in it if it is reached.

    Every hold meets the same draws, so the kill is a smooth function of it.
    """
    from scipy.optimize import brentq

    (run,), setting = ensemble.description.runs, stated.setting
    hold, rank = any_hold(run), ensemble.size - math.ceil(target.probability * ensemble.size * (1 - 1e-12))

    def margins(least: Least) -> np.ndarray:
        return target.margins(ensemble, least.log_f)

    answer = without_hold(target, "no_hold") | {"probability_as_stated": float((margins(stated) >= 0).mean())}
    if hold is None:
        return answer, None
    shortest, longest = min(_SHORTEST, hold.length), max(_LONGEST, _MOST_TIMES_STATED * hold.length)
    tried, no_times = {hold.length: margins(stated)}, np.zeros(stated.curves.shape[1])
    histories: dict[float, History] = {}

    def margin(length: float) -> float:
        nonlocal setting
        if length not in tried:
            changed = with_any_hold(run, hold, length)
            times = _turns(changed, len(no_times))
            least = least_treated(ensemble, changed, setting, times)
            histories[length] = History(changed, times, least.curves.mean(axis=0), setting.error)
            tried[length], setting = margins(least), least.setting
        return float(tried[length][rank])

    def search(length: float) -> float:
        """From `length`, to the shortest hold that was solved and is enough, or else to a limit."""
        enough, other = margin(length) >= 0, length
        while (margin(other) >= 0) == enough:
            if other == (shortest if enough else longest):
                return other
            further = math.floor(other / _GROWTH) if enough else math.ceil(other * _GROWTH)
            length, other = other, min(max(float(further), shortest), longest)
        low, high = sorted((length, other))
        brentq(lambda each: margin(each if each == low else min(_rounded_up(each), high)), low, high, rtol=_CLOSE)
        return min(each for each in tried if low < each <= high and margin(each) >= 0)

    needed = hold.length
    for _ in range(_MOST_CHECKS):
        needed = search(needed)
        # A direct solve of that very schedule, at a resolution that is checked for it.
        earlier, setting = setting, choose_setting(ensemble, with_any_hold(run, hold, needed), no_times, setting)
        if setting.fineness != earlier.fineness:
            tried = {hold.length: tried[hold.length]}
        elif margin(needed) >= 0 or needed == longest:
            break
    reached = margin(needed) >= 0
    history = histories[needed]._replace(numerical_error=setting.error) if reached and needed in histories else None
    answer |= {
        "status": "reached" if reached else "unreachable",
        "of": hold.drive,
        "start_s": hold.start,
        "end_s": hold.end,
        "level": end_level(run, hold),
        "dip": hold.dip,
        "pulse": hold.pulse,
        "pulses": hold.pulses,
        "stated_s": hold.length,
        "needed_s": needed if reached else None,
        "extend_s": needed - hold.length if reached else None,
        "logged": is_logged(run),
        "cooled": hold.end < run.duration,
        "probability_reached": float((tried[needed] >= 0).mean()),
        "tried": [
            {"hold_s": length, target.key: target.value * math.exp(min(each[rank], 200))}
            for length, each in sorted(tried.items())
        ],
    }
    return answer, history


def _turns(run: Run, count: int) -> np.ndarray:
    """The schedule's corners, where the food is at its extremes. Repeated to `count`, so that nothing recompiles."""
    corners = np.unique(
        np.concatenate([run.times, *(each.times for each in run.drives.values()), just_after_jumps(run)]).clip(
            0, run.duration
        )
    )
    return corners[np.linspace(0, len(corners) - 1, count).round().astype(int)]


def _rounded_up(seconds: float) -> float:
    """To whole seconds, or to tenths below 100 s."""
    return float(math.ceil(seconds)) if seconds >= 100 else math.ceil(10 * seconds) / 10
