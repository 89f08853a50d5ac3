"""Columns of cells as they were gathered, with what the cells repeat moved to their headings."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np

from jaxheat._logs import limits
from jaxheat._logs.cells import LABELLED, MISSING, NUMBER, STAMP, TEXT, affixes, kind
from jaxheat._logs.headings import is_time_name, split_heading, tidy, unit_of, usual_spelling
from jaxheat._logs.layout import Row
from jaxheat._logs.table import TEXT_CELLS, Column
from jaxheat._logs.time_column import parts_of
from jaxheat._logs.unit_columns import with_units_beside
from jaxheat._runtime.units import PRESSURE, TEMPERATURE, find_unit

_INTERVAL = re.compile(r"delta.?[xt]|dt|(sampl(e|ing).)?interval", re.I)
_DOTTED_CLOCK = re.compile(r"(?:[01]?[0-9]|2[0-3])\.([0-5][0-9])\.[0-5][0-9]")
_GLUED = re.compile(r"([^\W\d_]+)([ _]?)([+-]?[0-9]+[.,][0-9].*|[+-]?[0-9]+)")
_NUMBERED = re.compile(r".{1,2}|chan(nel)?|probe|sensor", re.I)  # labels that a channel's number may follow


def finished(columns: Sequence[Column]) -> list[Column]:
    """A column whose cells have several labels gets a second one, at the end, that holds them as its channels."""
    found = [_unglued(each, columns) for each in columns]
    labels: list[Column] = []
    for i, column in enumerate(found):
        found[i], *own = _without_labels(column)
        labels += own
        found[i] = _with_colons(found[i - 1] if i else None, without_suffix(_with_late_numbers(found[i])))
    return with_units_beside(_without_idle_minima(found) + labels)


def _without_idle_minima(columns: list[Column]) -> list[Column]:
    """A recorder's `Core Min` that is the same as its `Core Max` throughout is simply `Core`."""
    names = {column.name.casefold() for column in columns}
    for i, (least, most) in enumerate(pairwise(list(columns))):
        stem = least.name[: -len(" Min")]
        paired = (least.name.casefold(), most.name.casefold()) == (f"{stem} min".casefold(), f"{stem} max".casefold())
        if paired and stem.casefold() not in names and (least.cells == most.cells).all():
            columns[i] = replace(least, name=stem, heading=least.name)
    return columns


def _with_late_numbers(column: Column) -> Column:
    """A probe may be plugged in late, and until then its cells are empty or hold a word."""
    measured = any(find_unit(column.unit, each) for each in (TEMPERATURE, PRESSURE))
    if column.holds == TEXT and measured and NUMBER in map(kind, column.cells.tolist()):
        return replace(column, holds=NUMBER)
    if column.holds == MISSING and len(column.cells) > limits.HEAD // 2:
        kinds = map(kind, column.cells[column.cells != ""].tolist())
        return replace(column, holds=next((each for each in kinds if each != MISSING), MISSING))
    return column


def _unglued(column: Column, columns: Sequence[Column]) -> Column:
    """`TEMP12.5` as `TEMP:12.5`. `T112.5` may be probe 1's, and stays to be refused."""
    head = column.cells[: limits.HEAD].tolist() if column.holds == TEXT else []
    glued = [match for match in map(_GLUED.fullmatch, head) if match and kind(match[3]) == NUMBER]
    if 2 * len(glued) <= len(head) or len({match[3] for match in glued if not match[3].isdigit()}) < 2:
        return column
    label = glued[0][1]
    shared = any(each is not column and each.cells[0].startswith(label) for each in columns if each.holds == TEXT)
    if any(not gap and number[0].isdigit() for _, gap, number in (each.groups() for each in glued)) and (
        shared or _NUMBERED.fullmatch(label)
    ):
        return replace(column, holds=NUMBER)
    cells = [f"{match[1]}:{match[3]}" if (match := _GLUED.fullmatch(cell)) else cell for cell in column.cells.tolist()]
    return replace(column, cells=np.array(cells, TEXT_CELLS), holds=LABELLED)


def _without_labels(column: Column) -> list[Column]:
    """The `T1:` of `T1: 20.5` names the column."""
    if column.holds != LABELLED:
        return [column]
    head = Counter(affixes(cell)[0] for cell in column.cells[: limits.HEAD].tolist() if kind(cell) == LABELLED)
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
    """The `°C` of `20.5 °C` is the column's unit, unless its heading has another."""
    if column.holds != NUMBER or column.cells.dtype.kind != "T":
        return column
    suffix = affixes(next((cell for cell in column.cells[: limits.HEAD].tolist() if kind(cell) == NUMBER), ""))[1]
    own, stated = (usual_spelling(each).casefold() for each in (unit_of(suffix), column.unit))
    if not suffix or stated not in ("", own):
        return column
    cells = np.array([cell.removesuffix(suffix).strip() for cell in column.cells.tolist()], TEXT_CELLS)
    return replace(column, cells=cells, unit=column.unit or unit_of(suffix))


def with_interval(column: Column, above: Sequence[Row]) -> Column:
    """An empty column of time, filled in if the rows above the header state one interval."""
    if column.holds != MISSING or not is_time_name(column.name) or (column.cells != "").any():
        return column
    stated = {
        (cell.strip().replace(",", "."), label[1])
        for _, cells in above
        if _INTERVAL.fullmatch((label := split_heading(tidy(cells[0]).rstrip(":= ")))[0])
        for cell in cells[1:]
        if cell.strip()
    }
    step, unit = stated.pop() if len(stated) == 1 else ("", "")
    if not re.fullmatch(r"[0-9]+\.?[0-9]*([eE][+-]?[0-9]{1,2})?", step):
        return column
    # The interval is in its own unit, whatever the heading's is.
    return replace(column, unit=unit, cells=float(step) * np.arange(len(column.cells)), holds=NUMBER)


def _with_colons(before: Column | None, column: Column) -> Column:
    """`09.59.30` looks like a date, but is a clock if it follows the date or has no month in the middle."""
    if column.holds != STAMP or not _DOTTED_CLOCK.fullmatch(column.cells[0]):
        return column
    clocks = [_DOTTED_CLOCK.fullmatch(cell) for cell in set(column.cells.tolist()) - {""}]
    minutes = [int(each[1]) for each in clocks if each]
    dated = before is not None and parts_of(before) == {"date"} and len(clocks) > 2
    if len(minutes) < len(clocks) or not (dated or min(minutes) == 0 or max(minutes) > 31):
        return column
    return replace(column, cells=np.strings.replace(column.cells, ".", ":"))
