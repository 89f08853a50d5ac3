"""The hold that reaches a target with a stated probability."""

import math

import numpy as np

from jaxheat._experiment.description.logged_hold import added_time, any_hold, is_logged, possible_lengths, with_any_hold
from jaxheat._experiment.description.run import Run
from jaxheat._jobs.predict.ensemble import Ensemble
from jaxheat._jobs.predict.least_treated import LeastTreated, choose_setting, least_treated
from jaxheat._jobs.predict.target import KillTarget
from jaxheat._jobs.predict.treatment import just_after_jumps
from jaxheat._results.predicted import History
from jaxheat._runtime.documents import Summary

_SHORTEST = 1.0  # s
_LONGEST = 86_400.0  # s, or `_MOST_TIMES_STATED` times the stated hold if that is longer
_MOST_TIMES_STATED = 10
_GROWTH = (1.1, 3.0)  # of the hold until the root is bracketed: the least at the first try, and that at later ones
_MOST_MARGIN = 200.0  # so that its exponential is finite
_RTOL = 1e-3  # of the root
_MOST_SEARCHES = 6  # the search is repeated if the hold that it finds needs a finer resolution


def blank_hold(target: KillTarget, status: str) -> Summary:
    """The `hold` of prediction.json, with the target and no answer."""
    return {
        **target.as_json(),
        "probability": target.probability,
        "probability_as_stated": None,
        "status": status,
        **dict.fromkeys(("of", "start_s", "end_s", "stated_s", "needed_s", "extend_s", "probability_reached")),
        **dict.fromkeys(("level", "leak_Pa_per_s", "dip", "pulse", "pulses", "logged", "cooled", "rival")),
        "tried": [],
    }


def needed_seconds(hold: Summary) -> float:
    """The needed hold, or infinity if it is out of reach."""
    return math.inf if hold["needed_s"] is None else hold["needed_s"]


def hold_time(ensemble: Ensemble, as_stated: LeastTreated, target: KillTarget) -> tuple[Summary, History | None]:
    """The `hold` of prediction.json, and the food's temperatures with that hold if the target is reached.

    It solves margin(length) = 0 by Brent's method, where the margin is the (1 − probability) quantile over the draws
    of ln(kill / target). Every length is tried with the same draws, so the margin is continuous.
    """
    from scipy.optimize import brentq

    (run,) = ensemble.description.runs
    hold, setting = any_hold(run), as_stated.setting
    rank = ensemble.size - math.ceil(target.probability * ensemble.size * (1 - 1e-12))

    def margins(least: LeastTreated) -> np.ndarray:
        return target.margins(ensemble, least.log_f)

    answer = blank_hold(target, "no_hold") | {"probability_as_stated": float((margins(as_stated) >= 0).mean())}
    if hold is None:
        return answer, None
    (least_length, most_length), (level, leak) = possible_lengths(run, hold), added_time(run, hold)
    shortest = min(_rounded_up(least_length + _SHORTEST), hold.length)
    longest = min(max(_LONGEST, _MOST_TIMES_STATED * hold.length), most_length)
    tried = {hold.length: margins(as_stated)}  # the sorted margins of the draws, by length
    no_times = np.zeros(as_stated.curves.shape[1])
    histories: dict[float, History] = {}

    def with_length(length: float) -> tuple[Ensemble, Run]:
        changed = with_any_hold(run, hold, length)
        rows = zip(run.pressure.entries, changed.pressure.entries, strict=True)
        return ensemble.shifted({old.name: new.value - old.value for old, new in rows}), changed

    def margin(length: float) -> float:
        nonlocal setting
        if length not in tried:
            leaked, changed = with_length(length)
            times = _corner_times(changed, len(no_times))
            least = least_treated(leaked, changed, setting, times)
            histories[length] = History(changed, times, least.curves.mean(axis=0), setting.error)
            tried[length], setting = margins(least), least.setting
        return float(tried[length][rank])

    def search(length: float) -> float:
        """Starting at `length`, find the shortest tried hold that is enough, or else stop at a limit."""
        enough, trial = margin(length) >= 0, length
        # A kill that is proportional to the hold needs this factor, and most grow faster.
        growth = math.exp(np.clip(abs(margin(length)), *np.log(_GROWTH)))
        while (margin(trial) >= 0) == enough:
            if trial == (shortest if enough else longest):
                return trial
            further = math.floor(trial / growth) if enough else math.ceil(trial * growth)
            length, trial, growth = trial, min(max(float(further), shortest), longest), _GROWTH[1]
        low, high = sorted((length, trial))
        brentq(  # on the kill itself, which is more nearly linear in the hold than its logarithm is
            lambda seconds: math.expm1(
                min(margin(seconds if seconds == low else min(_rounded_up(seconds), high)), _MOST_MARGIN)
            ),
            low,
            high,
            rtol=_RTOL,
        )
        return min(seconds for seconds in tried if low < seconds <= high and margin(seconds) >= 0)

    needed = hold.length
    for _ in range(_MOST_SEARCHES):
        needed = search(needed)
        # Check the resolution on the schedule with that hold. If it changes, the tried margins are stale.
        earlier, setting = setting, choose_setting(*with_length(needed), no_times, setting)
        if setting.refinement != earlier.refinement:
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
        "level": level,
        "leak_Pa_per_s": leak,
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
            {"hold_s": length, target.key: target.value * math.exp(min(sorted_margins[rank], _MOST_MARGIN))}
            for length, sorted_margins in sorted(tried.items())
        ],
    }
    return answer, history


def _corner_times(run: Run, count: int) -> np.ndarray:
    """The times of the schedule's corners, thinned or repeated to `count` so that nothing recompiles."""
    knots = [drive.times for drive in run.drives.values()]
    corners = np.unique(np.concatenate([run.times, *knots, just_after_jumps(run)]).clip(0, run.duration))
    return corners[np.linspace(0, len(corners) - 1, count).round().astype(int)]


def _rounded_up(seconds: float) -> float:
    """Round up to whole seconds, or to tenths below 100 s."""
    return float(math.ceil(seconds)) if seconds >= 100 else math.ceil(10 * seconds) / 10
