"""A typed outside or heat transfer coefficient as a finer table, from which a rival description may stray.

The fit's own solver takes the strays, as zeros, so that such rivals compile nothing.
"""

from typing import NamedTuple

import numpy as np

from jaxheat._experiment.description.description import Run
from jaxheat._experiment.description.drive import Drive
from jaxheat._runtime.padding import bucket

_EARLY, _EVEN = np.geomspace(1 / 256, 1 / 8, 11), np.arange(5, 33) / 32  # as shares of the run


class FineTable(NamedTuple):
    number: int  # of its run, from 1
    run: Run
    key: str
    times: np.ndarray  # with the stated ones, so with their jumps
    weights: np.ndarray  # [stated row, time]

    @property
    def stated(self) -> Drive:
        return self.run.drives[self.key]

    @property
    def stray(self) -> str:
        """The name of what is added to it. That is padded to `size`."""
        return f"stray of {self.key} in run {self.number}"

    @property
    def size(self) -> int:
        return bucket(len(self.times))

    @property
    def shares(self) -> np.ndarray:
        """The times, as shares of the run."""
        return self.times / self.run.duration


def fine_tables(run: Run, number: int) -> dict[str, FineTable]:
    """By key."""
    found = {}
    for key, drive in (run.outsides | run.transfers).items():
        if drive.entries:
            more = np.setdiff1d(run.duration * np.concatenate([[0], _EARLY, _EVEN]), drive.times)
            if key in run.transfers and (turn := turning_time(run)) and len(drive.times) == 1:
                more = np.append(np.setdiff1d(more, turn), [turn, turn])  # room for a jump
            times, units = np.append(drive.times, more), np.eye(len(drive.times))
            weights = np.hstack([units, [np.interp(more, drive.times, each) for each in units]])
            order = np.argsort(times, kind="stable")
            found[key] = FineTable(number, run, key, times[order], weights[:, order])
    return found


def turning_time(run: Run) -> float | None:
    """When the outside turns from heating the sample to cooling it, or back."""
    for outside in run.outsides.values():
        times, values = outside.knots
        gaps = values - run.initial_temperature.value
        away = gaps * np.sign(gaps[np.abs(gaps).argmax()])
        fallen = np.flatnonzero((np.arange(len(away)) > away.argmax()) & (away < away.max() / 2))
        if len(fallen) and 0 < (time := float(times[fallen[0] - 1])) < run.duration:
            return time
    return None
