"""Which columns may hold a log's time."""

import re

import numpy as np

from jaxheat._errors import InputError
from jaxheat._logs.cells import MISSING, NUMBER, STAMP, kind
from jaxheat._logs.headings import is_time_name
from jaxheat._logs.stamps import ZEROED, stamp_form
from jaxheat._logs.table import Column, Table
from jaxheat._units import TIME, find_unit

_FRACTION = re.compile(r"(ms|msecs?|millis(econds?)?|millisekunden?)", re.I)


def parts_of(column: Column) -> set[str]:
    """Whether a column of stamps holds a "date", a "clock" or both."""
    if column.holds != STAMP:
        return set()
    if column.cells.dtype.kind in "mM":
        return {"clock"} if column.cells.dtype.kind == "m" else {"date", "clock"}
    forms = [stamp_form(cell.translate(ZEROED)) for cell in column.cells[:50].tolist() if kind(cell) == STAMP]
    return {part for form in forms if form for part, key in (("date", "a"), ("clock", "hour")) if key in form.spans}


def per_second(column: Column) -> int:
    """How many of a column's units make a second, if its heading is only such a unit."""
    return 1000 if _FRACTION.fullmatch(column.name) else int(column.name.lower() in ("s", "sec"))


def fraction_after(table: Table, index: int) -> int | None:
    """The column of fractions of a second that completes the stamps before it."""
    for i, column in enumerate(table.columns[index + 1 : index + 3], index + 1):
        if column.holds == NUMBER and per_second(column):
            values = table.as_written(i)
            return i if ((values >= 0) & (values < per_second(column))).all() else None
    return None


def time_candidates(table: Table) -> list[int]:
    """The columns with a claim, which must agree. Elapsed time in a stated unit comes first, as the most exact."""
    columns = table.columns
    clocks = [i for i, column in enumerate(columns) if "clock" in parts_of(column)]
    dates = [i for i, column in enumerate(columns) if column.holds == STAMP and i not in clocks]
    numeric = [i for i, column in enumerate(columns) if column.holds in (NUMBER, MISSING)]
    fractions = [fraction_after(table, i) for i in clocks]
    by_unit = [i for i in numeric if find_unit(columns[i].unit, TIME) and i not in fractions]
    bare = [i for i in by_unit if columns[i].name == columns[i].unit]
    named = [i for i in by_unit if is_time_name(columns[i].name) or (clocks and i in bare)]
    by_name = [i for i in numeric if is_time_name(columns[i].name) and not columns[i].unit]
    sure = [i for i in by_name if columns[i].name != "T"]  # a capital T is rather a temperature
    # A hold timer, a lethality or a sampling interval has a unit of time too, or looks like a clock.
    timers = {i for i in named + clocks + sure if _waits(columns[i].cells)}
    rising = [i for i in named + sure if i not in timers and _rises(table, i, strictly=False)]
    if rising or set(clocks) - timers:
        named, clocks = ([i for i in each if i not in timers] for each in (named, clocks))
    clocks = [i for i in clocks if i not in timers or not columns[i].name or is_time_name(columns[i].name)]
    named = [i for i in named if not clocks or _rises(table, i)]
    by_unit = [i for i in by_unit if (i in bare and not sure) or _rises(table, i)]
    if best := named or clocks or by_unit:
        return best + [i for i in sure if i in rising]
    unnamed = [0] * all(column.name in ("", str(i)) for i, column in enumerate(columns))
    return [i for i in sure if i not in timers] or sure or by_name or dates or unnamed


def tells_time(table: Table, index: int) -> bool:
    """Whether a column could be the time of the columns after it."""
    column = table.columns[index]
    named = column.holds == NUMBER and column.name != "T" and is_time_name(column.name)
    if not (named and (not column.unit or find_unit(column.unit, TIME))) and "clock" not in parts_of(column):
        return False
    # The shorter of two logs ends in empty cells.
    cells = column.cells[column.cells != ""] if column.cells.dtype.kind == "T" else column.cells
    return not _waits(cells)


def _rises(table: Table, index: int, *, strictly: bool = True) -> bool:
    try:
        steps = np.diff(table.as_written(index))
    except InputError:
        return False
    return bool((steps > 0).all() if strictly else (steps >= 0).all() and (steps > 0).mean() > 0.5)


def _waits(cells: np.ndarray) -> bool:
    """Whether a column stands still at its start or its end for longer than coarse stamps would."""
    runs = np.diff(np.flatnonzero(np.r_[True, cells[1:] != cells[:-1], True]))
    return len(runs) == 1 or bool(max(runs[0], runs[-1]) > 2 * (np.median(runs[1:-1]) if len(runs) > 2 else 1))
