"""A log that is already in memory: a DataFrame, a mapping of arrays, or one array."""

from collections import Counter
from typing import Any

import numpy as np

from jaxheat._logs.cells import MISSING, NUMBER, STAMP, cell_kind
from jaxheat._logs.headings import split_heading
from jaxheat._logs.limits import HEAD
from jaxheat._logs.table import TEXT_CELLS, Column, ReadOptions, Table
from jaxheat._runtime.errors import InputError


def from_arrays(log: Any, source: str, options: ReadOptions | None = None) -> Table:
    """A table from headings such as `"centre [K]"` and their arrays, or from an array [row, column]."""
    columns = tuple(_column(heading, values, source) for heading, values in _named_arrays(log, source))
    shapes = {column.cells.shape for column in columns}
    if len(shapes) != 1 or len(shapes.pop()) != 1:
        raise InputError(f"{source}: the columns differ in shape. Give one-dimensional arrays of one length.")
    return Table(source, columns, np.arange(1, len(columns[0].cells) + 1), options or ReadOptions())


def _named_arrays(log: Any, source: str) -> list[tuple[Any, Any]]:
    if hasattr(log, "items"):
        items = list(log.items())
        # A DataFrame's index comes last, so that numbers still count its columns.
        index = log.index if hasattr(log, "columns") and hasattr(log, "index") else None
        single = index is not None and index.nlevels == 1 and all(index.name != heading for heading, _ in items)
        if index is not None and single and (index.name is not None or index.dtype.kind in "mM"):
            items.append((index.name or "time", index))
        return items
    array = log if np.ma.isMaskedArray(log) else np.asarray(log)
    if array.dtype.names:
        return [(name, array[name]) for name in array.dtype.names]
    if array.ndim != 2:
        raise InputError(f"{source}: this array has {array.ndim} dimensions. Give one of shape (rows, columns).")
    return [("", values) for values in array.T]


def _column(heading: Any, values: Any, source: str) -> Column:
    heading = " ".join(map(str, heading)) if isinstance(heading, tuple) else str(heading)
    name, unit = split_heading(heading)
    try:
        array = np.asarray(values)
    except ValueError:
        array = None
    if array is None or array.dtype.kind in "cV":
        raise InputError(f'{source}: column "{heading}" is not numeric. Give plain numbers.')
    masked = np.ma.getmaskarray(values) if np.ma.isMaskedArray(values) else np.zeros(array.shape, bool)
    if array.dtype.kind in "mM":
        return Column(name, unit, np.where(masked, np.array("NaT", array.dtype), array), STAMP, heading)
    try:
        cells = np.array(array, dtype=float)
    except (TypeError, ValueError):
        cells = np.array([str(cell).strip().replace("\0", "?") for cell in array.flat], TEXT_CELLS).reshape(array.shape)
        cells[masked] = ""
        kinds = Counter(cell_kind(cell) for cell in cells.ravel()[:HEAD].tolist() if cell_kind(cell) != MISSING)
        return Column(name, unit, cells, max(kinds, key=kinds.__getitem__, default=MISSING), heading)
    cells[masked] = np.nan
    return Column(name, unit, cells, NUMBER, heading)
