"""A log's columns as times, temperatures and pressures in SI units."""

import os
from collections.abc import Mapping
from functools import partial
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from jaxheat._core.errors import InputError
from jaxheat._core.units import PRESSURE, TEMPERATURE, TIME, Kind, Unit, find_unit
from jaxheat._description.drive import TRANSDUCER_NOISE
from jaxheat._logs.arrays import from_arrays
from jaxheat._logs.read import read_log
from jaxheat._logs.table import DATE_ORDERS, DECIMAL_MARKS, Options, Table
from jaxheat._logs.timeline import lead, read_timeline, warn_of_own_time
from jaxheat._spec.section import Section, column_reference

LOG_KEYS = "time units sheet date_order decimal"  # these say how to read a `log`
_LOWEST = {TEMPERATURE: 0.0, PRESSURE: -5 * TRANSDUCER_NOISE}


def open_log(section: Section, folder: Path, fallback: Mapping[str, Unit] | None = None) -> "Columns | None":
    """The section's `log`, read as its `LOG_KEYS` say, or None after a fault."""
    options = Options(
        section.get("sheet", _sheet),
        section.word("date_order", DATE_ORDERS) if "date_order" in section else None,
        section.word("decimal", DECIMAL_MARKS) if "decimal" in section else None,
    )
    table, units = section.get("log", partial(_read_table, folder=folder, options=options)), _read_units(section)
    if table is None or units is None:
        return None
    try:
        return Columns(
            table, column_reference(section.raw["time"]) if "time" in section else None, units, fallback or {}
        )
    except InputError as error:
        section.fault("time" if "time" in section else "log", str(error))
        return None


def _sheet(raw: Any) -> str | int:
    if isinstance(raw, bool) or not isinstance(raw, str | int):
        raise InputError(f"{raw!r} is not a sheet. Give its name in quotes, or its number counted from 1.")
    return raw


def _read_table(raw: Any, folder: Path, options: Options) -> Table:
    if isinstance(raw, str | PathLike):
        # An experiment that was written on Windows works anywhere.
        path = folder / raw
        return read_log(path if os.path.lexists(path) else folder / str(raw).replace("\\", "/"), options)
    if hasattr(raw, "items") or hasattr(raw, "__array__"):
        return from_arrays(raw, "the log", options)
    raise InputError('this must be a file\'s name in quotes, like "log.csv", a DataFrame, or a mapping of arrays.')


def _read_units(section: Section) -> dict[str, Unit] | None:
    kinds = {kind.name: kind for kind in (TIME, TEMPERATURE, PRESSURE)}
    table = Section(section.raw.get("units", {}), section.path("units"), section.faults, " ".join(kinds))
    found = {name: table.get(name, partial(read_unit, kind=kind)) for name, kind in kinds.items() if name in table}
    return None if None in found.values() else {name: unit for name, unit in found.items() if unit}


def read_unit(raw: Any, kind: Kind) -> Unit:
    unit = find_unit(str(raw), kind)
    if unit is None:
        raise InputError(f'"{raw}" is not a unit of {kind.name}. Write it like "{kind.example.split()[-1]}".')
    return unit


class Columns:
    """Reads one log, as far as `times` go. Units are by the name of their kind; `fallback` ones yield to the log's."""

    def __init__(
        self, table: Table, time: str | int | None, units: Mapping[str, Unit], fallback: Mapping[str, Unit]
    ) -> None:
        self.timeline = read_timeline(table, time, units.get(TIME.name), fallback.get(TIME.name))
        self.table, self.units, self._fallback = self.timeline.table, units, fallback
        self.start, self.times = self.timeline.start, self.timeline.times
        # A second logger's file adds to these two.
        self.time_unit_assumed = self.timeline.axis.assumed
        self.files: tuple[Path, ...] = (table.file,) if table.file else ()
        self._uses = dict.fromkeys(self.timeline.axis.columns, "the time")

    def lead_over(self, main: "Columns", shifted: bool) -> float:
        """The time of this second logger's first row, counted from the main log's."""
        found = lead(self.timeline, main.timeline)
        if found is not None:
            return found
        if not shifted:
            raise InputError(
                f"{self.table.source} has {self.timeline.axis.style} and {main.table.source} has "
                f"{main.timeline.axis.style}, which cannot be compared. Set `shift` to how much earlier this logger "
                'started, like shift = "0 s". Both then count from their first rows.'
            )
        return 0.0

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
        warn_of_own_time(self.timeline, index)
        count = len(self.times)
        every = table.numbers(index, thermal=kind == TEMPERATURE) * unit.factor + unit.zero
        values = every[: self.timeline.rows_for(count)]
        if np.isnan(values).all():
            raise InputError(f"{table.source}: {table.label(index)} has no readings. Choose another column.")
        if (values <= _LOWEST[kind]).any():
            row = int((values <= _LOWEST[kind]).argmax())
            raise InputError(
                f"{table.place(row, index)}: {table.label(index)} holds an impossible {kind.name}, "
                f"{values[row]:g} {kind.si}. Check the unit, or empty the cell if the reading is missing."
            )
        return self.timeline.per_time(every)[:count]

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
