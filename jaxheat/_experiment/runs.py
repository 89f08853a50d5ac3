"""One `[[run]]`: its times, its readings, and what drives it."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from jaxheat import _units as units
from jaxheat._errors import InputError
from jaxheat._experiment import rules
from jaxheat._experiment.columns import Columns
from jaxheat._experiment.description import Drive, Run, Sensor
from jaxheat._experiment.quantity import Quantity
from jaxheat._experiment.section import Section, column_reference, is_list, pairs
from jaxheat._logs.delimited import read_delimited
from jaxheat._logs.table import Table, from_arrays

KEYS = "log time units initial_temperature outside pressure duration interval"
PLANNED = "ignore_before ignore_after sensors positions heat_transfer radius thickness length size"
_MOST_PLANNED_READINGS = 1_000_000


def read_run(section: Section, sensors: Sequence[Sensor], folder: Path) -> Run | None:
    """The run, or None if it has a fault."""
    earlier_faults = len(section.faults.lines)
    columns = readings = None
    if "log" in section:
        for key in ("duration", "interval"):
            if key in section:
                section.fault(key, "a run with a log takes its times from the log. Remove one of the two.")
        table = section.get("log", partial(_read_log, folder=folder))
        stated_units = _read_units(section)
        columns = Columns(table, stated_units) if table and stated_units is not None else None
        times = _logged_times(section, columns) if columns else None
        if columns and times is not None:
            readings = _read_sensors(section, columns, sensors)
    else:
        times = _planned_times(section)
    drive = partial(_read_drive, section, columns=columns, times=times)
    outside = section.get("outside", partial(drive, "outside"), required='"20 °C"')
    pressure = section.get("pressure", partial(drive, "pressure")) or drive("pressure", f"{units.ATMOSPHERE} Pa")
    initial = _initial_temperature(section, readings, sensors)
    if len(section.faults.lines) > earlier_faults or times is None or outside is None or pressure is None:
        return None
    if columns is None:
        return Run(times, None, initial, outside, pressure)
    return Run(times, readings, initial, outside, pressure, columns.table.source, columns.time_unit_assumed)


def _read_log(raw: Any, folder: Path) -> Table:
    if isinstance(raw, str | PathLike):
        return read_delimited(folder / raw)
    if hasattr(raw, "items"):
        return from_arrays(raw, "the log")
    raise InputError('this must be a file\'s name in quotes, like "log.csv", or a mapping of arrays.')


def _read_units(section: Section) -> dict[str, units.Unit] | None:
    kinds = {kind.name: kind for kind in (units.TIME, units.TEMPERATURE, units.PRESSURE)}
    table = Section(section.raw.get("units", {}), section.path("units"), section.faults, " ".join(kinds))
    found = {}
    for name, kind in kinds.items():
        if name in table:
            unit = units.find_unit(str(table.raw[name]), kind)
            if unit is None:
                example = kind.example.split()[-1]
                table.fault(name, f'"{table.raw[name]}" is not a unit of {name}. Write it like "{example}".')
                return None
            found[name] = unit
    return found


def _logged_times(section: Section, columns: Columns) -> np.ndarray | None:
    try:
        return columns.times(column_reference(section.raw["time"]) if "time" in section else None)
    except InputError as error:
        section.fault("time" if "time" in section else "log", str(error))
        return None


def _planned_times(section: Section) -> np.ndarray | None:
    if "duration" not in section:
        section.fault("log", 'a run needs a log, like log = "log.csv", or else `duration` and `interval`.')
        return None
    duration = section.get("duration", rules.DURATION.exact)
    interval = section.get("interval", rules.DURATION.exact, required='"1 s"')
    if duration is None or interval is None:
        return None
    # The slack keeps the last reading when `interval` was rounded as it was typed.
    count = duration / interval + 1e-3
    if not 1 <= count <= _MOST_PLANNED_READINGS + 1:
        section.fault("interval", f"it must fit into `duration` 1 to {_MOST_PLANNED_READINGS} times. Check both units.")
        return None
    return np.minimum(interval * np.arange(int(count) + 1), duration)


def _read_sensors(section: Section, columns: Columns, sensors: Sequence[Sensor]) -> np.ndarray | None:
    found = []
    for sensor in sensors:
        try:
            found.append(columns.readings(sensor.column, units.TEMPERATURE, f'sensor "{sensor.name}"'))
        except InputError as error:
            section.faults.add(f"sensor.{sensor.name}.column", str(error))
    return np.stack(found, axis=1) if found and len(found) == len(sensors) else None


def _read_drive(
    section: Section, key: str, raw: Any, *, columns: Columns | None, times: np.ndarray | None
) -> Drive | None:
    rule = rules.TEMPERATURE if key == "outside" else rules.PRESSURE
    name = section.path(key)
    if isinstance(raw, Mapping):
        table = Section(raw, name, section.faults, "column offset", "lag log shift")
        column = table.get("column", column_reference, required='"Fluid"')
        offset_rule, default = (rules.OFFSET, rules.DEFAULT_OFFSET)
        if key == "pressure":
            offset_rule, default = (rules.PRESSURE_OFFSET, "0 Pa")
        offset = table.quantity("offset", offset_rule, f"{name}.offset", default=default)
        if "log" not in section:
            raise InputError("a run without a log has no columns. Give a value, or a table over time.")
        if columns is None or times is None or column is None:
            return None
        if offset.defaulted:  # one probe serves every run that reads this column
            probe = columns.table.columns[columns.table.find(column)].name or str(column)
            offset = replace(offset, name=f"{key}.{probe.replace('/', '_')}.offset")
        values = columns.readings(column, rule.kind, f"`{key}`")
        return Drive(times[~np.isnan(values)], values[~np.isnan(values)], offset=offset)
    if not is_list(raw):
        entry = rule.read(raw, name)
        return Drive(np.zeros(1), np.array([entry.value]), (entry,))
    rows = pairs(raw, f'[["0 s", "{rule.kind.example}"], ["90 s", "{rule.kind.example}"]]')
    knots = np.array([rules.TIME.exact(time) for time, _ in rows])
    if (np.diff(knots) < 0).any() or (knots[2:] == knots[:-2]).any():
        raise InputError("the table's times must rise. Put them in order, and give a time twice for a jump.")
    entries = tuple(rule.read(value, f"{name}.{i}") for i, (_, value) in enumerate(rows, 1))
    return Drive(knots, np.array([entry.value for entry in entries]), entries)


def _initial_temperature(section: Section, readings: np.ndarray | None, sensors: Sequence[Sensor]) -> Quantity:
    rule, name = rules.TEMPERATURE, section.path("initial_temperature")
    if readings is not None:
        # Outer probes may have felt the bath by their first reading.
        innermost = readings[:, np.argmin([sensor.position.value for sensor in sensors])]
        rule = rule._replace(median=float(innermost[~np.isnan(innermost)][0]), scale=rules.INITIAL_TEMPERATURE_SD)
    return section.quantity("initial_temperature", rule, name, default="unknown" if "log" in section else "")
