"""Pivoting a log with one row per channel and time (long format) into one with a column per channel."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from jaxheat._logs import limits
from jaxheat._logs.cells import MISSING, NUMBER, TEXT, affixes, cell_kind
from jaxheat._logs.columns import without_suffix
from jaxheat._logs.dates import RowTimes
from jaxheat._logs.headings import is_counter_name, split_heading, tidy, unit_of
from jaxheat._logs.table import Column, Table
from jaxheat._logs.unit_columns import holds_units, with_units_beside
from jaxheat._runtime.errors import InputError
from jaxheat._runtime.units import TEMPERATURE, find_unit

_CHANNEL_NAME = re.compile(
    r"(.*[\W_])?(ch(an(nel)?)?|kanal|canal|voie|sensor|capteur|probe|sonde|fühler|tc|thermocouple|tag|entity|field"
    r"|variable|parameter|signal|device|node|logger)([ _-]?(id|no|nr|num(ber)?|name|#))?\W*",
    re.I,
)
_MAX_CHANNELS = 200
_MAX_VARIATION_SHARE = (
    0.5  # the most that readings may vary within channels, as a share of what they do from row to row
)


def pivot_channels(table: Table, axis: RowTimes) -> tuple[Table, list[int]] | None:
    """Pivot the table to a row per time and a column per channel. None if no column names channels.

    Also returns the original indices of the time columns, which come first in the new table.
    """
    others = [i for i in range(len(table.columns)) if i not in axis.columns]
    codes = {i: row_codes for i in others if (row_codes := _category_codes(table.columns[i])) is not None}
    keys = [i for i in codes if _names_channels(table, axis, i, codes[i], [j for j in others if j != i])]
    if not keys:
        return None
    keys, channels = _combine_keys(keys, codes, table)
    rows_by_channel = [np.flatnonzero(channels == number) for number in range(channels.max() + 1)]
    rows_by_channel.sort(key=lambda rows: rows[0])
    if any((np.diff(axis.seconds[rows]) < 0).any() for rows in rows_by_channel):
        return None
    # Rows of one channel that share a stamp stay apart, to be spread or averaged as in any log.
    repeats = np.zeros(len(channels))
    for rows in rows_by_channel:
        repeats[rows] = np.arange(len(rows)) - np.searchsorted(axis.seconds[rows], axis.seconds[rows])
    # Complex numbers sort by their real part first, so this orders the rows by (time, repeat).
    _, first_rows, new_rows = np.unique(axis.seconds + 1j * repeats, return_index=True, return_inverse=True)
    measured = [i for i in others if i not in keys and _is_measured(table, i, codes.get(i), channels)]
    if not measured:
        return None
    limits.check_size(table.source, len(first_rows), len(rows_by_channel) * len(measured))
    times = sorted(set(axis.columns))
    columns = [table.columns[i].with_rows(first_rows) for i in times]
    for rows in rows_by_channel:
        channel = tidy(" ".join(_label(table.columns[i], rows[0]) for i in keys))
        channel_columns = _with_own_units(table.with_rows(rows).columns, table.columns)
        for i in measured:
            named = _named_for_channel(channel_columns[i], channel, alone=len(measured) == 1)
            columns.append(_spread_over_rows(named, table.lines[rows], new_rows[rows], len(first_rows)))
    return replace(table, columns=tuple(columns), lines=table.lines[first_rows]), times


def refuse_cycling_column(table: Table, axis: RowTimes) -> None:
    """Refuse a column that cycles through the same values at each time: it may name the probe, or count the rows."""
    for i, column in enumerate(table.columns):
        if i not in axis.columns and not find_unit(column.unit, TEMPERATURE) and (row := _cycle_row(column, axis)):
            raise InputError(
                f"{table.place(row)}: {table.label(i)} goes through the same values at each time, so the log seems "
                'to have a channel per row. Head that column "Channel", or delete it if it only counts the rows.'
            )


def _cycle_row(column: Column, axis: RowTimes) -> int | None:
    """The second row of a typical timestamp, if most timestamps have the same set of cells in this column."""
    _, first_rows, counts = np.unique(axis.seconds, return_index=True, return_counts=True)
    size = int(np.bincount(counts).argmax())
    starts = first_rows[counts == size][:200]
    if size < 2 or len(starts) < 2:
        return None
    groups = Counter(frozenset(column.cells[start : start + size].tolist()) for start in starts)
    ((cycle, occurrences),) = groups.most_common(1)
    is_cycle = (
        len(cycle - {""}) > 1
        and occurrences >= 0.8 * len(starts)
        and (len(cycle) == size or occurrences == len(starts) > 5)
    )
    return int(starts[0]) + 1 if is_cycle else None


def _category_codes(column: Column) -> np.ndarray | None:
    """An integer code for each row's cell, if the column repeats a few words or whole numbers."""
    if column.holds not in (TEXT, NUMBER) or column.unit or (holds_units(column) and not _has_channel_heading(column)):
        return None
    head = set(column.cells[: limits.HEAD].tolist())
    if len(head) > _MAX_CHANNELS or (column.holds == NUMBER and not all(map(_is_whole, head))):
        return None
    numbers: dict[object, int] = {}
    codes = np.array([numbers.setdefault(cell, len(numbers)) for cell in column.cells.tolist()])
    return codes if 1 < len(numbers) <= min(_MAX_CHANNELS, len(codes) // 2) else None


def _is_whole(cell: str | float) -> bool:
    return cell.isdecimal() if isinstance(cell, str) else float(cell).is_integer()


def _has_channel_heading(column: Column) -> bool:
    return _CHANNEL_NAME.fullmatch(column.name) is not None


def _names_channels(table: Table, axis: RowTimes, index: int, codes: np.ndarray, others: Sequence[int]) -> bool:
    """Whether a column with few values names channels, and not the steps or states of a process.

    Between channels the time restarts or the readings jump. Between steps both run on.
    """
    column, changes = table.columns[index], np.diff(codes) != 0
    interleaved = changes.sum() > codes.max() + 1
    restarts = (np.diff(axis.seconds)[changes] <= 0).mean() > 0.4
    if _has_channel_heading(column) and column.holds == TEXT:
        return bool(interleaved or restarts)
    if (_has_channel_heading(column) and restarts) or (column.holds == TEXT and _cycle_row(column, axis)):
        return True
    if not interleaved or (column.holds == NUMBER and not _has_channel_heading(column) and restarts):
        return False
    readings = [i for i in others if table.columns[i].holds == NUMBER and not is_counter_name(table.columns[i].name)]
    readings = [i for i in readings if find_unit(table.columns[i].unit, TEMPERATURE)] or readings
    shares = [share for i in readings if (share := _variation_within(table, i, codes)) is not None]
    return bool(shares) and max(shares) < _MAX_VARIATION_SHARE


def _variation_within(table: Table, index: int, codes: np.ndarray) -> float | None:
    """A column's total variation within channels, over its total variation from row to row.

    None for a column that is constant, counts the rows or is unreadable.
    """
    try:
        values = replace(table, columns=(replace(table.columns[index], conflict=None),)).numbers(0)
    except InputError:
        return None
    order, steps = np.argsort(codes, kind="stable"), np.diff(values)
    within = np.abs(np.diff(values[order]))[np.diff(codes[order]) == 0]
    total = np.nansum(np.abs(steps))
    return float(np.nansum(within) / total) if total and not (steps == 1).all() else None


def _combine_keys(keys: list[int], codes: dict[int, np.ndarray], table: Table) -> tuple[list[int], np.ndarray]:
    """The key columns that tell channels apart, preferring names to numbers, and each row's channel."""
    kept, channels = list[int](), np.zeros(len(table.lines), int)
    for i in sorted(keys, key=lambda i: (table.columns[i].holds != TEXT, not _has_channel_heading(table.columns[i]))):
        finer = np.unique(channels * _MAX_CHANNELS + codes[i], return_inverse=True)[1]
        if channels.max() < finer.max() < _MAX_CHANNELS:
            kept, channels = [*kept, i], finer
    return sorted(kept), channels


def _is_measured(table: Table, index: int, codes: np.ndarray | None, channels: np.ndarray) -> bool:
    """Whether a column holds readings. A number that is fixed for each channel is that channel's address."""
    column = table.columns[index]
    address = codes is not None and len(np.unique(channels * _MAX_CHANNELS + codes)) == channels.max() + 1
    return column.holds == NUMBER and not address and not is_counter_name(column.name)


def _label(column: Column, row: int) -> str:
    cell = column.cells[row]
    return str(cell) if column.holds == TEXT else f"{column.name or 'channel'} {str(cell).removesuffix('.0')}"


def _with_own_units(channel_columns: Sequence[Column], mixed_columns: Sequence[Column]) -> list[Column]:
    """Give one channel's columns the units in or beside their cells: one channel may be in °C, another in bar."""
    columns = []
    for column, mixed in zip(channel_columns, mixed_columns, strict=True):
        texts = column.cells[:50].tolist() if column.cells.dtype.kind == "T" else []
        if mixed.conflict or any(affixes(cell)[1] for cell in texts if cell_kind(cell) != MISSING):
            column = replace(column, unit=split_heading(column.heading)[1], conflict=None)
        columns.append(without_suffix(column))
    return with_units_beside(columns)


def _named_for_channel(column: Column, channel: str, *, alone: bool) -> Column:
    name, unit = (channel, "") if unit_of(channel) else split_heading(channel)
    if column.unit and not find_unit(unit, TEMPERATURE):  # `core min` is no time
        name, unit = channel, ""
    name = name if alone else f"{name} {column.name}".strip()
    conflict = column.conflict
    if unit and column.unit and find_unit(unit, TEMPERATURE) != find_unit(column.unit, TEMPERATURE):
        conflict = (0, unit)
    return replace(column, name=name, unit=column.unit or unit, heading=channel if alone else "", conflict=conflict)


def _spread_over_rows(column: Column, lines: np.ndarray, rows: np.ndarray, count: int) -> Column:
    """Put a channel's cells at `rows` of a column of `count` rows, whose other cells are missing."""
    cells = np.full(count, np.nan if column.cells.dtype == float else "", column.cells.dtype)
    cell_lines = np.zeros(count, int)
    cells[rows], cell_lines[rows] = column.cells, lines
    conflict = column.conflict and (int(rows[column.conflict[0]]), column.conflict[1])
    return replace(column, cells=cells, lines=cell_lines, conflict=conflict)
