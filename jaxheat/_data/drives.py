"""Reading a run's `outside` and `pressure`: a quantity, a table over time, or a column of either logger."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from jaxheat._core import units
from jaxheat._core.errors import Faults
from jaxheat._core.quantity import Quantity
from jaxheat._data import spikes
from jaxheat._data.columns import open_log
from jaxheat._data.denoise import underlying_path
from jaxheat._data.log import Log
from jaxheat._description.drive import Drive, Logged
from jaxheat._spec import rules, schema
from jaxheat._spec.syntax import QuantityTable

_KINDS = {"outside": units.TEMPERATURE, "pressure": units.PRESSURE}
_OFFSETS = {"outside": (rules.OFFSET, rules.DEFAULT_OFFSET), "pressure": (rules.PRESSURE_OFFSET, "0 Pa")}
_MOST_NOISE = {"outside": 0.3, "pressure": 5e6}  # any more is taken for signal


def read_drives(
    run: schema.Run, log: Log | None, readings: np.ndarray | None, probe_delay: float, folder: Path, faults: Faults
) -> tuple[Drive, Drive] | None:
    """The outside and the pressure, or None if one cannot be read. `log` is the run's own."""
    outside, pressure = (_read(run, key, log, folder, faults) for key in _KINDS)
    if outside is None or pressure is None:
        return None
    if isinstance(outside, Logged) and isinstance(pressure, Logged):
        outside, pressure = _sharing_a_clock(run, outside, pressure, faults)
    if isinstance(pressure, Logged):
        if log is None or readings is None:
            return None
        delay = probe_delay + spikes.delay(pressure.lag, pressure.shift)
        found = partial(spikes.in_pressure, leeway=delay, probe_times=log.times, probes=readings)
        pressure = _path(pressure, found, _MOST_NOISE["pressure"])
    if isinstance(outside, Logged):
        outside = _path(outside, partial(spikes.in_outside, lag=outside.lag, pressure=pressure), _MOST_NOISE["outside"])
    return outside, pressure


def _read(run: schema.Run, key: str, log: Log | None, folder: Path, faults: Faults) -> Drive | Logged | None:
    stated, name = getattr(run, key), run.path(key)
    if isinstance(stated, Quantity):
        return Drive(np.zeros(1), np.array([stated.value]), (replace(stated, name=name),))
    if isinstance(stated, QuantityTable):
        entries = tuple(replace(each, name=f"{name}.{number}") for number, each in enumerate(stated.entries, 1))
        return Drive(stated.places, np.array([each.value for each in entries]), entries)
    source = open_log(stated, folder, faults, log.units) if log and "log" in stated else log
    if log and source:
        with faults.at(name):
            return _logged(stated, key, source, log, faults)
    return None


def _logged(keys: schema.LoggedDrive, key: str, source: Log, own: Log, faults: Faults) -> Logged:
    name, (rule, text) = (source.heading(keys.column) or str(keys.column)).replace("/", "_"), _OFFSETS[key]
    # Unless a run states its own, one probe serves every run that reads this column.
    offset = keys.optional("offset") or rule.default(text, f"{key}.{name}.offset")
    readings = source.readings(keys.column, _KINDS[key], f"`{key}`")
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


def _sharing_a_clock(run: schema.Run, outside: Logged, pressure: Logged, faults: Faults) -> tuple[Logged, Logged]:
    """Two columns of one second logger have one shift, which either may state."""
    logs = [getattr(run, key).log for key in _KINDS]
    same = logs[0] is logs[1] or (isinstance(logs[0], str | Path) and str(logs[0]) == str(logs[1]))
    if not same or outside.shift is None or pressure.shift is None:
        return outside, pressure
    stated = [each for each in (outside.shift, pressure.shift) if not each.defaulted] or [outside.shift]
    if replace(stated[0], name="") != replace(stated[-1], name=""):
        faults.add(run.path("pressure.shift"), "`outside` gives the same logger another shift. State it once.")
    shift: Quantity = replace(stated[0], name=run.path("shift"))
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
