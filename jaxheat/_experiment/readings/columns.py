"""A log's columns as times, temperatures and pressures in SI units."""

import os
from collections.abc import Mapping
from os import PathLike
from pathlib import Path

import numpy as np

from jaxheat._experiment.description.drive import TRANSDUCER_NOISE
from jaxheat._experiment.readings.log import Log, StoredLog
from jaxheat._experiment.readings.rises import Baseline, zero_of
from jaxheat._experiment.schema.sections import WithLog
from jaxheat._logs.arrays import from_arrays
from jaxheat._logs.dates import ELAPSED
from jaxheat._logs.read import read_log
from jaxheat._logs.table import ReadOptions, Table
from jaxheat._logs.timeline import read_timeline, start_offset, warn_of_own_time
from jaxheat._runtime.errors import Faults, InputError
from jaxheat._runtime.units import HEAT_FLUX, POWER, PRESSURE, TEMPERATURE, TIME, Kind, Unit, find_unit

_LOWEST = {TEMPERATURE: 0.0, PRESSURE: -5 * TRANSDUCER_NOISE, HEAT_FLUX: -np.inf, POWER: -np.inf}  # in SI
_UNIT_KEYS = {HEAT_FLUX: "flux", POWER: "power"}  # in `units`, where that is not the kind's name


def open_log(keys: WithLog, folder: Path, faults: Faults, fallback: Mapping[str, Unit]) -> Log | None:
    """The section's `log`, read as its other keys say, or None after a fault."""
    if isinstance(keys.log, StoredLog):
        return keys.log
    units = {name: unit for name, unit in keys.units or () if unit}
    with faults.at(keys.path("log")):
        table = _read_table(keys.log, folder, ReadOptions(*(getattr(keys, key) for key in ReadOptions._fields)))
        with faults.at(keys.path("time" if "time" in keys else "log")):
            return Columns(table, keys.time, units, fallback)
    return None


def _read_table(raw: object, folder: Path, options: ReadOptions) -> Table:
    if not isinstance(raw, str | PathLike):
        return from_arrays(raw, "the log", options)
    path = folder / raw  # an experiment that was written on Windows works anywhere
    return read_log(path if os.path.lexists(path) else folder / str(raw).replace("\\", "/"), options)


class Columns(Log):
    """A log that is read from a table.

    Units are by the name of their kind. A `fallback` unit serves only where the log and `units` give none.
    """

    def __init__(
        self, table: Table, time: str | int | None, units: Mapping[str, Unit], fallback: Mapping[str, Unit]
    ) -> None:
        self.timeline = read_timeline(table, time, units.get(TIME.name), fallback.get(TIME.name))
        self.table, self.units, self._fallback = self.timeline.table, units, fallback
        self.source, self.times = self.table.source, self.timeline.times
        self.zero = self.timeline.start if self.timeline.axis.style == ELAPSED else 0.0
        self.time_unit_assumed = self.timeline.axis.assumed
        self.files = (table.file,) if table.file else ()
        self._uses = dict.fromkeys(self.timeline.axis.columns, "the time")
        time_unit = find_unit(self.table.columns[self.timeline.axis.columns[0]].unit, TIME) or units.get(TIME.name)
        self.used_units = {TIME.name: time_unit} if time_unit else {}

    def heading(self, column: str | int) -> str:
        return self.table.columns[self.table.find(column)].name

    def lead_over(self, main: Log, shifted: bool) -> float:
        assert isinstance(main, Columns)
        seconds = start_offset(self.timeline, main.timeline)
        if seconds is not None:
            return seconds
        if not shifted:
            raise InputError(
                f"{self.table.source} has {self.timeline.axis.style} and {main.table.source} has "
                f"{main.timeline.axis.style}, which cannot be compared. Set `shift` to how much earlier this logger "
                'started, like shift = "0 s". Both then count from their first rows.'
            )
        return 0.0

    def probe(self, column: str | int, use: str, baseline: Baseline) -> np.ndarray:
        table, index = self.table, self.table.find(column)
        self._claim(index, use)
        if (unit := self._unit(index, TEMPERATURE)) is None:
            raise self._no_unit(index, TEMPERATURE)
        values, place = table.numbers(index, thermal=True), f"{table.source}: {table.label(index)}"
        zero = zero_of(table.columns[index].name, values, unit, baseline, place)
        self.used_units = {TEMPERATURE.name: unit, **self.used_units}
        return self._in_si(index, values, TEMPERATURE, unit._replace(zero=zero))

    def readings(self, column: str | int, kind: Kind, use: str, scale: Unit | None = None) -> np.ndarray:
        index = self.table.find(column)
        self._claim(index, use)
        if (unit := scale or self._unit(index, kind)) is None:
            raise self._no_unit(index, kind)
        if scale is None:
            self.used_units = {kind.name: unit, **self.used_units}
        return self._in_si(index, self.table.numbers(index, thermal=kind == TEMPERATURE and not scale), kind, unit)

    def _claim(self, index: int, use: str) -> None:
        """Record what a column is used for, and refuse a second use."""
        if self._uses.setdefault(index, use) != use:
            raise InputError(
                f"{self.table.source}: {self.table.label(index)} is both {self._uses[index]} and {use}. "
                "Give each its own column."
            )

    def _in_si(self, index: int, numbers: np.ndarray, kind: Kind, unit: Unit) -> np.ndarray:
        warn_of_own_time(self.timeline, index)
        table, count = self.table, len(self.times)
        all_rows = numbers * unit.factor + unit.zero
        values = all_rows[: self.timeline.rows_for(count)]
        if np.isnan(values).all():
            raise InputError(f"{table.source}: {table.label(index)} has no readings. Choose another column.")
        if (values <= _LOWEST[kind]).any():
            row = int((values <= _LOWEST[kind]).argmax())
            raise InputError(
                f"{table.place(row, index)}: {table.label(index)} holds an impossible {kind.name}, "
                f"{values[row]:g} {kind.si}. Check the unit, or empty the cell if the reading is missing."
            )
        return self.timeline.per_time(all_rows)[:count]

    def _unit(self, index: int, kind: Kind) -> Unit | None:
        key = _UNIT_KEYS.get(kind, kind.name)
        spelling, given = self.table.columns[index].unit, self.units.get(key)
        if not spelling:
            return given or self._fallback.get(key)
        unit = find_unit(spelling, kind)
        place = f"{self.table.source}: {self.table.label(index)} is in {spelling}"
        if unit is None:
            raise InputError(
                f"{place}, which is not a unit of {kind.name}. Choose another column, or give a drive's `scale`."
            )
        if given is not None and given != unit:
            raise InputError(f"{place}, but `units` gives another unit of {kind.name}. Correct one of them.")
        return unit

    def _no_unit(self, index: int, kind: Kind) -> InputError:
        return InputError(
            f"{self.table.source}: {self.table.label(index)} has no known unit, and none is guessed. "
            f'Add it to the run, like units = {{ {_UNIT_KEYS.get(kind, kind.name)} = "{kind.example.split()[-1]}" }}.'
        )
