"""Reading a run's `outside` and `pressure`: a quantity, a table over time, or a column of either logger."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from jaxheat._core.errors import InputError
from jaxheat._core.quantity import Quantity
from jaxheat._core.units import ATMOSPHERE
from jaxheat._data import spikes
from jaxheat._data.columns import LOG_KEYS, Columns, open_log
from jaxheat._data.denoise import underlying_path
from jaxheat._description.drive import Drive, Logged
from jaxheat._logs.dates import ELAPSED
from jaxheat._spec import rules
from jaxheat._spec.section import Section, column_reference, is_list, pairs

_RULES = {"outside": rules.TEMPERATURE, "pressure": rules.PRESSURE}
_OFFSETS = {"outside": (rules.OFFSET, rules.DEFAULT_OFFSET), "pressure": (rules.PRESSURE_OFFSET, "0 Pa")}
_MOST_NOISE = {"outside": 0.3, "pressure": 5e6}  # any more is taken for signal


def read_drives(
    section: Section, columns: Columns | None, readings: np.ndarray | None, probe_delay: float, folder: Path
) -> tuple[Drive, Drive] | None:
    """The outside and the pressure, or None after a fault. `columns` is the run's own log."""
    read = partial(_read, section, columns, folder)
    outside = section.get("outside", partial(read, "outside"), required='"20 °C"')
    pressure = (
        section.get("pressure", partial(read, "pressure")) if "pressure" in section else _typed("pressure", section)
    )
    if outside is None or pressure is None:
        return None
    if isinstance(outside, Logged) and isinstance(pressure, Logged):
        outside, pressure = _sharing_a_clock(section, outside, pressure)
    if isinstance(pressure, Logged):
        if columns is None or readings is None:
            return None
        slack = probe_delay + spikes.delay(pressure.lag, pressure.shift)
        found = partial(spikes.in_pressure, slack=slack, probe_times=columns.times, probes=readings)
        pressure = _path(pressure, found, _MOST_NOISE["pressure"])
    if isinstance(outside, Logged):
        outside = _path(outside, partial(spikes.in_outside, lag=outside.lag, pressure=pressure), _MOST_NOISE["outside"])
    return outside, pressure


def _read(section: Section, columns: Columns | None, folder: Path, key: str, raw: Any) -> Drive | Logged | None:
    if not isinstance(raw, Mapping):
        return _typed(key, section, raw)
    table = Section(raw, section.path(key), section.faults, f"column offset lag log shift {LOG_KEYS}")
    column = table.get("column", column_reference, required='"Fluid"')
    offset = table.quantity("offset", _OFFSETS[key][0], table.path("offset"), default=_OFFSETS[key][1])
    lag = table.optional("lag", rules.LAG, table.path("lag"))
    if "log" not in section:
        raise InputError("a run without a log has no columns. Give a value, or a table over time.")
    for stray in {"shift", *LOG_KEYS.split()} & raw.keys() if "log" not in table else ():
        table.fault(stray, "this belongs to a second logger's file. Name that file in `log`, or remove this key.")
    source = open_log(table, folder, columns.units) if columns and "log" in table else columns
    if columns is None or source is None or column is None:
        return None
    name = (source.table.columns[source.table.find(column)].name or str(column)).replace("/", "_")
    if offset.defaulted:  # one probe serves every run that reads this column
        offset = replace(offset, name=f"{key}.{name}.offset")
    readings = source.readings(column, _RULES[key].kind, f"`{key}`")
    logged = Logged(name, source.times, readings, np.zeros(len(readings), bool), offset, lag, None)
    if source is columns:
        return logged
    columns.time_unit_assumed |= source.time_unit_assumed
    columns.files += source.files
    shift = table.quantity("shift", rules.SHIFT, table.path("shift"), default="0 s")
    logged = replace(logged, times=source.times + source.lead_over(columns, "shift" in table), shift=shift)
    _check_overlap(logged, source, columns)
    return logged


def _typed(key: str, section: Section, raw: Any = f"{ATMOSPHERE} Pa") -> Drive:
    rule, name = _RULES[key], section.path(key)
    if not is_list(raw):
        entry = rule.read(raw, name)
        return Drive(np.zeros(1), np.array([entry.value]), (entry,))
    rows = pairs(raw, f'[["0 s", "{rule.kind.example}"], ["90 s", "{rule.kind.example}"]]')
    knots = np.array([rules.TIME.exact(time) for time, _ in rows])
    if (np.diff(knots) < 0).any() or (knots[2:] == knots[:-2]).any():
        raise InputError("the table's times must rise. Put them in order, and give a time twice for a jump.")
    entries = tuple(rule.read(value, f"{name}.{i}") for i, (_, value) in enumerate(rows, 1))
    return Drive(knots, np.array([entry.value for entry in entries]), entries)


def _check_overlap(logged: Logged, source: Columns, own: Columns) -> None:
    assert logged.shift is not None
    first, last = logged.times[~np.isnan(logged.readings)][[0, -1]] - logged.shift.value
    if first >= own.times[-1] or last <= 0:
        zero = own.start if own.timeline.axis.style == ELAPSED else 0.0
        raise InputError(
            f"the times of the two logs do not overlap: {source.table.source} runs from {first + zero:g} s to "
            f"{last + zero:g} s, and {own.table.source} from {zero:g} s to {zero + own.times[-1]:g} s. "
            "Check the files and their units of time, or set `shift` to how far this logger's clock is ahead."
        )


def _sharing_a_clock(section: Section, outside: Logged, pressure: Logged) -> tuple[Logged, Logged]:
    """Two columns of one second logger have one shift, which either may state."""
    logs = [section.raw[key].get("log") for key in ("outside", "pressure")]
    same = logs[0] is logs[1] or (isinstance(logs[0], str | Path) and str(logs[0]) == str(logs[1]))
    if not same or outside.shift is None or pressure.shift is None:
        return outside, pressure
    stated = [each for each in (outside.shift, pressure.shift) if not each.defaulted] or [outside.shift]
    if replace(stated[0], name="") != replace(stated[-1], name=""):
        section.fault("pressure.shift", "`outside` gives the same logger another shift. State it once.")
    shift: Quantity = replace(stated[0], name=section.path("shift"))
    return replace(outside, shift=shift), replace(pressure, shift=shift)


def _path(logged: Logged, find_spikes: Callable[[np.ndarray, np.ndarray], np.ndarray], most_noise: float) -> Drive:
    logged = replace(logged, spikes=find_spikes(logged.times - logged.ahead, logged.readings))
    good = ~np.isnan(logged.readings) & ~logged.spikes
    rows = logged.times[good]
    times, values = underlying_path(rows, logged.readings[good], most_noise)
    if logged.lag is None or len(times) < 2:
        return Drive(times, values, logged=logged)
    # A lag is undone by adding the slope, which turns each corner within a row on either side of it.
    near = np.unique((np.searchsorted(rows, times)[:, None] + np.arange(-1, 2)).clip(0, len(rows) - 1))
    path = np.interp(rows, times, values)
    return Drive(rows[near], path[near], logged=logged, slopes=np.gradient(path, rows)[near])
