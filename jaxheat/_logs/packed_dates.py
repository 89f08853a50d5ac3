"""Dates and times written as one number, like 20250314090400."""

import numpy as np

from jaxheat._logs.dates import DATED, DAY, RowTimes, day_numbers
from jaxheat._logs.packed_clocks import unpack_clock
from jaxheat._logs.table import DATE_ORDERS, Table

_CLOCK_DIGITS = {10: (4,), 12: (4, 6), 14: (6,), 17: (9,)}  # by the count of all digits, how many the clock may have
_YEARS = (1990, 2069)  # the plausible years of a log


def read_packed_date(table: Table, index: int, values: np.ndarray) -> RowTimes | None:
    """Read numbers as dates with a time of day. None unless every row is one, in the same form."""
    if (digits := _digits(table, index, values)) is None:
        return None
    length = next((count for count in _CLOCK_DIGITS if count >= len(str(digits.max()))), 0)  # a leading 0 may be lost
    stated_order = table.options.date_order
    seconds_by_form = {
        (order, clock): seconds
        for clock in _CLOCK_DIGITS.get(length, ())
        for order in ([stated_order] if stated_order else DATE_ORDERS)
        if (seconds := _seconds(digits, length - clock, clock, order)) is not None
    }
    # In the wrong order, midnight is a jump of a month or a year.
    steady = {
        form: times for form, times in seconds_by_form.items() if np.abs(np.diff(times)).max() < DAY
    } or seconds_by_form
    if not steady:
        return None
    first, *others = steady.values()
    if not all(np.array_equal(times - times[0], first - first[0]) for times in others):
        forms = " or ".join(f'date_order = "{order}"' for order in dict.fromkeys(order for order, _ in steady))
        table.refuse(0, index, f"can be read as more than one date and time. Add {forms}, or write it with separators")
    return RowTimes((first - first[0]).round(3), tuple(float(times[0]) for times in steady.values()), DATED, (index,))


def _digits(table: Table, index: int, values: np.ndarray) -> np.ndarray | None:
    if (values > 19e6).all() and (values < 21e6).all() and (values % 1).any():  # 20250314.090400
        return (values * 1e6).round().astype(np.int64)
    # Ten digits below this are Unix seconds.
    if (values < 2.1e9).any() or (values > 1e17).any() or (values % 1).any():
        return None
    cells = table.columns[index].cells
    exact = cells.dtype.kind == "T" and np.strings.isdecimal(cells).all()  # a float holds only 15 digits
    return (cells if exact else values).astype(np.int64)


def _seconds(digits: np.ndarray, date_length: int, clock_length: int, order: str) -> np.ndarray | None:
    date, clock = np.divmod(digits, 10**clock_length)
    clock, milliseconds = np.divmod(clock, 1000) if clock_length == 9 else (clock * 10 ** (6 - clock_length), 0)
    fields = {}
    for key in reversed(order):
        date, fields[key] = np.divmod(date, 10 ** (date_length - 4 if key == "y" else 2))
    year = fields["y"] + (2000 if date_length == 6 else 0)
    days, seconds = day_numbers(year, fields["m"], fields["d"]), unpack_clock(clock, 3)
    if seconds is None or seconds.max() > DAY or np.isnan(days).any() or (year != year.clip(*_YEARS)).any():
        return None
    return np.asarray(days * DAY + seconds + milliseconds / 1000)
