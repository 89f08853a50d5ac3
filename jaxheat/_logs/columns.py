"""Cleaning columns of cells: labels and units that every cell repeats are moved to the heading."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np

from jaxheat._logs import limits
from jaxheat._logs.cells import LABELLED, MISSING, NUMBER, STAMP, TEXT, affixes, cell_kind
from jaxheat._logs.headings import is_time_name, split_heading, tidy, unit_of, usual_spelling
from jaxheat._logs.layout import Row
from jaxheat._logs.table import TEXT_CELLS, Column
from jaxheat._logs.time_column import stamp_parts
from jaxheat._logs.unit_columns import with_units_beside
from jaxheat._runtime.units import PRESSURE, TEMPERATURE, find_unit

_INTERVAL = re.compile(r"delta.?[xt]|dt|(sampl(e|ing).)?interval", re.I)
_DOTTED_CLOCK = re.compile(r"(?:[01]?[0-9]|2[0-3])\.([0-5][0-9])\.[0-5][0-9]")
_LABEL_THEN_NUMBER = re.compile(r"([^\W\d_]+)([ _]?)([+-]?[0-9]+[.,][0-9].*|[+-]?[0-9]+)")
_NUMBERED = re.compile(r".{1,2}|chan(nel)?|probe|sensor", re.I)  # labels that a channel's number may follow


def clean_cells(columns: Sequence[Column]) -> list[Column]:
    """Clean every column. For one whose cells have several labels, a column of those labels is appended."""
    cleaned = [_separate_label(column, columns) for column in columns]
    channel_columns: list[Column] = []
    for i, column in enumerate(cleaned):
        cleaned[i], *channel_column = _without_labels(column)
        channel_columns += channel_column
        cleaned[i] = _with_clock_colons(cleaned[i - 1] if i else None, without_suffix(_with_late_numbers(cleaned[i])))
    return with_units_beside(_rename_redundant_minima(cleaned) + channel_columns)


def _rename_redundant_minima(columns: list[Column]) -> list[Column]:
    """Rename a recorder's `Core Min` to `Core`, if it equals `Core Max` throughout."""
    names = {column.name.casefold() for column in columns}
    for i, (minimum, maximum) in enumerate(pairwise(list(columns))):
        stem = minimum.name[: -len(" Min")]
        paired = (minimum.name.casefold(), maximum.name.casefold()) == (
            f"{stem} min".casefold(),
            f"{stem} max".casefold(),
        )
        if paired and stem.casefold() not in names and (minimum.cells == maximum.cells).all():
            columns[i] = replace(minimum, name=stem, heading=minimum.name)
    return columns


def _with_late_numbers(column: Column) -> Column:
    """Reclassify a column whose values start late, as when a probe is plugged in during the run."""
    measured = any(find_unit(column.unit, quantity) for quantity in (TEMPERATURE, PRESSURE))
    if column.holds == TEXT and measured and NUMBER in map(cell_kind, column.cells.tolist()):
        return replace(column, holds=NUMBER)
    if column.holds == MISSING and len(column.cells) > limits.HEAD // 2:
        kinds = map(cell_kind, column.cells[column.cells != ""].tolist())
        return replace(column, holds=next((kind for kind in kinds if kind != MISSING), MISSING))
    return column


def _separate_label(column: Column, columns: Sequence[Column]) -> Column:
    """Rewrite `TEMP12.5` as `TEMP:12.5`. `T112.5` may be probe 1's, so it is left to be refused."""
    head = column.cells[: limits.HEAD].tolist() if column.holds == TEXT else []
    glued = [match for match in map(_LABEL_THEN_NUMBER.fullmatch, head) if match and cell_kind(match[3]) == NUMBER]
    if 2 * len(glued) <= len(head) or len({match[3] for match in glued if not match[3].isdigit()}) < 2:
        return column
    label = glued[0][1]
    shared = any(
        neighbour is not column and neighbour.cells[0].startswith(label)
        for neighbour in columns
        if neighbour.holds == TEXT
    )
    if any(not gap and number[0].isdigit() for _, gap, number in (match.groups() for match in glued)) and (
        shared or _NUMBERED.fullmatch(label)
    ):
        return replace(column, holds=NUMBER)
    cells = [
        f"{match[1]}:{match[3]}" if (match := _LABEL_THEN_NUMBER.fullmatch(cell)) else cell
        for cell in column.cells.tolist()
    ]
    return replace(column, cells=np.array(cells, TEXT_CELLS), holds=LABELLED)


def _without_labels(column: Column) -> list[Column]:
    """Move the `T1:` of `T1: 20.5` to the column's name, or to a second column if there are several labels."""
    if column.holds != LABELLED:
        return [column]
    head = Counter(affixes(cell)[0] for cell in column.cells[: limits.HEAD].tolist() if cell_kind(cell) == LABELLED)
    labels = [label for label, count in head.items() if count > 1] or list(head)[:1]
    cells, channels = column.cells.copy(), np.full(len(column.cells), "", TEXT_CELLS)
    for label in labels:
        rows = np.strings.startswith(column.cells, label.rstrip())
        cells[rows] = np.strings.strip(np.strings.replace(column.cells[rows], label.rstrip(), "", 1))
        channels[rows] = tidy(label).rstrip(":= ")
    column = replace(column, cells=cells, holds=NUMBER)
    if len(labels) > 1:
        return [column, Column("channel", "", channels, TEXT)]
    name, unit = split_heading(tidy("".join(labels)).rstrip(":= "))
    return [replace(column, name=name or column.name, unit=column.unit or unit)]


def without_suffix(column: Column) -> Column:
    """Move the `°C` of `20.5 °C` to the column's unit, unless its heading has another."""
    if column.holds != NUMBER or column.cells.dtype.kind != "T":
        return column
    suffix = affixes(next((cell for cell in column.cells[: limits.HEAD].tolist() if cell_kind(cell) == NUMBER), ""))[1]
    cell_unit, heading_unit = (usual_spelling(unit).casefold() for unit in (unit_of(suffix), column.unit))
    if not suffix or heading_unit not in ("", cell_unit):
        return column
    cells = np.array([cell.removesuffix(suffix).strip() for cell in column.cells.tolist()], TEXT_CELLS)
    return replace(column, cells=cells, unit=column.unit or unit_of(suffix))


def with_interval(column: Column, above: Sequence[Row]) -> Column:
    """Fill in an empty time column, if the rows above the header state one sampling interval."""
    if column.holds != MISSING or not is_time_name(column.name) or (column.cells != "").any():
        return column
    intervals = {
        (cell.strip().replace(",", "."), label[1])
        for _, cells in above
        if _INTERVAL.fullmatch((label := split_heading(tidy(cells[0]).rstrip(":= ")))[0])
        for cell in cells[1:]
        if cell.strip()
    }
    step, unit = intervals.pop() if len(intervals) == 1 else ("", "")
    if not re.fullmatch(r"[0-9]+\.?[0-9]*([eE][+-]?[0-9]{1,2})?", step):
        return column
    # The interval is in its own unit, whatever the heading's is.
    return replace(column, unit=unit, cells=float(step) * np.arange(len(column.cells)), holds=NUMBER)


def _with_clock_colons(previous: Column | None, column: Column) -> Column:
    """Rewrite `09.59.30` as `09:59:30`, if it follows a column of dates or its middle field cannot be a month."""
    if column.holds != STAMP or not _DOTTED_CLOCK.fullmatch(column.cells[0]):
        return column
    clocks = [_DOTTED_CLOCK.fullmatch(cell) for cell in set(column.cells.tolist()) - {""}]
    minutes = [int(clock[1]) for clock in clocks if clock]
    dated = previous is not None and stamp_parts(previous) == {"date"} and len(clocks) > 2
    if len(minutes) < len(clocks) or not (dated or min(minutes) == 0 or max(minutes) > 31):
        return column
    return replace(column, cells=np.strings.replace(column.cells, ".", ":"))
