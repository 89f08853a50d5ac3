"""A commented experiment file to start from. What a log shows is filled in, and nothing physical is guessed."""

import os
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from jaxheat._core.errors import InputError
from jaxheat._core.files import replacing
from jaxheat._core.units import PRESSURE, TEMPERATURE, find_unit
from jaxheat._data.columns import Columns
from jaxheat._logs.headings import is_counter_name
from jaxheat._logs.overview import reading_columns
from jaxheat._spec.section import PLACEHOLDER

_BLANK = f'"{PLACEHOLDER}"'
_OUTSIDE = re.compile(r"bath|fluid|medium|outside|vessel|oven|retort", re.I)
_TEMPLATE = """\
# Replace each {blank}, then run `jaxheat fit` on this file. It names any that are left.
# A value is exact ("15 mm"), uncertain ("15 ± 0.2 mm", one standard deviation) or "unknown".
format = 1

[sample]
shape = {blank}  # "cylinder", "sphere", "slab" or "brick"
radius = {blank}  # like "15 ± 0.2 mm"
# In its place, a slab has its whole thickness, and a brick has size = ["60 mm", "40 mm", "20 mm"].
length = {blank}  # like "40 ± 0.2 mm". Delete this line for another shape, or if it is 6 diameters or more
density = {blank}  # like "1050 kg/m3"
specific_heat = {blank}  # like "3800 J/(kg K)"
# In place of those two: composition = {{ water = "75 %", protein = "20 %", fat = "4 %", ash = "1 %" }}
# The next two are needed under pressure.
{unused}material = {blank}  # "water-like" for a moist food; "water" for a dilute gel, without density or specific_heat
{unused}shrinks = {blank}  # "evenly" if free or in a pouch; "lengthwise" in a rigid holder with a moving plug
# expansion = "4e-4 1/K"  # gives the compression heating. Without a material, it is needed under pressure

# A holder around the sample. Delete this whole section for a bare sample, a thin pouch or a metal can.
# It cannot go with a length or a brick.
[wall]
thickness = {blank}  # like "2 ± 0.05 mm"; or delete [wall] and its keys
conductivity = {blank}  # like "0.25 W/(m K) ± 10 %"
density = {blank}  # like "2200 kg/m3"
specific_heat = {blank}  # like "1000 J/(kg K)"
{unused}expansion = {blank}  # by volume, and needed when the pressure changes, like "3.3e-4 1/K"

[surface]
heat_transfer = {blank}  # "unknown" to infer it, a value like "200 W/(m2 K)", or "perfect"

# One [[sensor]] per probe inside the sample. Delete those that were not.
{sensors}
# One [[run]] per log.
[[run]]
{run}
# ignore_before = "30 s"  # leaves earlier readings out of the fit
"""
_SENSOR = """\
[[sensor]]
name = {name}
column = {column}
position = {blank}  # from the centre or the axis, like "0 mm" or "8 ± 0.5 mm"; in a brick, a list of three
# height = "0 mm"  # from half-way along a cylinder with a length
"""


def write_template(folder: Path, log: Path | None, columns: Columns | None, keys: Mapping[str, Any]) -> Path:
    """Write `experiment.toml` for the `columns` of `log`. `keys` are the run's keys that it was read with."""
    path = folder / "experiment.toml"
    if os.path.lexists(path):
        raise InputError(f"{path}: this file exists, and is left as it is. Choose another folder.")
    if log is None or columns is None:
        sensors, pressurised = [_sensor("centre", _BLANK + "  # its heading in the log, without the unit")], False
        run = [f'log = {_BLANK}  # like "log.csv"', _outside('"Bath"'), '# pressure = { column = "Pressure" }']
    else:
        sensors, run, pressurised = _from_log(columns, keys)
        run.insert(0, f"log = {_toml(_relative(log, folder))}")
    text = _TEMPLATE.format(
        blank=_BLANK, unused="" if pressurised else "# ", sensors="\n".join(sensors), run="\n".join(run)
    )
    with replacing([path]) as (draft,):
        draft.write_text(text, encoding="utf-8", errors="replace")
    return path


def _from_log(columns: Columns, keys: Mapping[str, Any]) -> tuple[list[str], list[str], bool]:
    table = columns.table
    found = {i: table.columns[i] for i in reading_columns(columns.timeline)}
    names = [column.name.casefold() for column in table.columns]

    def reference(i: int) -> str:
        return _toml(table.columns[i].name if names[i] and names.count(names[i]) == 1 else i + 1)

    pressures = [i for i, column in found.items() if find_unit(column.unit, PRESSURE)]
    probes = [i for i, column in found.items() if find_unit(column.unit, TEMPERATURE)]
    units = dict(keys.get("units", {}))
    if columns.time_unit_assumed:
        units["time"] = PLACEHOLDER
    if not probes:
        units["temperature"] = PLACEHOLDER
        probes = [i for i, each in found.items() if not each.unit and not is_counter_name(each.name)]
        probes = [i for i in probes if not _counts_rows(columns, i)]
    probes = [i for i in probes if _has_readings(columns, i)]
    # A name only suggests that a probe was outside the sample, so the user confirms it.
    outside = [i for i in probes if _OUTSIDE.search(names[i])][:1] * (len(probes) > 1)
    sensors: dict[str, str] = {}
    for i in probes:
        name = found[i].name.replace("/", " ").strip() or f"probe {i + 1}"
        name = f"{name} (column {i + 1})" if name.casefold() in sensors else name
        if i not in outside:
            sensors[name.casefold()] = _sensor(name, reference(i))
    run = [f"{key} = {_toml(value)}" for key, value in keys.items() if key not in ("units", "time")]
    # A number counts the file's own columns, which a log with a channel per row does not keep.
    time = keys.get("time") or table.columns[columns.timeline.axis.columns[0]].name
    if "time" in keys or (time and names.count(time.casefold()) == 1):
        run.append(f"time = {_toml(time)}")
    if units:
        stated = ", ".join(f"{key} = {_toml(value)}" for key, value in units.items())
        run.append(f'units = {{ {stated} }}  # which the log does not give, like "s" or "°C"')
    run.append(_outside(reference(outside[0]) if outside else '"Bath"'))
    choices = [f"{{ column = {reference(i)} }}" for i in pressures]
    if len(choices) == 1:
        run.append(f"pressure = {choices[0]}")
    elif choices:
        run.append(f"pressure = {_BLANK}  # one of {', '.join(choices)}")
    else:
        run.append('# pressure = "400 MPa"  # a value, a table over time or a column; atmospheric if left out')
    return list(sensors.values()) or [_sensor("centre", _BLANK)], run, bool(pressures)


def _counts_rows(columns: Columns, index: int) -> bool:
    try:
        values = columns.table.numbers(index)
    except InputError:
        return False
    return bool((np.diff(values) == 1).all() and values[0] % 1 == 0 and (values[0] in (0, 1) or len(values) >= 10))


def _has_readings(columns: Columns, index: int) -> bool:
    try:
        return not np.isnan(columns.table.numbers(index)).all()
    except InputError:
        return True  # `fit` will name the cell


def _sensor(name: str, column: str) -> str:
    return _SENSOR.format(name=_toml(name), column=column, blank=_BLANK)


def _outside(column: str) -> str:
    return f'outside = {_BLANK}  # the temperature around the sample, like "70 °C" or {{ column = {column} }}'


def _relative(log: Path, folder: Path) -> str:
    try:
        return Path(os.path.relpath(log.resolve(), folder.resolve())).as_posix()
    except ValueError:  # on another drive
        return log.resolve().as_posix()


def _toml(value: str | int) -> str:
    """Control characters go by number, since in a path the reader takes `\\t` for what was typed."""
    if isinstance(value, int):
        return str(value)
    escaped = value.replace("\\", "\\\\").replace('"', '\\"')
    return '"' + re.sub(r"[\x00-\x1f\x7f]", lambda match: f"\\u{ord(match[0]):04x}", escaped) + '"'
