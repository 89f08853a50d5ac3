"""A schedule's hold: from its first plateau near the peak to its last, dips included."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from jaxheat._experiment.description.description import Run
from jaxheat._experiment.description.drive import TRANSDUCER_NOISE, Drive

_SAG, _KELVIN = 0.02, 0.5  # a plateau may vary by this share of the peak pressure, or by this much
_NEAR_SHARE, _NEAR_KELVIN = 0.1, 5.0  # and may lie this far below the peak
_RELEASED = 0.1  # of the peak pressure: a fall below it ends a pulse, and a lesser one is a dip
_LEAST_SHARE = 0.1  # of a hold: a shorter rest of the outside is a pause, and a smaller change of pace is none
_REMNANT = 1e-3  # of a stretch that is cut out, so that the schedule keeps its rows and nothing recompiles


class Hold(NamedTuple):
    drive: str  # "pressure", or the key of an outside
    start: float
    end: float
    last_plateau: float  # when it begins
    dip: float | None  # the lowest value on the way, if that is below the last plateau's
    pulse: int  # from 1
    pulses: int

    @property
    def length(self) -> float:
        return self.end - self.start


def find_hold(run: Run) -> Hold | None:
    """None if there is no plateau, or if a drive is a log, which is no schedule to be changed."""
    if any(drive.logged for drive in run.drives.values()):
        return None
    # A retort's few bars are not what it holds.
    if np.ptp(run.pressure.during(run.duration)) > TRANSDUCER_NOISE:
        return pressure_hold(run, _SAG * run.pressure.during(run.duration).max())
    if not run.outsides:
        return None
    hottest = max(run.outsides, key=lambda key: run.drives[key].during(run.duration).max())
    return _hold_of(run, hottest, _KELVIN, _NEAR_KELVIN, released=-np.inf)


def pressure_hold(run: Run, tolerance: float) -> Hold | None:
    """Of several pulses, that with the longest hold, and the last of equals. A plateau may vary by `tolerance`."""
    peak = run.pressure.during(run.duration).max()
    return _hold_of(run, "pressure", tolerance, _NEAR_SHARE * peak, _RELEASED * peak)


def _hold_of(run: Run, name: str, tolerance: float, near: float, released: float) -> Hold | None:
    drive = run.drives[name]
    corners = _corners(drive, 0.0, run.duration)
    spans, first, last = np.diff(corners), drive.at(corners[:-1]), drive.before(corners[1:])
    low, high = np.minimum(first, last), np.maximum(first, last)
    at_peak, near_peak = low >= high.max() - tolerance, low >= high.max() - near
    # A ramp that is typed in many rows changes little in each, so the pace counts too.
    level = high - low <= tolerance * np.minimum(1, spans / (_LEAST_SHARE * spans[near_peak].sum() or 1))
    plateau = at_peak | (near_peak & level)
    if not plateau.any():
        return None
    raised = np.column_stack([first, last]).ravel() > released
    pulses = np.cumsum(raised & ~np.r_[False, raised[:-1]])[1::2]
    held = [np.flatnonzero(plateau & (pulses == each)) for each in np.unique(pulses[plateau])[::-1]]
    own = max(held, key=lambda each: (at_peak[each].any(), round(corners[each[-1] + 1] - corners[each[0]], 6)))
    breaks = (np.diff(own) > 1) | (np.abs(first[own[1:]] - last[own[:-1]]) > tolerance)
    final = own[np.flatnonzero(np.r_[True, breaks])[-1]]
    lowest = float(low[own[0] : own[-1] + 1].min())
    dip = lowest if lowest < last[own[-1]] - tolerance else None
    start, end, last_plateau = corners[[own[0], own[-1] + 1, final]].tolist()
    return Hold(name, start, end, last_plateau, dip, int(pulses[final]), int(pulses[-1]))


def with_hold(run: Run, hold: Hold, length: float) -> Run:
    """Time is added in the last plateau, where the outside has settled, and cut from there backwards.

    A vessel's fluid cools no slower in a longer hold, and stretching its warm start would overstate the kill.
    Later events shift with the hold's end.
    """
    others = [_corners(drive, hold.start, hold.end) for key, drive in run.drives.items() if key != "pressure"]
    corners = np.unique(np.concatenate([*others, _corners(run.pressure, hold.start, hold.last_plateau), [hold.end]]))
    spans = np.diff(corners)
    changes = [each.before(corners[1:]) - each.at(corners[:-1]) for each in run.outsides.values()]
    rises = np.abs([0 * spans, *changes]).max(axis=0)
    long = (corners[:-1] >= hold.last_plateau) & (spans >= _LEAST_SHARE * (hold.end - hold.last_plateau))
    settled = np.flatnonzero((rises <= _KELVIN) & long)
    elastic, change = settled[-1] if len(settled) else len(spans) - 1, length - hold.length
    for i in [*range(elastic, -1, -1), *range(elastic + 1, len(spans))]:
        span = max(spans[i] + change, _REMNANT * spans[i])
        change, spans[i] = change - (span - spans[i]), span
    within = np.append(0, np.cumsum(spans))
    within *= length / within[-1]  # the remnants alone may be too long

    def moved(times: np.ndarray) -> np.ndarray:
        return np.interp(times, corners, within) + np.minimum(times, hold.start) + (times - hold.end).clip(0)

    return replace(
        run.with_drives(lambda drive: replace(drive, times=moved(drive.times))), times=moved(run.times[[0, -1]])
    )


def repaced(stated: Run, changed: Run) -> float:
    """The largest change of an outside, in kelvin, that `with_hold` has had to make slower or quicker. Else 0."""
    return max(
        (_repaced(drive, changed.drives[key]) for key, drive in stated.outsides.items() if not drive.logged),
        default=0.0,
    )


def _repaced(stated: Drive, changed: Drive) -> float:
    old, new, rises = np.diff(stated.times), np.diff(changed.times), np.diff(stated.values)
    # Of a dip that is cut out whole, nothing is left.
    gone = np.flatnonzero(new < 2 * _REMNANT * old)
    if gone.size:
        rises[gone] = rises[gone[0] : gone[-1] + 1].sum()
    return float(np.abs(rises)[(np.abs(new - old) > _LEAST_SHARE * old) & (np.abs(rises) > _KELVIN)].max(initial=0))


def _corners(drive: Drive, start: float, end: float) -> np.ndarray:
    return np.unique(np.append(drive.knots[0], [start, end]).clip(start, end))
