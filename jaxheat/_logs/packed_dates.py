"""Dates and times written as one number, like 20250314090400."""

import numpy as np

from jaxheat._logs.dates import DATED, DAY, RowTimes, day_numbers
from jaxheat._logs.packed import unpacked
from jaxheat._logs.table import DATE_ORDERS, Table

_CLOCKS = {10: (4,), 12: (4, 6), 14: (6,), 17: (9,)}  # by the count of all digits, how many the clock may have
_YEARS = (1990, 2069)


def read_packed_date(table: Table, index: int, values: np.ndarray) -> RowTimes | None:
    """None unless every row is a date and a time of day, in one form."""
    if (digits := _digits(table, index, values)) is None:
        return None
    length = next((each for each in _CLOCKS if each >= len(str(digits.max()))), 0)  # a leading 0 may be lost
    stated = table.options.date_order
    found = {
        (order, clock): seconds
        for clock in _CLOCKS.get(length, ())
        for order in ([stated] if stated else DATE_ORDERS)
        if (seconds := _seconds(digits, length - clock, clock, order)) is not None
    }
    # In the wrong order, midnight is a jump of a month or a year.
    steady = {form: each for form, each in found.items() if np.abs(np.diff(each)).max() < DAY} or found
    if not steady:
        return None
    first, *others = steady.values()
    if not all(np.array_equal(each - each[0], first - first[0]) for each in others):
        forms = " or ".join(f'date_order = "{order}"' for order in dict.fromkeys(order for order, _ in steady))
        table.refuse(0, index, f"can be read as more than one date and time. Add {forms}, or write it with separators")
    return RowTimes((first - first[0]).round(3), tuple(float(each[0]) for each in steady.values()), DATED, (index,))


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
    year = fields["y"] + 2000 * (date_length == 6)
    days, seconds = day_numbers(year, fields["m"], fields["d"]), unpacked(clock, 3)
    if seconds is None or seconds.max() > DAY or np.isnan(days).any() or (year != year.clip(*_YEARS)).any():
        return None
    return np.asarray(days * DAY + seconds + milliseconds / 1000)
