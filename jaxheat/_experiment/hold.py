"""A schedule's hold: its longest plateau at the peak pressure, or else at the hottest outside temperature."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from jaxheat._experiment.description import Run
from jaxheat._experiment.drive import TRANSDUCER_NOISE, Drive

_SAG, _KELVIN = 0.02, 0.5  # a plateau may be this share below the peak pressure, or this far below the hottest
_LEAST_SHARE = 0.1  # of a hold: a shorter rest of the outside is a pause, and a smaller change of pace is none


class Hold(NamedTuple):
    drive: str  # "pressure" or "outside"
    start: float
    end: float

    @property
    def length(self) -> float:
        return self.end - self.start


def longest_plateau(drive: Drive, duration: float, level: float) -> tuple[float, float] | None:
    """When the drive's longest stay at `level` or above begins and ends."""
    corners = _corners(drive, 0.0, duration)
    high = np.minimum(drive.at(corners[:-1]), drive.before(corners[1:])) >= level
    stays = corners[np.flatnonzero(np.diff(high, prepend=False, append=False))].reshape(-1, 2).tolist()
    return max(((start, end) for start, end in stays), key=lambda stay: stay[1] - stay[0], default=None)


def find_hold(run: Run) -> Hold | None:
    """None if there is no plateau, or if a drive is a log, which is no schedule to be changed."""
    if any(drive.logged for drive in run.drives.values()):
        return None
    # A retort's few bars are not what it holds.
    name = "pressure" if np.ptp(run.pressure.during(run.duration)) > TRANSDUCER_NOISE else "outside"
    peak = run.drives[name].during(run.duration).max()
    stay = longest_plateau(run.drives[name], run.duration, peak - (_SAG * peak if name == "pressure" else _KELVIN))
    return Hold(name, *stay) if stay else None


def with_hold(run: Run, hold: Hold, length: float) -> Run:
    """Later events shift with the hold's end. The change falls where the outside has settled.

    A vessel's fluid cools no slower in a longer hold, and stretching its warm start would overstate the kill.
    """
    corners = _corners(run.outside, hold.start, hold.end)
    spans = np.diff(corners)
    rises = np.abs(run.outside.before(corners[1:]) - run.outside.at(corners[:-1]))
    settled = np.flatnonzero((rises <= _KELVIN) & (spans >= _LEAST_SHARE * hold.length))
    elastic = settled[-1] if len(settled) else -1
    spans[elastic] = max(spans[elastic] + length - hold.length, 1e-3 * spans[elastic])
    within = np.append(0, np.cumsum(spans))
    within *= length / within[-1]  # where that stretch is too short to take a cut, the others share it

    def moved(times: np.ndarray) -> np.ndarray:
        return np.interp(times, corners, within) + np.minimum(times, hold.start) + (times - hold.end).clip(0)

    outside, pressure = (replace(drive, times=moved(drive.times)) for drive in (run.outside, run.pressure))
    return replace(run, times=moved(run.times[[0, -1]]), outside=outside, pressure=pressure)


def repaced(stated: Run, changed: Run) -> float:
    """The largest change of the outside, in kelvin, that `with_hold` has had to make slower or quicker. Else 0."""
    old, new, rises = np.diff(stated.outside.times), np.diff(changed.outside.times), np.diff(stated.outside.values)
    return float(np.abs(rises)[(np.abs(new - old) > _LEAST_SHARE * old) & (np.abs(rises) > _KELVIN)].max(initial=0))


def _corners(drive: Drive, start: float, end: float) -> np.ndarray:
    return np.unique(np.append(drive.knots[0], [start, end]).clip(start, end))
