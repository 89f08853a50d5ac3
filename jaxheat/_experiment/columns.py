"""A log's columns as times, temperatures and pressures in SI units."""

import re
from collections.abc import Mapping
from functools import partial
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from jaxheat._errors import InputError
from jaxheat._experiment.drive import TRANSDUCER_NOISE
from jaxheat._experiment.section import Section, column_reference
from jaxheat._logs.delimited import read_delimited
from jaxheat._logs.table import Table, from_arrays
from jaxheat._units import PRESSURE, TEMPERATURE, TIME, Kind, Unit, find_unit

_TIME_NAME = re.compile(r"t|(.*\W)?(time|elapsed|zeit|temps|tiempo)(\W.*)?", re.I)
_LOWEST = {TEMPERATURE: 0.0, PRESSURE: -5 * TRANSDUCER_NOISE}


def open_log(section: Section, folder: Path, fallback: Mapping[str, Unit] | None = None) -> "Columns | None":
    """The section's `log`, with its `time` and `units`, or None after a fault."""
    table, units = section.get("log", partial(_read_table, folder=folder)), _read_units(section)
    if table is None or units is None:
        return None
    try:
        return Columns(
            table, column_reference(section.raw["time"]) if "time" in section else None, units, fallback or {}
        )
    except InputError as error:
        section.fault("time" if "time" in section else "log", str(error))
        return None


def _read_table(raw: Any, folder: Path) -> Table:
    if isinstance(raw, str | PathLike):
        return read_delimited(folder / raw)
    if hasattr(raw, "items"):
        return from_arrays(raw, "the log")
    raise InputError('this must be a file\'s name in quotes, like "log.csv", or a mapping of arrays.')


def _read_units(section: Section) -> dict[str, Unit] | None:
    kinds = {kind.name: kind for kind in (TIME, TEMPERATURE, PRESSURE)}
    table = Section(section.raw.get("units", {}), section.path("units"), section.faults, " ".join(kinds))
    found = {}
    for name, kind in kinds.items():
        if name in table:
            unit = find_unit(str(table.raw[name]), kind)
            if unit is None:
                example = kind.example.split()[-1]
                table.fault(name, f'"{table.raw[name]}" is not a unit of {name}. Write it like "{example}".')
                return None
            found[name] = unit
    return found


class Columns:
    """Reads one log, as far as `times` go. Units are by the name of their kind; `fallback` ones yield to the log's."""

    def __init__(
        self, table: Table, time: str | int | None, units: Mapping[str, Unit], fallback: Mapping[str, Unit]
    ) -> None:
        self.table, self.units, self._fallback = table, units, fallback
        self.time_unit_assumed = False
        self._uses: dict[int, str] = {}
        self.start, self.times = self._read_times(time)

    def _read_times(self, column: str | int | None) -> tuple[float, np.ndarray]:
        """The first row's time, and the seconds since it."""
        table = self.table
        index = self._time_column() if column is None else table.find(column)
        self._uses[index] = "the time"
        values = table.numbers(index)
        unit = self._unit(index, TIME)
        if unit is None and re.search(r"[\[(]", table.columns[index].name):
            raise self._no_unit(index, TIME, "s")
        self.time_unit_assumed = unit is None
        if len(values) < 2:
            raise InputError(f"{table.source} has fewer than two rows of readings. Give the whole log.")
        if np.isnan(values).any():
            row = int(np.isnan(values).argmax())
            raise InputError(f"{table.place(row)}: the time is missing. Fill it in, or delete the row.")
        if (np.diff(values) <= 0).any():
            row = int((np.diff(values) <= 0).argmax()) + 1
            cause = "repeats" if values[row] == values[row - 1] else "runs backwards"
            raise InputError(
                f"{table.place(row)}: time {cause} in {table.label(index)}, from {values[row - 1]:g} to "
                f"{values[row]:g}. Correct the row, or set `time` to the right column."
            )
        factor = unit.factor if unit else 1.0
        return float(values[0]) * factor, (values - values[0]) * factor

    def readings(self, column: str | int, kind: Kind, use: str) -> np.ndarray:
        table = self.table
        index = table.find(column)
        if self._uses.setdefault(index, use) != use:
            raise InputError(
                f"{table.source}: {table.label(index)} is both {self._uses[index]} and {use}. Give each its own column."
            )
        unit = self._unit(index, kind)
        if unit is None:
            raise self._no_unit(index, kind, kind.example.split()[-1])
        values = table.numbers(index)[: len(self.times)] * unit.factor + unit.zero
        if np.isnan(values).all():
            raise InputError(f"{table.source}: {table.label(index)} has no readings. Choose another column.")
        if (values <= _LOWEST[kind]).any():
            row = int((values <= _LOWEST[kind]).argmax())
            raise InputError(
                f"{table.place(row)}: {table.label(index)} holds an impossible {kind.name}, "
                f"{values[row]:g} {kind.si}. Check the unit, or empty the cell if the reading is missing."
            )
        return values

    def _time_column(self) -> int:
        columns = self.table.columns
        by_unit = [i for i, column in enumerate(columns) if find_unit(column.unit, TIME)]
        by_name = [i for i, c in enumerate(columns) if _TIME_NAME.fullmatch(c.name) and not c.unit]
        found = [i for i in by_unit if _TIME_NAME.fullmatch(columns[i].name)] or by_unit or by_name
        if len(found) == 1:
            return found[0]
        if not any(column.name for column in columns):
            return 0
        raise InputError(
            f"{self.table.source}: cannot tell which column is the time. Set `time` to one of "
            + ", ".join(f'"{column.name}"' for column in columns)
            + "."
        )

    def _unit(self, index: int, kind: Kind) -> Unit | None:
        spelling, given = self.table.columns[index].unit, self.units.get(kind.name)
        if not spelling:
            return given or self._fallback.get(kind.name)
        unit = find_unit(spelling, kind)
        place = f"{self.table.source}: {self.table.label(index)} is in {spelling}"
        if unit is None:
            raise InputError(f"{place}, which is not a unit of {kind.name}. Choose another column.")
        if given is not None and given != unit:
            raise InputError(f"{place}, but `units` gives another unit of {kind.name}. Correct one of them.")
        return unit

    def _no_unit(self, index: int, kind: Kind, example: str) -> InputError:
        return InputError(
            f"{self.table.source}: {self.table.label(index)} has no known unit, and none is guessed. "
            f'Add it to the run, like units = {{ {kind.name} = "{example}" }}.'
        )
