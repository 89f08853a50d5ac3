"""A schedule's hold: its longest plateau at the peak pressure, or else at the hottest outside temperature."""

from dataclasses import replace
from itertools import groupby, pairwise
from typing import NamedTuple

import numpy as np

from jaxheat._experiment.description import Run

_SAG, _KELVIN = 0.02, 0.5  # a plateau may be this share below the peak pressure, or this far below the hottest


class Hold(NamedTuple):
    drive: str  # "pressure" or "outside"
    start: float
    end: float

    @property
    def length(self) -> float:
        return self.end - self.start


def find_hold(run: Run) -> Hold | None:
    """None if there is no plateau, or if a drive is a log, which is no schedule to be changed."""
    if any(drive.logged for drive in run.drives.values()):
        return None
    name = "pressure" if run.pressure_changes else "outside"
    drive = run.drives[name]
    peak = drive.during(run.duration).max()
    level = peak - (_SAG * peak if name == "pressure" else _KELVIN)
    stretches = pairwise(np.unique(np.append(drive.times, [0, run.duration]).clip(0, run.duration)).tolist())
    groups = groupby(stretches, lambda ends: min(drive.at(ends[0]), drive.before(ends[1])) >= level)
    plateaus = [list(group) for high, group in groups if high]
    return max((Hold(name, each[0][0], each[-1][1]) for each in plateaus), key=lambda h: h.length, default=None)


def with_hold(run: Run, hold: Hold, length: float) -> Run:
    """Later events shift with the hold's end, and those within it keep their share of it."""

    def moved(times: np.ndarray) -> np.ndarray:
        return np.interp(times, hold[1:], [0, length]) + np.minimum(times, hold.start) + (times - hold.end).clip(0)

    outside, pressure = (replace(drive, times=moved(drive.times)) for drive in (run.outside, run.pressure))
    return replace(run, times=moved(run.times[[0, -1]]), outside=outside, pressure=pressure)
