"""Clock times written as plain numbers, like 0959, 095930 or 9.59."""

import re

import numpy as np

from jaxheat._logs.dates import CLOCK, DAY, ELAPSED, Axis, unwrapped
from jaxheat._logs.table import Table

_FORM = re.compile(r"(?<![a-z])(?:(h{1,2}\W?m(?:m|in))(\W?s(?:s|ec))?|m(?:m|in)\W?s(?:s|ec))(?![a-z])", re.I)


def unpacked(digits: np.ndarray, fields: int) -> np.ndarray | None:
    """In units of the last field, if every field but the first is a whole number below 60."""
    upper, last = np.divmod(digits, 100)
    first, middle = np.divmod(upper, 100) if fields == 3 else (0, upper)
    if (digits < 0).any() or (digits % 1).any() or (last >= 60).any() or (fields == 3 and (middle >= 60).any()):
        return None
    return np.asarray(3600 * first + 60 * middle + last)


def read_packed(table: Table, index: int, values: np.ndarray, has_unit: bool) -> Axis | None:
    """None for ordinary numbers. Two fields may be hours and minutes or minutes and seconds, so the heading says."""
    form = _FORM.search(table.columns[index].name)
    digits = (values * 100).round(6) if (values % 1).any() or (form and "." in form[0]) else values
    if form and (count := unpacked(values, 3) if form[2] else unpacked(digits, 2)) is not None:
        return _axis(count * (60 if form[1] and not form[2] else 1), index, hours=bool(form[1]))
    # A clock that is read once a minute has its jumps in the field before the last.
    ticks = digits if (digits % 100).any() else digits / 100
    jumps = max(_jumps(ticks, 2), _jumps(ticks, 3))
    # A schedule like 0, 10, ... 50, 100 jumps once by chance.
    if not jumps or (has_unit and jumps == 1 and (len(values) < 10 or values[0] == 0)):
        return None
    if not has_unit and 10_000 <= values.max() < 240_000 and (seconds := unpacked(values, 3)) is not None:
        return _axis(seconds, index, hours=True)
    table.refuse(
        int((np.diff(ticks // 100) != 0).argmax()) + 1,
        index,
        "follows a jump like a clock's from 59 to 00. Write the times with colons, "
        'or head the column with their form: "Time (hhmm)", "Time (mmss)" or "Time (hhmmss)"',
    )


def _jumps(digits: np.ndarray, fields: int) -> int:
    """How often the last field starts again, if the rows are evenly spaced as a clock and not as numbers."""
    count = unpacked(digits, fields)
    if count is None:
        return 0
    steps, carried = np.diff(count), np.diff(digits // 100) != 0
    if not (within := steps[~carried & (steps > 0)]).size:
        return 0
    usual = np.median(within)
    even = np.abs(steps - usual) <= max(1, 0.1 * usual)
    return int((even & carried).sum()) if even[steps > 0].mean() >= 0.8 else 0


def _axis(seconds: np.ndarray, index: int, *, hours: bool) -> Axis:
    since = unwrapped(seconds - seconds[0], DAY if hours else 3600)
    clock = hours and seconds[0] > 0 and seconds.max() <= DAY
    return Axis(since, (float(seconds[0]),), CLOCK if clock else ELAPSED, (index,))
