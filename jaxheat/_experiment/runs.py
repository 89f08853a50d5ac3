"""One `[[run]]`: its times, its readings, and what it states for itself."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from jaxheat._core import units
from jaxheat._core.errors import InputError, did_you_mean
from jaxheat._core.quantity import Quantity, stated
from jaxheat._data import spikes
from jaxheat._data.columns import LOG_KEYS, Columns, open_log
from jaxheat._data.drives import read_drives
from jaxheat._description.description import Run, Sensor
from jaxheat._description.geometry import SIZE_KEYS, Axis, Place, profile_terms, read_place, read_size
from jaxheat._spec import rules
from jaxheat._spec.section import Section, is_list

KEYS = (
    f"log {LOG_KEYS} initial_temperature outside pressure duration interval ignore_before ignore_after "
    f"sensors positions heat_transfer {SIZE_KEYS}"
)
_MOST_PLANNED_READINGS = 1_000_000


class Shared(NamedTuple):
    """What a run has unless it states its own."""

    axes: tuple[Axis, ...]
    sizes: tuple[Quantity, ...]
    heat_transfer: Quantity | None
    sensors: Sequence[Sensor]


def read_run(section: Section, shared: Shared, folder: Path) -> Run | None:
    """The run, or None if it has a fault."""
    earlier_faults = len(section.faults.lines)
    pairs = zip(shared.axes, shared.sizes, strict=True)
    sizes = tuple(read_size(section, axis) if axis.key in section else size for axis, size in pairs)
    heat_transfer = read_heat_transfer(section) if "heat_transfer" in section else shared.heat_transfer
    positions = _positions(section, shared, sizes)
    first, last = (section.get(key, rules.TIME.exact) for key in ("ignore_before", "ignore_after"))
    columns = readings = None
    if "log" in section:
        for key in ("duration", "interval"):
            if key in section:
                section.fault(key, "a run with a log takes its times from the log. Remove one of the two.")
        columns = open_log(section, folder)
    times = columns.times if columns else None if "log" in section else _planned_times(section)
    if times is not None and _holds_readings(section, times, first, last):
        times = times if last is None else times[times <= last]
        if columns:
            columns.times = times
            readings = _read_sensors(section, columns, shared.sensors, positions, first)
    delay = max((spikes.delay(sensor.lag) for sensor in shared.sensors), default=0.0)
    drives = read_drives(section, columns, readings, delay, folder)
    initial = section.quantity(
        "initial_temperature",
        rules.TEMPERATURE,
        section.path("initial_temperature"),
        default="unknown" * ("log" in section),
    )
    if len(section.faults.lines) > earlier_faults or times is None or drives is None:
        return None
    run = Run(times, readings, sizes, heat_transfer, positions, initial, *drives, ignore_before=first or 0.0)
    if columns is None or readings is None:
        end = section.get("duration", rules.DURATION.exact)
        return replace(run, planned_end=min(end, last) if end and last else end)
    found = np.zeros(readings.shape, bool)
    for column, place in positions.items():
        depth = 0.0 if any(each.unknown for each in (*place, *sizes)) else _depth(place, sizes, shared.axes)
        found[:, column] = spikes.in_probe(times, readings[:, column], depth, shared.sensors[column].lag, *drives)
    found &= (times >= run.ignore_before)[:, None]
    run = replace(
        run, spikes=found, log=columns.table.source, files=columns.files, time_unit_assumed=columns.time_unit_assumed
    )
    return _with_start_from_readings(run, shared.axes, readings, found) if initial.unknown and positions else run


def read_heat_transfer(section: Section) -> Quantity | None:
    if str(section.raw.get("heat_transfer")).strip().lower() == "perfect":
        return None
    name = "heat_transfer" if section.place == "surface" else section.path("heat_transfer")
    return section.quantity("heat_transfer", rules.HEAT_TRANSFER, name)


def _positions(section: Section, shared: Shared, sizes: Sequence[Quantity]) -> dict[int, Place]:
    sensors, axes = shared.sensors, shared.axes

    def index(name: Any) -> int:
        for column, sensor in enumerate(sensors):
            if sensor.name.casefold() == str(name).strip().casefold():
                return column
        known = did_you_mean(str(name), [sensor.name for sensor in sensors])
        raise InputError(f'no [[sensor]] is called "{name}". {known} Or add a [[sensor]] of that name.')

    def listed(raw: Any) -> list[int]:
        if not (isinstance(raw, str) or is_list(raw)) or not raw:
            raise InputError('this must list at least one sensor by name, like ["centre"].')
        return list(dict.fromkeys(map(index, [raw] if isinstance(raw, str) else raw)))

    used = section.get("sensors", listed) or list(range(len(sensors)))

    def own(raw: Any) -> dict[int, Place]:
        if not isinstance(raw, Mapping):
            raise InputError('this must give positions by name, like { centre = "0.5 ± 0.3 mm" }.')
        if unused := [name for name in raw if index(name) not in used]:
            raise InputError(f'"{unused[0]}" is not among this run\'s `sensors`. Add it there, or remove it here.')
        prefix = f"{section.place}.sensor"
        return {index(n): read_place(raw[n], axes, f"{prefix}.{sensors[index(n)].name}") for n in raw}

    stated_here, found = section.get("positions", own) or {}, {}
    for column in sorted(used):
        sensor, here = sensors[column], stated_here.get(column, ())
        place = [*here, *sensor.place[len(here) :]]
        for number, (each, size, axis) in enumerate(zip(place, sizes, axes, strict=True)):
            key = section.path("positions") if number < len(here) else f"sensor.{sensor.name}.{axis.position}"
            place[number] = _inside(each, size, axis, partial(section.faults.add, key.removesuffix(f".{number + 1}")))
        if all(place):
            found[column] = tuple(filter(None, place))
    return found


def _inside(position: Quantity | None, size: Quantity, axis: Axis, fault: Callable[[str], None]) -> Quantity | None:
    reach = size.value * axis.half
    if position is None:
        example = '["0 mm", "10 mm", "0 mm"]' if axis.key == "size" else f'"{units.LENGTH.example}"'
        fault(f"this key is missing. Add it, like position = {example}.")
    elif position.unknown:
        return replace(position, value=reach / 2)
    elif position.value > reach * (1 + 1e-9) and not size.unknown:
        along = {"length": " along its length", "size": f" along edge {axis.size[-1]}"}.get(axis.key, "")
        fault(
            f"{position.value * 1e3:g} mm is outside the sample, whose surface is {reach * 1e3:g} mm from its "
            f"centre{along}. Measure the position from the centre. A probe in a wall or in the bath is no [[sensor]]."
        )
    return position


def _depth(place: Place, sizes: Sequence[Quantity], axes: Sequence[Axis]) -> float:
    """Below the nearest face."""
    return min(size.value * axis.half - each.value for each, size, axis in zip(place, sizes, axes, strict=True))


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


def _holds_readings(section: Section, times: np.ndarray, first: float | None, last: float | None) -> bool:
    if ((times > 0) & (times >= (first or 0)) & (times <= (np.inf if last is None else last))).any():
        return True
    section.fault(
        "ignore_before" if first else "ignore_after",
        f"the window from {first or 0:g} s to {'the end' if last is None else f'{last:g} s'} holds no readings to fit: "
        f"the run's times go from 0 to {times[-1]:g} s. Widen it, counting from the log's first row.",
    )
    return False


def _read_sensors(
    section: Section, columns: Columns, sensors: Sequence[Sensor], used: Mapping[int, Place], first: float | None
) -> np.ndarray | None:
    readings, earlier_faults = np.full((len(columns.times), len(sensors)), np.nan), len(section.faults.lines)
    for column in used:
        sensor = sensors[column]
        try:
            readings[:, column] = columns.readings(sensor.column, units.TEMPERATURE, f'sensor "{sensor.name}"')
        except InputError as error:
            hint = " If this run lacks the sensor, list the others in its `sensors`." * (len(used) > 1)
            section.faults.add(f"sensor.{sensor.name}.column", f"{error}{hint}")
            continue
        if first and np.isnan(readings[columns.times >= first, column]).all():
            cause = f'the window holds no readings of "{sensor.name}".'
            section.fault("ignore_before", f"{cause} Widen it, or leave that sensor out of this run's `sensors`.")
    return readings if (used or not sensors) and len(section.faults.lines) == earlier_faults else None


def _with_start_from_readings(run: Run, axes: Sequence[Axis], readings: np.ndarray, suspect: np.ndarray) -> Run:
    """The prior of an unknown start. A log that may begin mid-run gets a wider one, and a profile."""
    kept = np.where(suspect, np.nan, readings)[run.times >= run.ignore_before]
    # Outer probes may have felt the bath by their first reading.
    innermost = kept[:, max(run.positions, key=lambda column: _depth(run.positions[column], run.sizes, axes))]
    first, initial, scale = float(innermost[np.isnan(innermost).argmin()]), run.initial_temperature, 0.0
    if run.ignore_before:
        scale = float(np.nanmax(np.abs(np.append(kept, run.outside.during(run.duration)) - first)))
    scale = max(scale, rules.INITIAL_TEMPERATURE_SD)
    profile = [
        replace(stated(f"{initial.name}.{term}", units.TEMPERATURE_DIFFERENCE, 0.0, scale), unknown=True)
        for term in (profile_terms(axes) if run.ignore_before and initial.defaulted else ())
    ]
    initial = replace(initial, value=first, loc=first, scale=scale)
    return replace(run, initial_temperature=initial, initial_profile=tuple(profile))
