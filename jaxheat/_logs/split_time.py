"""A time whose hours, minutes and seconds are numbers in columns of their own, as from a clock module."""

import numpy as np

from jaxheat._logs.cells import NUMBER
from jaxheat._logs.dates import CLOCK, DATED, DAY, RowTimes, day_numbers, unwrapped
from jaxheat._logs.packed_clocks import unpack_clock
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


def read_split_time(table: Table) -> RowTimes | None:
    """Read the time from columns named hour, minute and so on. None if the log has no such columns."""
    names = {column.name.casefold(): i for i, column in enumerate(table.columns) if column.holds == NUMBER}
    part_columns = {part: names[name] for part, spellings in _NAMES.items() for name in spellings if name in names}
    if not {"hour", "minute"} <= part_columns.keys():
        return _day_of_year(table)
    parts = {part: table.as_written(i) for part, i in part_columns.items()}
    for part, values in parts.items():
        if not (usable := np.abs(values) < 1e9).all():
            table.refuse(int(usable.argmin()), part_columns[part], "is part of no date or time. Correct the row")
    # One elapsed time given in several units has fractions of an hour.
    if (parts["hour"] % 1 != 0).any() or (parts["minute"] >= 60).any():
        return None
    clock = 3600 * parts["hour"] + 60 * parts["minute"] + parts.get("second", 0)
    dated = {"year", "month", "day"} <= part_columns.keys()
    days = parts.get("day", 0)
    if dated:
        days = day_numbers(*(np.nan_to_num(parts[key]).astype(int) for key in ("year", "month", "day")))
    seconds = days * DAY + clock
    if not np.isfinite(seconds).all():
        table.refuse(
            int(np.isfinite(seconds).argmin()), part_columns["hour"], "is part of no date or time. Correct the row"
        )
    since = seconds - seconds[0] if "day" in part_columns else unwrapped(seconds - seconds[0], DAY)
    return RowTimes(since, (float(seconds[0]),), DATED if dated else CLOCK, tuple(part_columns.values()))


def _day_of_year(table: Table) -> RowTimes | None:
    """Read the time of a headerless log that starts with a table's id, the year, the day of the year and `hhmm`."""
    columns = table.columns
    if len(columns) < 5 or any(column.name or column.holds != NUMBER for column in columns[:4]):
        return None
    try:
        name, year, day, packed = map(table.as_written, range(4))
    except InputError:
        return None
    dates = (name == name[0]) & (year >= 1980) & (year < 2100) & (day >= 1) & (day <= 366) & (year % 1 + day % 1 == 0)
    if not (dates & (packed <= 2400)).all() or (minutes := unpack_clock(packed, 2)) is None:
        return None
    first = np.ones(len(year), int)
    seconds = (day_numbers(year.astype(int), first, first) + day - 1) * DAY + 60 * minutes
    return RowTimes(seconds - seconds[0], (float(seconds[0]),), DATED, (3, 0, 1, 2))
