"""A time whose hours, minutes and seconds are numbers in columns of their own, as from a clock module."""

import numpy as np

from jaxheat._logs.cells import NUMBER
from jaxheat._logs.dates import CLOCK, DATED, DAY, RowTimes, day_numbers, unwrapped
from jaxheat._logs.packed import unpacked
from jaxheat._logs.table import Table
from jaxheat._runtime.errors import InputError

_NAMES = {
    "year": ("year", "yyyy", "jahr"),
    "month": ("month", "monat"),
    "day": ("day", "tag"),
    "hour": ("hour", "hours", "hr", "hh", "stunde"),
    "minute": ("minute", "minutes", "min", "mm"),
    "second": ("second", "seconds", "sec", "ss", "sekunde"),
}


def read_split(table: Table) -> RowTimes | None:
    names = {column.name.casefold(): i for i, column in enumerate(table.columns) if column.holds == NUMBER}
    found = {part: names[name] for part, spellings in _NAMES.items() for name in spellings if name in names}
    if not {"hour", "minute"} <= found.keys():
        return _day_of_year(table)
    parts = {part: table.as_written(i) for part, i in found.items()}
    for part, values in parts.items():
        if not (usable := np.abs(values) < 1e9).all():
            table.refuse(int(usable.argmin()), found[part], "is part of no date or time. Correct the row")
    # One elapsed time given in several units has fractions of an hour.
    if (parts["hour"] % 1 != 0).any() or (parts["minute"] >= 60).any():
        return None
    clock = 3600 * parts["hour"] + 60 * parts["minute"] + parts.get("second", 0)
    dated = {"year", "month", "day"} <= found.keys()
    days = day_numbers(*(np.nan_to_num(parts[key]).astype(int) for key in ("year", "month", "day"))) if dated else 0
    seconds = (days if dated else parts.get("day", 0)) * DAY + clock
    if not np.isfinite(seconds).all():
        table.refuse(int(np.isfinite(seconds).argmin()), found["hour"], "is part of no date or time. Correct the row")
    since = seconds - seconds[0] if "day" in found else unwrapped(seconds - seconds[0], DAY)
    return RowTimes(since, (float(seconds[0]),), DATED if dated else CLOCK, tuple(found.values()))


def _day_of_year(table: Table) -> RowTimes | None:
    """Without a header: a constant that names the table, then the year, the day of the year and `hhmm`."""
    columns = table.columns
    if len(columns) < 5 or any(each.name or each.holds != NUMBER for each in columns[:4]):
        return None
    try:
        name, year, day, packed = map(table.as_written, range(4))
    except InputError:
        return None
    dates = (name == name[0]) & (year >= 1980) & (year < 2100) & (day >= 1) & (day <= 366) & (year % 1 + day % 1 == 0)
    if not (dates & (packed <= 2400)).all() or (minutes := unpacked(packed, 2)) is None:
        return None
    first = np.ones(len(year), int)
    seconds = (day_numbers(year.astype(int), first, first) + day - 1) * DAY + 60 * minutes
    return RowTimes(seconds - seconds[0], (float(seconds[0]),), DATED, (3, 0, 1, 2))
