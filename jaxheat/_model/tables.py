"""A stated outside or heat transfer coefficient on a finer table, to which a rival description adds deviations.

The fit's own solver takes those deviations (`stray`) as zeros, so that such rivals compile nothing.
"""

from typing import NamedTuple

import numpy as np

from jaxheat._experiment.description.drive import Drive
from jaxheat._experiment.description.run import Run
from jaxheat._runtime.padding import padded_size

# The added times, as shares of the run: closer together at first, when the temperatures change fastest.
_EARLY = np.geomspace(1 / 256, 1 / 8, 11)
_EVEN = np.arange(5, 33) / 32


class FineTable(NamedTuple):
    number: int  # of its run, from 1
    run: Run
    key: str
    times: np.ndarray  # they include the stated times, so the stated jumps are kept
    weights: np.ndarray  # [stated row, time]: linear interpolation

    @property
    def stated(self) -> Drive:
        return self.run.drives[self.key]

    @property
    def stray(self) -> str:
        """The name of the deviations that are added to it. They are padded to `size`."""
        return f"stray of {self.key} in run {self.number}"

    @property
    def size(self) -> int:
        return padded_size(len(self.times))

    @property
    def shares(self) -> np.ndarray:
        """The times, as shares of the run."""
        return self.times / self.run.duration


def fine_tables(run: Run, number: int) -> dict[str, FineTable]:
    """The fine table of each stated outside and h in run `number`, by the drive's key."""
    tables = {}
    for key, drive in (run.outsides | run.transfers).items():
        if drive.entries:
            added = np.setdiff1d(run.duration * np.concatenate([[0], _EARLY, _EVEN]), drive.times)
            if key in run.transfers and (turn := turning_time(run)) and len(drive.times) == 1:
                added = np.append(np.setdiff1d(added, turn), [turn, turn])  # room for a jump
            times, units = np.append(drive.times, added), np.eye(len(drive.times))
            weights = np.hstack([units, [np.interp(added, drive.times, unit) for unit in units]])
            order = np.argsort(times, kind="stable")
            tables[key] = FineTable(number, run, key, times[order], weights[:, order])
    return tables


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
