"""A log as an experiment sees it: times, and columns in SI units."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from pathlib import Path

import numpy as np

from jaxheat._experiment.readings.rises import Baseline
from jaxheat._runtime.units import TEMPERATURE, Kind, Unit


class Log(ABC):
    source: str  # its name in messages
    times: np.ndarray  # from its first row. Cut them short, and the readings are cut too
    zero = 0.0  # the time that it shows at its first row, if that is elapsed time
    units: Mapping[str, Unit] = {}  # as stated, by the name of their kind
    used_units: Mapping[str, Unit] = {}  # of the columns that were read, by the name of their kind
    # A second logger's file adds to these two.
    files: tuple[Path, ...] = ()
    time_unit_assumed = False

    @abstractmethod
    def heading(self, column: str | int) -> str:
        """A column's heading, without its unit."""

    @abstractmethod
    def readings(self, column: str | int, kind: Kind, use: str, scale: Unit | None = None) -> np.ndarray:
        """A column in SI units, with NaN where it is missing.

        `use` says what the column is for, in messages. A `scale` takes the place of the column's own unit.
        """

    def probe(self, column: str | int, use: str, baseline: Baseline) -> np.ndarray:
        """A sensor's temperatures."""
        return self.readings(column, TEMPERATURE, use)

    @abstractmethod
    def lead_over(self, main: "Log", shifted: bool) -> float:
        """The time of this second logger's first row, counted from the main log's."""


class StoredLog(Log):
    """A log as a result stores it: in SI units, under headings like "Bath [K]", with the run's own time first."""

    source = "result.nc"

    def __init__(self, columns: Mapping[str, np.ndarray]) -> None:
        self._headings, self._columns = list(columns), list(columns.values())
        self.times = self._columns[0]

    def heading(self, column: str | int) -> str:
        return self._headings[int(column) - 1].rpartition(" [")[0]

    def readings(self, column: str | int, kind: Kind, use: str, scale: Unit | None = None) -> np.ndarray:
        return self._columns[int(column) - 1]

    def lead_over(self, main: Log, shifted: bool) -> float:
        return 0.0
