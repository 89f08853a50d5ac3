"""A log with a channel per row, turned into one with a column per channel."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from jaxheat._logs import limits
from jaxheat._logs.cells import MISSING, NUMBER, TEXT, affixes, kind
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
_MOST_CHANNELS = 200
_SMOOTHER = 0.5  # the most that readings may vary within channels, as a share of what they do from row to row


def by_channel(table: Table, axis: RowTimes) -> tuple[Table, list[int]] | None:
    """The table with a row per time, and its columns' earlier indices as far as they tell the time.

    None if no column names channels.
    """
    others = [i for i in range(len(table.columns)) if i not in axis.columns]
    codes = {i: each for i in others if (each := _codes(table.columns[i])) is not None}
    keys = [i for i in codes if _names_channels(table, axis, i, codes[i], [j for j in others if j != i])]
    if not keys:
        return None
    keys, channels = _combined(keys, codes, table)
    members = [np.flatnonzero(channels == number) for number in range(channels.max() + 1)]
    members.sort(key=lambda rows: rows[0])
    if any((np.diff(axis.seconds[rows]) < 0).any() for rows in members):
        return None
    # Rows of one channel that share a stamp stay apart, to be spread or averaged as in any log.
    repeats = np.zeros(len(channels))
    for rows in members:
        repeats[rows] = np.arange(len(rows)) - np.searchsorted(axis.seconds[rows], axis.seconds[rows])
    _, firsts, places = np.unique(axis.seconds + 1j * repeats, return_index=True, return_inverse=True)
    measured = [i for i in others if i not in keys and _is_measured(table, i, codes.get(i), channels)]
    if not measured:
        return None
    limits.check_size(table.source, len(firsts), len(members) * len(measured))
    times = sorted(set(axis.columns))
    columns = [table.columns[i].with_rows(firsts) for i in times]
    for rows in members:
        channel = tidy(" ".join(_label(table.columns[i], rows[0]) for i in keys))
        own = _with_own_units(table.with_rows(rows).columns, table.columns)
        for i in measured:
            named = _named(own[i], channel, alone=len(measured) == 1)
            columns.append(_placed(named, table.lines[rows], places[rows], len(firsts)))
    return replace(table, columns=tuple(columns), lines=table.lines[firsts]), times


def refuse_cycling_column(table: Table, axis: RowTimes) -> None:
    """Numbers that go through the same values within each stamp may name the probe, or only count the rows."""
    for i, column in enumerate(table.columns):
        if i not in axis.columns and not find_unit(column.unit, TEMPERATURE) and (row := _cycle(column, axis)):
            raise InputError(
                f"{table.place(row)}: {table.label(i)} goes through the same values at each time, so the log seems "
                'to have a channel per row. Head that column "Channel", or delete it if it only counts the rows.'
            )


def _cycle(column: Column, axis: RowTimes) -> int | None:
    """The second row of the first stamp, if most stamps go through the same cells."""
    _, firsts, counts = np.unique(axis.seconds, return_index=True, return_counts=True)
    size = int(np.bincount(counts).argmax())
    starts = firsts[counts == size][:200]
    if size < 2 or len(starts) < 2:
        return None
    groups = Counter(frozenset(column.cells[start : start + size].tolist()) for start in starts)
    ((cycle, times),) = groups.most_common(1)
    found = len(cycle - {""}) > 1 and times >= 0.8 * len(starts) and (len(cycle) == size or times == len(starts) > 5)
    return int(starts[0]) + 1 if found else None


def _codes(column: Column) -> np.ndarray | None:
    """A number for each row's cell, if the column holds a few words or whole numbers again and again."""
    if column.holds not in (TEXT, NUMBER) or column.unit or (holds_units(column) and not _is_named(column)):
        return None
    head = set(column.cells[: limits.HEAD].tolist())
    if len(head) > _MOST_CHANNELS or (column.holds == NUMBER and not all(map(_is_whole, head))):
        return None
    numbers: dict[object, int] = {}
    codes = np.array([numbers.setdefault(cell, len(numbers)) for cell in column.cells.tolist()])
    return codes if 1 < len(numbers) <= min(_MOST_CHANNELS, len(codes) // 2) else None


def _is_whole(cell: str | float) -> bool:
    return cell.isdecimal() if isinstance(cell, str) else float(cell).is_integer()


def _is_named(column: Column) -> bool:
    return _CHANNEL_NAME.fullmatch(column.name) is not None


def _names_channels(table: Table, axis: RowTimes, index: int, codes: np.ndarray, others: Sequence[int]) -> bool:
    """A column of steps or states has a few values too. But its time runs on, and so do the readings."""
    column, changes = table.columns[index], np.diff(codes) != 0
    interleaved = changes.sum() > codes.max() + 1
    restarts = (np.diff(axis.seconds)[changes] <= 0).mean() > 0.4
    if _is_named(column) and column.holds == TEXT:
        return bool(interleaved or restarts)
    if (_is_named(column) and restarts) or (column.holds == TEXT and _cycle(column, axis)):
        return True
    if not interleaved or (column.holds == NUMBER and not _is_named(column) and restarts):
        return False
    readings = [i for i in others if table.columns[i].holds == NUMBER and not is_counter_name(table.columns[i].name)]
    readings = [i for i in readings if find_unit(table.columns[i].unit, TEMPERATURE)] or readings
    shares = [share for i in readings if (share := _variation_within(table, i, codes)) is not None]
    return bool(shares) and max(shares) < _SMOOTHER


def _variation_within(table: Table, index: int, codes: np.ndarray) -> float | None:
    """As a share of that from row to row. None for a column that is constant, counts the rows or is unreadable."""
    try:
        values = replace(table, columns=(replace(table.columns[index], conflict=None),)).numbers(0)
    except InputError:
        return None
    order, steps = np.argsort(codes, kind="stable"), np.diff(values)
    within = np.abs(np.diff(values[order]))[np.diff(codes[order]) == 0]
    whole = np.nansum(np.abs(steps))
    return float(np.nansum(within) / whole) if whole and not (steps == 1).all() else None


def _combined(keys: list[int], codes: dict[int, np.ndarray], table: Table) -> tuple[list[int], np.ndarray]:
    """The keys that tell the channels apart, names before numbers, and each row's channel."""
    kept, channels = list[int](), np.zeros(len(table.lines), int)
    for i in sorted(keys, key=lambda i: (table.columns[i].holds != TEXT, not _is_named(table.columns[i]))):
        finer = np.unique(channels * _MOST_CHANNELS + codes[i], return_inverse=True)[1]
        if channels.max() < finer.max() < _MOST_CHANNELS:
            kept, channels = [*kept, i], finer
    return sorted(kept), channels


def _is_measured(table: Table, index: int, codes: np.ndarray | None, channels: np.ndarray) -> bool:
    """A number without a unit that is fixed for each channel is its address."""
    column = table.columns[index]
    address = codes is not None and len(np.unique(channels * _MOST_CHANNELS + codes)) == channels.max() + 1
    return column.holds == NUMBER and not address and not is_counter_name(column.name)


def _label(column: Column, row: int) -> str:
    cell = column.cells[row]
    return str(cell) if column.holds == TEXT else f"{column.name or 'channel'} {str(cell).removesuffix('.0')}"


def _with_own_units(own: Sequence[Column], whole: Sequence[Column]) -> list[Column]:
    """One channel may be in °C and another in bar, in their cells or beside them."""
    found = []
    for column, mixed in zip(own, whole, strict=True):
        texts = column.cells[:50].tolist() if column.cells.dtype.kind == "T" else []
        if mixed.conflict or any(affixes(cell)[1] for cell in texts if kind(cell) != MISSING):
            column = replace(column, unit=split_heading(column.heading)[1], conflict=None)
        found.append(without_suffix(column))
    return with_units_beside(found)


def _named(column: Column, channel: str, *, alone: bool) -> Column:
    name, unit = (channel, "") if unit_of(channel) else split_heading(channel)
    if column.unit and not find_unit(unit, TEMPERATURE):  # `core min` is no time
        name, unit = channel, ""
    name = name if alone else f"{name} {column.name}".strip()
    conflict = column.conflict
    if unit and column.unit and find_unit(unit, TEMPERATURE) != find_unit(column.unit, TEMPERATURE):
        conflict = (0, unit)
    return replace(column, name=name, unit=column.unit or unit, heading=channel * alone, conflict=conflict)


def _placed(column: Column, lines: np.ndarray, rows: np.ndarray, count: int) -> Column:
    """Missing on the rows that only other channels have."""
    cells, own = np.full(count, np.nan if column.cells.dtype == float else "", column.cells.dtype), np.zeros(count, int)
    cells[rows], own[rows] = column.cells, lines
    conflict = column.conflict and (int(rows[column.conflict[0]]), column.conflict[1])
    return replace(column, cells=cells, lines=own, conflict=conflict)
