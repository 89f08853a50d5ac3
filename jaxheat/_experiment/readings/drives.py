"""Reading a run's drives: each a quantity, a table over time, or a column of either logger."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np

from jaxheat._experiment.description.drive import Drive, Logged
from jaxheat._experiment.readings import spikes
from jaxheat._experiment.readings.columns import open_log
from jaxheat._experiment.readings.denoise import underlying_path
from jaxheat._experiment.readings.log import Log
from jaxheat._experiment.schema import rules
from jaxheat._experiment.schema import sections as schema
from jaxheat._experiment.schema.syntax import QuantityTable
from jaxheat._runtime import units
from jaxheat._runtime.errors import Faults
from jaxheat._runtime.quantity import Quantity
from jaxheat._runtime.quantity import stated as stated_quantity

_SWITCHED_NOISE = 0.02  # of its span: the most noise in a flux or a power


class _Column(NamedTuple):
    kind: units.Kind
    offset: rules.Rule
    default_offset: str


_COLUMNS = {
    "outside": _Column(units.TEMPERATURE, rules.OFFSET, rules.DEFAULT_OFFSET),
    "pressure": _Column(units.PRESSURE, rules.PRESSURE_OFFSET, "0 Pa"),
    "flux": _Column(units.HEAT_FLUX, rules.HEAT_FLUX, "0"),
    "power": _Column(units.POWER, rules.POWER_OFFSET, "0"),
}
_MOST_NOISE = {"outside": 0.3, "pressure": 5e6}  # any more is taken for signal


def read_drives(
    run: schema.Run,
    keys: Sequence[str],
    log: Log | None,
    readings: np.ndarray | None,
    probe_delay: float,
    typical_lag: Quantity | None,
    folder: Path,
    faults: Faults,
) -> dict[str, Drive] | None:
    """Those with these `keys`, which include the pressure, or None if one cannot be read. `log` is the run's own."""
    read = {key: _read(run, key, log, folder, faults) for key in keys}
    if any(each is None for each in read.values()):
        return None
    found = {key: each for key, each in read.items() if isinstance(each, Drive)}
    logged = _sharing_clocks(run, {key: each for key, each in read.items() if isinstance(each, Logged)}, faults)
    if pressure := logged.pop("pressure", None):
        if log is None or readings is None:
            return None
        delay = probe_delay + spikes.delay(pressure.lag, pressure.shift)
        in_pressure = partial(spikes.in_pressure, leeway=delay, probe_times=log.times, probes=readings)
        found["pressure"] = logged_path("pressure", _with_spikes(pressure, in_pressure))
    for key, each in logged.items():
        if key.endswith("outside"):
            in_outside = partial(spikes.in_outside, lag=each.lag or typical_lag, pressure=found["pressure"])
            found[key] = logged_path(key, _with_spikes(each, in_outside))
        else:  # a heater may be on for one row, so nothing is a spike
            found[key] = replace(logged_path(key, each), error=_error_of_scale(run, key))
    return {key: found[key] for key in keys}


def _error_of_scale(run: schema.Run, key: str) -> Quantity | None:
    scale = getattr(run.drives[key], "scale", None)
    if scale is None or scale.bare:
        return None
    return stated_quantity(run.path(f"{key}.gain"), units.NUMBER, 0.0, scale.sd / abs(scale.value))


def typed(stated: Quantity | QuantityTable, name: str) -> Drive:
    if isinstance(stated, Quantity):
        return Drive(np.zeros(1), np.array([stated.value]), (replace(stated, name=name),))
    entries = tuple(replace(each, name=f"{name}.{number}") for number, each in enumerate(stated.entries, 1))
    return Drive(stated.places, np.array([each.value for each in entries]), entries)


def held(stated: Quantity | QuantityTable, name: str) -> Drive:
    """Each of a table's values holds until the next row."""
    rows = typed(stated, name)
    if len(rows.times) == 1:
        return rows
    order = np.arange(len(rows.times)).repeat(2)
    return Drive(rows.times[order[2:]], rows.values[order[1:-1]], tuple(rows.entries[i] for i in order[1:-1]))


def _with_levels(stated: Quantity | QuantityTable, name: str) -> Drive:
    """Rows that say the same are one setting of the supply. Apart, their errors would partly cancel."""
    rows, first = typed(stated, name), dict[Quantity, Quantity]()
    return replace(rows, entries=tuple(first.setdefault(replace(each, name=""), each) for each in rows.entries))


def _read(run: schema.Run, key: str, log: Log | None, folder: Path, faults: Faults) -> Drive | Logged | None:
    stated, name = run.drives[key], run.path(key)
    if not isinstance(stated, schema.LoggedDrive):
        return None if stated is None else (_with_levels if key.endswith(("flux", "power")) else typed)(stated, name)
    source = open_log(stated, folder, faults, log.units) if log and "log" in stated else log
    if log and source:
        with faults.at(name):
            return _logged(stated, key.rpartition(".")[2], _column_name(run, stated, source), source, log, faults)
    return None


def _column_name(run: schema.Run, keys: schema.LoggedDrive, source: Log) -> str:
    """With its number, if another face reads another column of the same heading."""
    names = []
    for column in keys.column:
        name = source.heading(column)
        others = (each for each in run.drives.values() if isinstance(each, type(keys)) and each.log is keys.log)
        numbers = {n for each in others for n in each.column or () if isinstance(n, int) and source.heading(n) == name}
        names.append(f"{name} {column}".strip() if len(numbers) > 1 or not name else name)
    return "+".join(names).replace("/", "_")


def _logged(keys: schema.LoggedDrive, key: str, name: str, source: Log, own: Log, faults: Faults) -> Logged:
    kind, rule, text = _COLUMNS[key]
    # Unless a run states its own, one probe serves every run that reads this column.
    offset = keys.optional("offset") or rule.default(text, f"{key}.{name}.offset")
    scale = (stated := getattr(keys, "scale", None)) and units.Unit(stated.value, stated.zero)
    # A row that lacks one of several columns is missing, or their mean would jump.
    readings = np.mean([source.readings(column, kind, f"`{key}`", scale) for column in keys.column], axis=0)
    logged = Logged(name, source.times, readings, np.zeros(len(readings), bool), offset, keys.optional("lag"), None)
    if source is own:
        return logged
    own.time_unit_assumed |= source.time_unit_assumed
    own.files += source.files
    shift = keys.optional("shift") or rules.SHIFT.default("0 s", keys.path("shift"))
    times = source.times + source.lead_over(own, "shift" in keys)
    first, last = times[~np.isnan(readings)][[0, -1]] - shift.value
    if first >= own.times[-1] or last <= 0:
        faults.add(
            keys.place,
            f"the times of the two logs do not overlap: {source.source} runs from {first + own.zero:g} s to "
            f"{last + own.zero:g} s, and {own.source} from {own.zero:g} s to {own.zero + own.times[-1]:g} s. "
            "Check the files and their units of time, or set `shift` to how far this logger's clock is ahead.",
        )
    return replace(logged, times=times, shift=shift)


def _sharing_clocks(run: schema.Run, logged: dict[str, Logged], faults: Faults) -> dict[str, Logged]:
    """Columns of one second logger have one shift, which any of them may state."""
    by_log: dict[object, dict[str, Quantity]] = {}
    for key, each in logged.items():
        if each.shift and (log := getattr(run.drives[key], "log", None)) is not None:
            by_log.setdefault(str(log) if isinstance(log, str | Path) else id(log), {})[key] = each.shift
    for number, shifts in enumerate(each for each in by_log.values() if len(each) > 1):
        stated = {key: each for key, each in shifts.items() if not each.defaulted} or shifts
        first, shift = next(iter(stated.items()))
        for key in (key for key, each in stated.items() if replace(each, name=shift.name) != shift):
            faults.add(run.path(f"{key}.shift"), f"`{first}` gives the same logger another shift. State it once.")
        shift = replace(shift, name=run.path(f"{first}.shift" if number else "shift"))
        logged |= {key: replace(logged[key], shift=shift) for key in shifts}
    return logged


def _with_spikes(logged: Logged, find: Callable[[np.ndarray, np.ndarray], np.ndarray]) -> Logged:
    return replace(logged, spikes=find(logged.times - logged.ahead, logged.readings))


def logged_path(key: str, logged: Logged) -> Drive:
    """The drive under a column's readings, without its spikes."""
    span = np.nanmax(logged.readings) - np.nanmin(logged.readings)
    most_noise = _MOST_NOISE.get(key.rpartition(".")[2], _SWITCHED_NOISE * span)
    good = ~np.isnan(logged.readings) & ~logged.spikes
    drive = Drive(*underlying_path(logged.times[good], logged.readings[good], most_noise), logged=logged)
    return drive if logged.lag is None or len(drive.times) < 2 else with_lag(drive)


def with_lag(drive: Drive, least_turn: float = 0.0) -> Drive:
    """With the slopes that undo its lag. A slope that changes by `least_turn` does so within a row of the corner."""
    assert drive.logged is not None
    rows = drive.logged.times[~np.isnan(drive.logged.readings) & ~drive.logged.spikes]
    turns = np.abs(np.diff(np.diff(drive.values) / np.diff(drive.times), prepend=np.inf, append=np.inf))
    corners = np.searchsorted(rows, drive.times)
    near = np.union1d(corners, (corners[turns >= least_turn, None] + [-1, 1]).clip(0, len(rows) - 1))
    path = np.interp(rows, drive.times, drive.values)
    return replace(drive, times=rows[near], values=path[near], slopes=np.gradient(path, rows)[near])
