"""Clock times written as plain numbers, like 0959, 095930 or 9.59."""

import re

import numpy as np

from jaxheat._logs.dates import CLOCK, DAY, ELAPSED, RowTimes, unwrapped
from jaxheat._logs.headings import DATE_WORDS
from jaxheat._logs.table import Table
from jaxheat._logs.time_column import stamp_parts

_FORM = re.compile(r"(?<![a-z])(?:(h{1,2}\W?m(?:m|in))(\W?s(?:s|ec))?|m(?:m|in)\W?s(?:s|ec))(?![a-z])", re.I)
_DIGITS = {4: re.compile(r"[0-9]{1,2}[.,]?[0-9]{2}"), 6: re.compile(r"[0-9]{6}([.,][0-9]+)?")}
_CLOCK_WORDS = re.compile(r"clock|uhrzeit|heure|time.of.day|utc|gmt|時刻", re.I)
_MIN_EVEN_SHARE = 0.8  # of the steps, for a clock to count as evenly paced
_STATE_THE_FORM = (
    'Write the times with colons, or head the column with their form: "Time (hhmm)", "Time (mmss)" or '
    '"Time (hhmmss)". For a count, add its unit, like units = { time = "s" }'
)


def unpack_clock(digits: np.ndarray, fields: int) -> np.ndarray | None:
    """Convert `mmss` or `hhmmss` to a count of the last field. None unless the later fields are whole and below 60."""
    upper, last = np.divmod(digits, 100)
    first, middle = np.divmod(upper, 100) if fields == 3 else (0, upper)
    if (digits < 0).any() or (digits % 1).any() or (last >= 60).any() or (fields == 3 and (middle >= 60).any()):
        return None
    return np.asarray(3600 * first + 60 * middle + last)


def read_packed_clock(table: Table, index: int, values: np.ndarray, has_unit: bool) -> RowTimes | None:
    """Read numbers as clock times, or return None if they are ordinary numbers.

    Two fields may be hours and minutes or minutes and seconds, so the heading must say which.
    """
    form = _FORM.search(table.columns[index].name)
    digits = (values * 100).round(6) if (values % 1).any() or (form and "." in form[0]) else values
    if form and (count := unpack_clock(values, 3) if form[2] else unpack_clock(digits, 2)) is not None:
        return _row_times(count * (60 if form[1] and not form[2] else 1), index, hours=bool(form[1]))
    # A clock that is read once a minute has its jumps in the field before the last.
    ticks = digits if (digits % 100).any() else digits / 100
    rollovers = max(_count_rollovers(ticks, 2), _count_rollovers(ticks, 3))
    if not has_unit and (seconds := _time_of_day(table, index, values)) is not None:
        if rollovers or _evenness(seconds) > _evenness(values) or _is_marked_as_clock(table, index):
            return _row_times(seconds, index, hours=True)
        if np.ptp(values // 100) and _evenness(seconds) >= _MIN_EVEN_SHARE:
            table.refuse(0, index, f"may be a time of day or a count. {_STATE_THE_FORM}")
    # A schedule like 0, 10, ... 50, 100 jumps once by chance.
    if rollovers and not (has_unit and rollovers == 1 and (len(values) < 10 or values[0] == 0)):
        row = int((np.diff(ticks // 100) != 0).argmax()) + 1
        table.refuse(row, index, f"follows a jump like a clock's from 59 to 00. {_STATE_THE_FORM}")
    if not has_unit and _within_one_hour(table, index, digits):
        table.refuse(0, index, f"may be a time of day or a count. {_STATE_THE_FORM}")
    return None


def _time_of_day(table: Table, index: int, values: np.ndarray) -> np.ndarray | None:
    """Seconds since midnight, if the numbers can be `hhmmss`."""
    padded = _DIGITS[6].fullmatch(str(table.columns[index].cells[0])) and table.columns[index].cells.dtype.kind == "T"
    if values.max() >= 240_000 or not (values[0] >= 10_000 or (padded and values[0] > 0)):
        return None
    seconds = unpack_clock(values // 1, 3)
    return None if seconds is None else seconds + values % 1


def _is_marked_as_clock(table: Table, index: int) -> bool:
    """Whether the column's heading, or a column of dates beside it, shows that it is a time of day."""
    dated = any(
        stamp_parts(column) == {"date"} or re.fullmatch(DATE_WORDS, column.name, re.I) for column in table.columns
    )
    return dated or bool(_CLOCK_WORDS.search(table.columns[index].name))


def _within_one_hour(table: Table, index: int, digits: np.ndarray) -> bool:
    """Whether the numbers can be `hhmm` or `hh.mm` that never reach the next hour."""
    cells = table.columns[index].cells
    written = cells.dtype.kind == "T" and _DIGITS[4].fullmatch(cells[0]) and _DIGITS[4].fullmatch(cells[-1])
    return bool(
        written and 100 <= digits[0] < 2400 and not np.ptp(digits // 100) and unpack_clock(digits, 2) is not None
    )


def _evenness(counts: np.ndarray) -> float:
    """The share of rising steps that are the usual one."""
    steps = (steps := np.diff(counts))[steps > 0]
    return float((np.abs(steps - np.median(steps)) <= max(1, 0.1 * np.median(steps))).mean()) if steps.size else 0.0


def _count_rollovers(digits: np.ndarray, fields: int) -> int:
    """How often the last field starts again, if the rows are evenly spaced as a clock and not as numbers."""
    count = unpack_clock(digits, fields)
    if count is None:
        return 0
    steps, carried = np.diff(count), np.diff(digits // 100) != 0
    if not (within := steps[~carried & (steps > 0)]).size:
        return 0
    usual = np.median(within)
    even = np.abs(steps - usual) <= max(1, 0.1 * usual)
    return int((even & carried).sum()) if even[steps > 0].mean() >= _MIN_EVEN_SHARE else 0


def _row_times(seconds: np.ndarray, index: int, *, hours: bool) -> RowTimes:
    since = unwrapped(seconds - seconds[0], DAY if hours else 3600)
    clock = hours and seconds[0] > 0 and seconds.max() <= DAY
    return RowTimes(since, (float(seconds[0]),), CLOCK if clock else ELAPSED, (index,))
