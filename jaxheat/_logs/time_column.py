"""Which columns may hold a log's time."""

import re

import numpy as np

from jaxheat._logs.cells import MISSING, NUMBER, STAMP, cell_kind
from jaxheat._logs.headings import is_lethality_name, is_time_name
from jaxheat._logs.stamps import ZEROED, stamp_form
from jaxheat._logs.table import Column, Table
from jaxheat._runtime.errors import InputError
from jaxheat._runtime.units import TIME, find_unit

_FRACTION = re.compile(r"(ms|msecs?|millis(econds?)?|millisekunden?)", re.I)
_EPOCH = 1e9  # Unix times and packed dates lie above this, and no reading does
_MIN_ROWS = 5  # to tell an even pace from chance


def stamp_parts(column: Column) -> set[str]:
    """The parts that a column's timestamps have: "date", "clock", both or neither."""
    if column.holds != STAMP:
        return set()
    if column.cells.dtype.kind in "mM":
        return {"clock"} if column.cells.dtype.kind == "m" else {"date", "clock"}
    forms = [stamp_form(cell.translate(ZEROED)) for cell in column.cells[:50].tolist() if cell_kind(cell) == STAMP]
    return {part for form in forms if form for part, key in (("date", "a"), ("clock", "hour")) if key in form.spans}


def per_second(column: Column) -> int:
    """1000 for a column that is headed only as milliseconds, 1 for seconds, and otherwise 0."""
    return 1000 if _FRACTION.fullmatch(column.name) else int(column.name.lower() in ("s", "sec"))


def fraction_after(table: Table, index: int) -> int | None:
    """The column of fractions of a second that completes the stamps before it."""
    for i, column in enumerate(table.columns[index + 1 : index + 3], index + 1):
        if column.holds == NUMBER and per_second(column):
            values = table.as_written(i)
            return i if ((values >= 0) & (values < per_second(column))).all() else None
    return None


def time_candidates(table: Table) -> list[int]:
    """The columns that may be the time. Elapsed time in a stated unit comes first, as the most exact."""
    columns = table.columns
    clocks = [i for i, column in enumerate(columns) if "clock" in stamp_parts(column)]
    dates = [i for i, column in enumerate(columns) if column.holds == STAMP and i not in clocks]
    numeric = [i for i, column in enumerate(columns) if column.holds in (NUMBER, MISSING)]
    numeric = [i for i in numeric if not is_lethality_name(columns[i].name)]
    fractions = [fraction_after(table, i) for i in clocks]
    by_unit = [i for i in numeric if find_unit(columns[i].unit, TIME) and i not in fractions]
    unit_only = [i for i in by_unit if columns[i].name == columns[i].unit]
    named = [i for i in by_unit if is_time_name(columns[i].name) or (clocks and i in unit_only and _is_even(table, i))]
    by_name = [i for i in numeric if is_time_name(columns[i].name) and not columns[i].unit]
    clearly_named = [i for i in by_name if columns[i].name != "T"]  # a capital T is rather a temperature
    # A hold timer, a lethality or a sampling interval has a unit of time too, or looks like a clock.
    timers = {i for i in named + clocks + clearly_named if _stands_still(columns[i].cells)}
    rising = [i for i in named + clearly_named if i not in timers and _rises(table, i, strictly=False)]
    if rising or set(clocks) - timers:
        named, clocks = ([i for i in group if i not in timers] for group in (named, clocks))
    clocks = [i for i in clocks if i not in timers or not columns[i].name or is_time_name(columns[i].name)]
    named = [i for i in named if not clocks or _rises(table, i)]
    # Without a name of time, only a first column may be unevenly spaced.
    by_unit = [
        i
        for i in by_unit
        if (i in unit_only and not clearly_named) or (_rises(table, i) and (not i or _is_even(table, i)))
    ]
    if best := named or clocks or by_unit:
        return best + [i for i in clearly_named if i in rising]
    if fallback := [i for i in clearly_named if i not in timers] or clearly_named or by_name or dates:
        return fallback
    return (
        _candidates_without_header(table)
        if all(column.name in ("", str(i)) for i, column in enumerate(columns))
        else []
    )


def _candidates_without_header(table: Table) -> list[int]:
    """The time column of a log with no header: the first, unless another looks more like a time."""
    rising = [
        i for i, column in enumerate(table.columns) if column.holds == NUMBER and _rises(table, i, strictly=False)
    ]
    if dated := [i for i in rising if table.as_written(i)[0] > _EPOCH]:
        return dated[:1]
    even = [i for i in rising if _is_even(table, i) and len(table.lines) >= _MIN_ROWS]
    if even[:1] != [0]:
        return [] if even or table.columns[0].holds != NUMBER else [0]
    counts = table.as_written(0)
    return [] if even[1:2] == [1] and counts[0] > 0 and (np.diff(counts) == 1).all() else [0]


def tells_time(table: Table, index: int) -> bool:
    """Whether a column could be the time of the columns after it."""
    column = table.columns[index]
    named = column.holds == NUMBER and column.name != "T" and is_time_name(column.name)
    if not (named and (not column.unit or find_unit(column.unit, TIME))) and "clock" not in stamp_parts(column):
        return False
    # The shorter of two logs ends in empty cells.
    cells = column.cells[column.cells != ""] if column.cells.dtype.kind == "T" else column.cells
    return not _stands_still(cells)


def _rises(table: Table, index: int, *, strictly: bool = True) -> bool:
    try:
        steps = np.diff(table.as_written(index))
    except InputError:
        return False
    return bool((steps > 0).all() if strictly else (steps >= 0).all() and (steps > 0).mean() > 0.5)


def _is_even(table: Table, index: int) -> bool:
    """Whether a column rises at one pace on most rows."""
    if not _rises(table, index, strictly=False):
        return False
    steps = np.diff(table.as_written(index))
    return bool((np.abs(steps - np.median(steps)) <= 0.15 * np.median(steps)).mean() >= 0.8)


def _stands_still(cells: np.ndarray) -> bool:
    """Whether a column stands still at its start or its end for longer than coarse stamps would."""
    runs = np.diff(np.flatnonzero(np.r_[True, cells[1:] != cells[:-1], True]))
    return len(runs) == 1 or bool(max(runs[0], runs[-1]) > 2 * (np.median(runs[1:-1]) if len(runs) > 2 else 1))
