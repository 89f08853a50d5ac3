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
    """The columns with the best claim. Elapsed time in a stated unit comes first, as it is the most exact."""
    columns = table.columns
    clocks = [i for i, column in enumerate(columns) if "clock" in parts_of(column)]
    numeric = [i for i, column in enumerate(columns) if column.holds in (NUMBER, MISSING)]
    fractions = [fraction_after(table, i) for i in clocks]
    by_unit = [i for i in numeric if find_unit(columns[i].unit, TIME) and i not in fractions]
    named = [i for i in by_unit if is_time_name(columns[i].name) or (clocks and columns[i].name == columns[i].unit)]
    by_name = [i for i in numeric if is_time_name(columns[i].name) and not columns[i].unit]
    by_name = [i for i in by_name if columns[i].name != "T"] or by_name  # a capital T is rather a temperature
    # A hold timer or a sampling interval has a unit of time too.
    named = [i for i in named if not clocks or _rises(table, i)]
    by_unit = [i for i in by_unit if not by_name or _rises(table, i)]
    clocks = [i for i in clocks if _moves(columns[i])] or clocks
    dates = [i for i, column in enumerate(columns) if column.holds == STAMP]
    unnamed = [0] * all(column.name in ("", str(i)) for i, column in enumerate(columns))
    return named or clocks or by_unit or by_name or dates or unnamed


def _rises(table: Table, index: int) -> bool:
    try:
        return bool((np.diff(table.as_written(index)) > 0).all())
    except InputError:
        return False


def _moves(column: Column) -> bool:
    cells = column.cells
    return len(cells) < 3 or bool(cells[0] != cells[len(cells) // 2] != cells[-1])
