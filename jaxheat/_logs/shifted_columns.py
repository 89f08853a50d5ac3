"""Detecting readings that move into other columns part of the way down, as when a probe is added or removed."""

from collections.abc import Collection

import numpy as np

from jaxheat._logs.cells import NUMBER
from jaxheat._logs.table import Table
from jaxheat._runtime.errors import InputError

_WINDOW_ROWS = 5  # rows that are compared on each side of a change of width
_MAX_CHECKED = 50  # changes of width; it bounds the time taken
# A reading's change across that place, over the largest changes in the rows around it.
_CONTINUOUS_RATIO = 1.5  # below this, the readings are continuous
_JUMP_RATIO = 4.0  # above this, they jump
_MIN_CHANGE = 0.1  # in the column's unit; it keeps the ratio finite for constant readings


def refuse_shifted_columns(table: Table, time: int, ragged: Collection[int]) -> None:
    """Refuse a log whose readings do not continue in their own columns where the number of filled columns changes.

    `ragged` lines have another number of cells than the line before, so no empty cell shows which column is absent.
    """
    columns = [i for i, column in enumerate(table.columns) if column.holds == NUMBER and i > time]
    widths = np.zeros(len(table.lines), int)
    for count, i in enumerate(columns, 1):
        widths[table.columns[i].cells != ""] = count
    edges = np.r_[0, np.flatnonzero(np.diff(widths)) + 1, len(widths)]
    for first, row, end in list(zip(edges, edges[1:], edges[2:], strict=False))[:_MAX_CHECKED]:
        is_ragged = table.lines[row] in ragged
        if not widths[row - 1] or not widths[row] or (min(row - first, end - row) < 2 and not is_ragged):
            continue
        try:
            before = _readings(table, columns[: widths[row - 1]], max(first, row - _WINDOW_ROWS), row)[::-1]
            after = _readings(table, columns[: widths[row]], row, min(end, row + _WINDOW_ROWS))
        except InputError:  # reported if that column is used
            continue
        as_written, shifted = _jump_ratios(before, after)
        if (as_written > _JUMP_RATIO, shifted < _CONTINUOUS_RATIO, is_ragged).count(True) >= 2:
            raise InputError(
                f"{table.place(row)}: from here the rows have {widths[row]} readings in place of {widths[row - 1]}, "
                "and some may stand under another column's heading, as when a probe is added or removed. Move each "
                "reading under its own heading, with empty cells for an absent probe, or split the log here."
            )


def _readings(table: Table, columns: list[int], first: int, end: int) -> np.ndarray:
    near = table.with_rows(np.arange(first, end))
    return np.column_stack([near.numbers(i) for i in columns])


def _jump_ratios(before: np.ndarray, after: np.ndarray) -> tuple[float, float]:
    """The largest relative jump in any column: as written, and for the best other choice of the absent columns.

    Row 0 of `before` and of `after` is next to the change.
    """
    narrow, wide = sorted((before, after), key=lambda side: side.shape[1])
    pace, wide_pace = (np.nan_to_num(np.abs(np.diff(side, axis=0))).max(axis=0, initial=0) for side in (narrow, wide))
    count, absent = narrow.shape[1], wide.shape[1] - narrow.shape[1]

    def largest(first_absent: int) -> float:
        kept = np.delete(np.arange(count + absent), np.s_[first_absent : first_absent + absent])
        return float(np.nan_to_num(np.abs(narrow[0] - wide[0, kept]) / (pace + wide_pace[kept] + _MIN_CHANGE)).max())

    return largest(count), min(map(largest, range(count)))
