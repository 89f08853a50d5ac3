"""A schedule's hold: from its first plateau near the peak to its last, dips included."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from jaxheat._experiment.description.drive import TRANSDUCER_NOISE, Drive
from jaxheat._experiment.description.plateaus import LEVEL_KELVIN, LEVEL_PRESSURE_SHARE, NEAR_PEAK_KELVIN
from jaxheat._experiment.description.run import Run

_NEAR_PEAK_SHARE = 0.1  # of the peak pressure: a plateau may lie this far below it
_RELEASED_SHARE = 0.1  # of the peak pressure: a fall below it ends a pulse, and a lesser one is a dip
_LEAST_SHARE = 0.1  # a level stretch shorter than this share of a hold is ignored, as is so small a change of pace
_REMNANT_SHARE = 1e-3  # of a stretch is left when it is cut out, so the rows stay and nothing recompiles


class Hold(NamedTuple):
    drive: str  # "pressure", or the key of an outside
    start: float
    end: float
    last_plateau: float  # the time at which the last plateau begins
    dip: float | None  # the lowest value on the way, if that is below the last plateau's
    pulse: int  # the pressure pulse that it is in, from 1
    pulses: int  # how many the run has

    @property
    def length(self) -> float:
        return self.end - self.start


def find_hold(run: Run) -> Hold | None:
    """The hold of a typed schedule: of the pressure if that changes, and otherwise of the hottest outside.

    None if there is no plateau, or if any drive is logged.
    """
    if any(drive.logged for drive in run.drives.values()):
        return None
    # A retort's few bars are within this noise, so its hold is that of its temperature.
    if np.ptp(run.pressure.during(run.duration)) > TRANSDUCER_NOISE:
        return pressure_hold(run, LEVEL_PRESSURE_SHARE * run.pressure.during(run.duration).max())
    if not run.outsides:
        return None
    hottest = max(run.outsides, key=lambda key: run.drives[key].during(run.duration).max())
    return _hold_of(run, hottest, LEVEL_KELVIN, NEAR_PEAK_KELVIN, released=-np.inf)


def pressure_hold(run: Run, tolerance: float) -> Hold | None:
    """The hold of the pulse that holds longest, or of the last among equals. A plateau may vary by `tolerance`."""
    peak = run.pressure.during(run.duration).max()
    return _hold_of(run, "pressure", tolerance, _NEAR_PEAK_SHARE * peak, _RELEASED_SHARE * peak)


def _hold_of(run: Run, name: str, tolerance: float, below_peak: float, released: float) -> Hold | None:
    """The hold of the drive `name`, from its linear pieces.

    A plateau varies by at most `tolerance`, and lies within `below_peak` of the peak. A fall to `released` ends a
    pulse.
    """
    drive = run.drives[name]
    corners = _corners(drive, 0.0, run.duration)
    spans, first, last = np.diff(corners), drive.at(corners[:-1]), drive.before(corners[1:])
    low, high = np.minimum(first, last), np.maximum(first, last)
    at_peak, near_peak = low >= high.max() - tolerance, low >= high.max() - below_peak
    # A ramp that is typed in many rows changes little in each, so the pace counts too.
    is_level = high - low <= tolerance * np.minimum(1, spans / (_LEAST_SHARE * spans[near_peak].sum() or 1))
    plateau = at_peak | (near_peak & is_level)
    if not plateau.any():
        return None
    raised = np.column_stack([first, last]).ravel() > released
    pulses = np.cumsum(raised & ~np.r_[False, raised[:-1]])[1::2]
    plateaus_by_pulse = [np.flatnonzero(plateau & (pulses == pulse)) for pulse in np.unique(pulses[plateau])[::-1]]
    longest = max(
        plateaus_by_pulse,
        key=lambda pieces: (at_peak[pieces].any(), round(corners[pieces[-1] + 1] - corners[pieces[0]], 6)),
    )
    breaks = (np.diff(longest) > 1) | (np.abs(first[longest[1:]] - last[longest[:-1]]) > tolerance)
    final = longest[np.flatnonzero(np.r_[True, breaks])[-1]]
    lowest = float(low[longest[0] : longest[-1] + 1].min())
    dip = lowest if lowest < last[longest[-1]] - tolerance else None
    start, end, last_plateau = corners[[longest[0], longest[-1] + 1, final]].tolist()
    return Hold(name, start, end, last_plateau, dip, int(pulses[final]), int(pulses[-1]))


def with_hold(run: Run, hold: Hold, length: float) -> Run:
    """The run with its hold made `length` long. Later events shift with the hold's end.

    Time is added in the last plateau, where the outside has settled, and is cut from there backwards. A vessel's
    fluid cools no slower in a longer hold, and stretching its warm start would overstate the kill.
    """
    other_corners = [_corners(drive, hold.start, hold.end) for key, drive in run.drives.items() if key != "pressure"]
    corners = np.unique(
        np.concatenate([*other_corners, _corners(run.pressure, hold.start, hold.last_plateau), [hold.end]])
    )
    spans = np.diff(corners)
    changes = [outside.before(corners[1:]) - outside.at(corners[:-1]) for outside in run.outsides.values()]
    rises = np.abs([0 * spans, *changes]).max(axis=0)
    is_long = (corners[:-1] >= hold.last_plateau) & (spans >= _LEAST_SHARE * (hold.end - hold.last_plateau))
    settled = np.flatnonzero((rises <= LEVEL_KELVIN) & is_long)
    stretched = settled[-1] if len(settled) else len(spans) - 1
    change = length - hold.length
    for i in [*range(stretched, -1, -1), *range(stretched + 1, len(spans))]:
        span = max(spans[i] + change, _REMNANT_SHARE * spans[i])
        change, spans[i] = change - (span - spans[i]), span
    new_corners = np.append(0, np.cumsum(spans))
    new_corners *= length / new_corners[-1]  # the remnants alone may be too long

    def moved(times: np.ndarray) -> np.ndarray:
        return np.interp(times, corners, new_corners) + np.minimum(times, hold.start) + (times - hold.end).clip(0)

    return replace(
        run.with_drives(lambda drive: replace(drive, times=moved(drive.times))), times=moved(run.times[[0, -1]])
    )


def largest_rescaled_change(original: Run, changed: Run) -> float:
    """The largest change of an outside, in kelvin, that `with_hold` has made slower or quicker, or 0 if none."""
    return max(
        (
            _largest_rescaled_change(drive, changed.drives[key])
            for key, drive in original.outsides.items()
            if not drive.logged
        ),
        default=0.0,
    )


def _largest_rescaled_change(original: Drive, changed: Drive) -> float:
    old, new, rises = np.diff(original.times), np.diff(changed.times), np.diff(original.values)
    # The fall and the rise of a dip that is cut out whole cancel.
    cut_out = np.flatnonzero(new < 2 * _REMNANT_SHARE * old)
    if cut_out.size:
        rises[cut_out] = rises[cut_out[0] : cut_out[-1] + 1].sum()
    rescaled = np.abs(new - old) > _LEAST_SHARE * old
    return float(np.abs(rises)[rescaled & (np.abs(rises) > LEVEL_KELVIN)].max(initial=0))


def _corners(drive: Drive, start: float, end: float) -> np.ndarray:
    return np.unique(np.append(drive.knots[0], [start, end]).clip(start, end))
