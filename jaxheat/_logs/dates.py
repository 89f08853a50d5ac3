"""Converting a column of dates or clock times to seconds."""

import re
from typing import NamedTuple

import numpy as np

from jaxheat._logs.cells import MISSING, NUMBER, TEXT, cell_kind
from jaxheat._logs.headings import DATE_WORDS
from jaxheat._logs.milliseconds import unpadded_correction
from jaxheat._logs.stamps import AFTERNOON, HALF_OF_DAY, StampFields, read_fields
from jaxheat._logs.table import DATE_ORDERS, Table
from jaxheat._logs.time_column import fraction_after, per_second, stamp_parts
from jaxheat._runtime.errors import InputError
from jaxheat._runtime.units import Unit

DAY = 86400.0
ELAPSED, CLOCK, DATED = "elapsed time", "clock times", "dates and times"
_MAX_STEP_IN_DAYS = 0.022  # about half an hour


class RowTimes(NamedTuple):
    """The time of each row, in the file's order. Times may repeat or run backwards."""

    seconds: np.ndarray  # since the first row
    starts: tuple[float, ...]  # of the first row; more than one if its date can be read in several orders
    style: str  # ELAPSED, CLOCK or DATED
    columns: tuple[int, ...]  # those that the time was read from
    zone: float | None = None  # how far the first stamp is ahead of UTC, if it says
    assumed: bool = False  # the log gives no unit, so seconds are assumed


def read_stamps(table: Table, index: int, unit: Unit | None) -> RowTimes:
    """Read a column of timestamps, with any date, AM or PM and milliseconds in neighbouring columns.

    `unit` is the unit of the 12 in `12:30`.
    """
    cells = table.columns[index].cells
    if cells.dtype.kind in "mM":
        if np.isnat(cells).any():
            table.refuse(int(np.isnat(cells).argmax()), index, "is no time. Fill it in, or drop the row")
        second, dated = np.timedelta64(1, "s"), cells.dtype.kind == "M"
        start = (cells[0] - np.datetime64(0, "s") if dated else cells[0]) / second
        return RowTimes((cells - cells[0]) / second, (float(start),), DATED if dated else ELAPSED, (index,))
    if stamp_parts(table.columns[index]) == {"date"}:
        index = next(iter(_nearest_columns(table, index, {"clock"})), index)
    fields, used = _without_day_zero(_valid_fields(table, index)), [index]
    clock = fields.clock + unpadded_correction(np.nan_to_num(fields.clock), fields.fraction[0], fields.fraction[1], 2)
    for i, column in enumerate(table.columns[index + 1 : index + 2], index + 1):
        words = set(column.cells.tolist()) if column.holds == TEXT else ()
        if words and all(re.fullmatch(HALF_OF_DAY, word, re.I) for word in words):
            afternoon = [word.lower().startswith(AFTERNOON) for word in column.cells.tolist()]
            clock = clock % (DAY / 2) + DAY / 2 * np.array(afternoon)
            fields.traits.add("h:mm")
            used.append(i)
    subseconds = np.zeros(len(clock))
    if (fraction := fraction_after(table, index)) is not None and not (clock % 1 > 0).any():
        subseconds = table.as_written(fraction) / per_second(table.columns[fraction])
        used.append(fraction)
    zone = np.nan_to_num(fields.zone) + 3600 * fields.summer_time
    dates, date_index = fields, index
    if np.isnan(fields.date).all():
        date_columns = _nearest_columns(table, index, {"date"}) if not fields.traits & {"days", "m:ss"} else []
        if not date_columns:
            return _undated(table, index, clock - zone + zone[0], subseconds, fields.traits, unit, used)
        date_index = date_columns[0]
        dates = _valid_fields(table, date_index, sparse=True)
        used.insert(0, date_index)
    # Spreadsheets leave out the time at midnight. Elsewhere, a bare date shows as time running backwards.
    clock = np.nan_to_num(clock) + subseconds - zone + zone[0]
    if not fields.traits & {"h:mm", "two fields"} and not np.diff(dates.date).any(axis=0).all():
        table.refuse(0, index, "has no time of day. Set `time` to a column that has one, or export the log with it")
    days, starts = _days(table, date_index, dates, clock)
    seconds = (days - days[0]) * DAY + (clock - clock[0])
    if date_index != index and days[0] == days[-1]:  # some loggers repeat the day that the log began
        seconds = unwrapped(seconds, DAY)
    first_zone = None if np.isnan(fields.zone[0]) else float(zone[0])
    return RowTimes(
        seconds.round(9), tuple(day * DAY + float(clock[0]) for day in starts), DATED, tuple(used), first_zone
    )


def _without_day_zero(fields: StampFields) -> StampFields:
    """Convert dates in January 1900 or 1904 to durations, since spreadsheets store those of a day or more so."""
    year, month, day = np.nan_to_num(fields.date)
    dated = year > 0
    if not dated.any() or not (fields.year_first & np.isin(year, (1900, 1904)) & (month == 1))[dated].all():
        return fields
    clock = np.nan_to_num(fields.clock) + DAY * (day - (year == 1904))
    return fields._replace(date=np.full_like(fields.date, np.nan), clock=clock, traits=fields.traits | {"days", "h:mm"})


def _nearest_columns(table: Table, index: int, parts: set[str]) -> list[int]:
    """The columns whose timestamps have exactly these `parts`, the nearest to `index` first."""
    matches = [i for i, column in enumerate(table.columns) if stamp_parts(column) == parts]
    return sorted(matches, key=lambda i: abs(i - index))


def _valid_fields(table: Table, index: int, sparse: bool = False) -> StampFields:
    """Parse a column's timestamps, and refuse an invalid one. A `sparse` column gives a date only when it changes."""
    cells = table.columns[index].cells
    fields = read_fields(cells)
    if sparse:
        latest = np.maximum.accumulate(np.where(cells == "", 0, np.arange(len(cells))))
        fields = fields._replace(
            date=fields.date[:, latest], year_first=fields.year_first[latest], valid=fields.valid[latest]
        )
    if not fields.valid.all():
        row = int(fields.valid.argmin())
        if cell_kind(cells[row]) == MISSING:
            raise InputError(f"{table.place(row)}: the time is missing. Fill it in, or delete the row.")
        table.refuse(row, index, "is not a date or time. Correct it, or set `time` to another column")
    return fields


def _undated(
    table: Table,
    index: int,
    clock: np.ndarray,
    subseconds: np.ndarray,
    traits: set[str],
    unit: Unit | None,
    used: list[int],
) -> RowTimes:
    in_minutes = "m:ss" in traits
    if "two fields" in traits and "h:mm" not in traits:
        heading, factor = table.columns[index].heading.lower(), unit.factor if unit else 0
        minutes = in_minutes or factor == 60 or bool(re.search(r"(?<![:m])m(m|in)?:s", heading))
        if not minutes and factor != 3600 and not re.search("h:m", heading):
            table.refuse(
                0,
                index,
                'is ambiguous. For hours and minutes add units = { time = "h" }, '
                'and for minutes and seconds units = { time = "min" }',
            )
        if minutes:
            whole = np.strings.str_len(np.strings.strip(table.columns[index].cells, "0123456789:")) == 0
            clock, in_minutes = np.where(whole, clock / 60, clock), True
    elif in_minutes and "two fields" in traits:
        table.refuse(0, index, "starts a column that mixes forms of time. Export it in one form")
    period = 3600 if in_minutes else DAY
    seconds = clock - clock[0] + (subseconds - subseconds[0])
    seconds = unwrapped(seconds, period) if clock.max() < period else seconds
    elapsed = in_minutes or "days" in traits or clock[0] == 0 or clock.max() > DAY
    return RowTimes(seconds.round(9), (float(clock[0] + subseconds[0]),), ELAPSED if elapsed else CLOCK, tuple(used))


def unwrapped(seconds: np.ndarray, period: float) -> np.ndarray:
    """Add `period` wherever a clock wraps round, if that leaves an ordinary step. Any other fall is left as it is."""
    steps = np.diff(seconds, prepend=seconds[0])
    usual = np.median(steps[steps > 0]) if (steps > 0).any() else 0
    return seconds + period * np.cumsum((steps < -period / 2) & (steps + period <= max(period / 24, 3 * usual)))


def _days(table: Table, index: int, dates: StampFields, clock: np.ndarray) -> tuple[np.ndarray, list[float]]:
    """Each row's days since 1970, and the first row's in every date order that gives the same elapsed times."""
    stated_order = table.options.date_order
    orders = (
        [stated_order]
        if stated_order
        else [order for order in DATE_ORDERS if order != "mdy" or "dotted" not in dates.traits]
    )
    days_by_order = {order: _days_in_order(dates, order) for order in (["ymd"] if dates.year_first.all() else orders)}
    valid = {order: days for order, days in days_by_order.items() if not np.isnan(days).any()}
    if not valid:
        row = max(int(np.isnan(days).argmax()) for days in days_by_order.values())
        table.refuse(row, index, "is not a date in the order of the rows above it. Correct it, or `date_order`")
    # In the wrong order, midnight is a jump of a month or a year.
    steady = {order: days for order, days in valid.items() if np.abs(np.diff(days * DAY + clock)).max() < DAY}
    first, *others = (steady or valid).values()
    for days in others:
        if (differs := days - days[0] != first - first[0]).any():
            choices = " or ".join(f'date_order = "{order}"' for order in steady or valid)
            table.refuse(int(differs.argmax()), index, f"is ambiguous: is the day or the month first? Add {choices}")
    return first, [float(days[0]) for days in (first, *others)]


def _days_in_order(dates: StampFields, order: str) -> np.ndarray:
    written = np.nan_to_num(dates.date).astype(int)
    return day_numbers(*(np.where(dates.year_first, written[i], written[order.index(k)]) for i, k in enumerate("ymd")))


def day_numbers(year: np.ndarray, month: np.ndarray, day: np.ndarray) -> np.ndarray:
    """Days since 1970, or NaN where there is no such date."""
    year = np.where(year < 100, year + np.where(year < 70, 2000, 1900), year)
    months = ((year - 1970) * 12 + month - 1).astype("M8[M]")
    first, following = (start.astype("M8[D]").astype(int) for start in (months, months + np.timedelta64(1, "M")))
    return np.where((month >= 1) & (month <= 12) & (day >= 1) & (day <= following - first), first + day - 1, np.nan)


def serial_dates(table: Table, index: int, values: np.ndarray) -> RowTimes | None:
    """Read numbers without a unit as Unix time in ms, µs or ns, or as a spreadsheet's days since 1899. Else None."""
    column, steps = table.columns[index], np.diff(values)
    step = float(np.median(steps[steps > 0])) if (steps > 0).any() else 1.0
    for ticks in (1e3, 1e6, 1e9):
        if values.min() > 1e9 * ticks and values.max() < 4e9 * ticks:
            return RowTimes(((values - values[0]) / ticks).round(6), (float(values[0]) / ticks,), ELAPSED, (index,))
    if values[0] > 1e10:
        table.refuse(0, index, 'counts ticks of an unknown length. Add it, like units = { time = "ms" }')
    serial = values[0] > 30_000 and values[-1] < 70_000 and column.holds == NUMBER
    if serial and (step < 9e-4 or (step < 1 and re.search(DATE_WORDS, column.name, re.I))):
        return RowTimes(((values - values[0]) * DAY).round(3), (round((values[0] - 25_569) * DAY, 3),), DATED, (index,))
    # Steps of whole seconds make odd fractions of a day.
    odd = abs(step * 1000 - round(step * 1000)) > 1e-3
    if odd and step < (0.05 if serial else _MAX_STEP_IN_DAYS):
        cause = 'may be in days or in seconds. Add units = { time = "day" } or units = { time = "s" }'
        table.refuse(1, index, cause)
    return None
