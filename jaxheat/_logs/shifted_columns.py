"""Readings that move into other columns part of the way down, as when a probe is added or removed."""

from collections.abc import Collection

import numpy as np

from jaxheat._logs.cells import NUMBER
from jaxheat._logs.table import Table
from jaxheat._runtime.errors import InputError

_NEAR, _MOST_JUDGED = 5, 50  # rows on each side; places
_GOES_ON, _JUMPS = 1.5, 4.0  # a change, over the largest ones in the rows around it
_LEAST_CHANGE = 0.1


def refuse_shifted_columns(table: Table, time: int, ragged: Collection[int]) -> None:
    """Where the last filled column changes, the readings must go on in their own columns.

    `ragged` lines have another number of cells than the line before, so no empty cell shows which column is absent.
    """
    columns = [i for i, column in enumerate(table.columns) if column.holds == NUMBER and i > time]
    widths = np.zeros(len(table.lines), int)
    for count, i in enumerate(columns, 1):
        widths[table.columns[i].cells != ""] = count
    edges = np.r_[0, np.flatnonzero(np.diff(widths)) + 1, len(widths)]
    for first, row, end in list(zip(edges, edges[1:], edges[2:], strict=False))[:_MOST_JUDGED]:
        is_ragged = table.lines[row] in ragged
        if not widths[row - 1] or not widths[row] or (min(row - first, end - row) < 2 and not is_ragged):
            continue
        try:
            before = _readings(table, columns[: widths[row - 1]], max(first, row - _NEAR), row)[::-1]
            after = _readings(table, columns[: widths[row]], row, min(end, row + _NEAR))
        except InputError:  # reported if that column is used
            continue
        as_written, shifted = _jumps(before, after)
        if (as_written > _JUMPS, shifted < _GOES_ON, is_ragged).count(True) >= 2:
            raise InputError(
                f"{table.place(row)}: from here the rows have {widths[row]} readings in place of {widths[row - 1]}, "
                "and some may stand under another column's heading, as when a probe is added or removed. Move each "
                "reading under its own heading, with empty cells for an absent probe, or split the log here."
            )


def _readings(table: Table, columns: list[int], first: int, end: int) -> np.ndarray:
    near = table.with_rows(np.arange(first, end))
    return np.column_stack([near.numbers(i) for i in columns])


def _jumps(before: np.ndarray, after: np.ndarray) -> tuple[float, float]:
    """The largest in any column: as written, and if the absent columns are not the last. Row 0 is at the change."""
    narrow, wide = sorted((before, after), key=lambda side: side.shape[1])
    pace, wide_pace = (np.nan_to_num(np.abs(np.diff(side, axis=0))).max(axis=0, initial=0) for side in (narrow, wide))
    count, absent = narrow.shape[1], wide.shape[1] - narrow.shape[1]

    def largest(first_absent: int) -> float:
        kept = np.delete(np.arange(count + absent), np.s_[first_absent : first_absent + absent])
        return float(np.nan_to_num(np.abs(narrow[0] - wide[0, kept]) / (pace + wide_pace[kept] + _LEAST_CHANGE)).max())

    return largest(count), min(map(largest, range(count)))
