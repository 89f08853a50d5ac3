"""Collecting rows of cells, from text or a sheet, into a table. Every row that is left out is recorded."""

import re
from array import array
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import chain, islice, pairwise

import numpy as np

from jaxheat._logs import limits
from jaxheat._logs.cells import MISSING, NUMBER, TEXT, VALUES, cell_kind
from jaxheat._logs.columns import clean_cells, with_interval
from jaxheat._logs.header import SPLIT_DECIMALS_REMEDY, read_header
from jaxheat._logs.headings import split_heading, tidy
from jaxheat._logs.layout import Row, TableLayout, find_layout, is_comment, patterns_of
from jaxheat._logs.numbers import usual_mark
from jaxheat._logs.shifted_columns import refuse_shifted_columns
from jaxheat._logs.table import TEXT_CELLS, Column, ReadOptions, Skipped, Table
from jaxheat._runtime.errors import InputError
from jaxheat._runtime.log import log

_CHUNK_CELLS = 3_000  # more would outlive the young generation, and keep the garbage collector busy
_MIN_ROWS_FOR_FIXED_DECIMALS = 30  # fewer may have equal decimals by chance, from a writer that trims zeros


class NoReadings(InputError):
    """Nothing here is a table of numbers, as on a workbook's cover sheet."""


def gather(
    rows: Iterator[Row], source: str, options: ReadOptions, form: str, *, open_line: int = 0, positional: bool = True
) -> Table:
    """Find the header and the readings among `rows`, and build their table.

    `open_line` is the number of a last line that has no line ending, or 0. `positional` is False if an empty cell
    leaves no trace, as between spaces.
    """
    head = list(islice(rows, limits.HEAD))
    layout = find_layout(head)
    if layout is None:
        raise NoReadings(
            f"{source}: no line holds numbers in columns, among the first {limits.HEAD:,}. "
            "Export the log as CSV or xlsx, with a column for the time and one per probe."
        )
    above = head[: layout.start]
    headings, header_lines = read_header(above, layout, head[layout.start], source)
    limits.check_size(source, 1, len(headings))
    skipped = [
        Skipped(line, "numbers under the header that are not like the readings", True)
        if header_lines and line > header_lines[-1] and NUMBER in patterns_of([(line, cells)])[0]
        else Skipped(line, "above the readings")
        for line, cells in above
        if line not in header_lines
    ]
    header = [cells for line, cells in above if line in header_lines]
    body = _reading_rows(chain(head[layout.start :], rows), layout, above, header, source, skipped)
    ragged: set[int] = set()
    body = _complete_rows(body, layout, len(headings), source, skipped, ragged, open_line, positional)
    lines = array("q")
    parts: list[list[np.ndarray]] = [[] for _ in headings]
    while chunk := list(islice(body, max(200, _CHUNK_CELLS // len(headings)))):
        lines.extend(line for line, _ in chunk)
        limits.check_size(source, len(lines), len(headings))
        for part, cells in zip(parts, zip(*(cells for _, cells in chunk), strict=True), strict=True):
            part.append(np.strings.strip(np.array(cells, TEXT_CELLS)))
    if not lines:
        raise NoReadings(f"{source} has fewer than two rows of readings. Give the whole log.")
    headed_kinds = zip(headings, layout.kinds.ljust(len(headings), MISSING), strict=True)
    raw = [
        Column(name, unit, np.concatenate(parts.pop(0)), column_kind, written)
        for (name, unit, written), column_kind in headed_kinds
    ]
    columns = clean_cells(raw)
    mark = usual_mark(
        cell
        for column in columns
        if column.holds == NUMBER
        for cell in column.cells[:200].tolist()
        if cell_kind(cell) == NUMBER
    )
    if not any(lines[0] < row.line < lines[-1] for row in skipped):
        columns[0] = with_interval(columns[0], above)
    table = Table(source, tuple(columns), np.array(lines), options, mark, form, header_lines, sorted(skipped))
    refuse_shifted_columns(replace(table, columns=table.columns[: len(raw)]), layout.anchor, ragged)
    return table


def _reading_rows(
    rows: Iterator[Row],
    layout: TableLayout,
    above: Sequence[Row],
    header: list[list[str]],
    source: str,
    skipped: list[Skipped],
) -> Iterator[Row]:
    """Yield the rows of readings, without messages, repeated headers and the trailer.

    A damaged row stays in, so that it is later refused with its line number.
    """
    anchor, anchor_kind, columns = layout.anchor, layout.kinds[layout.anchor], layout.value_columns
    seen = {tuple(map(str.strip, cells)) for _, cells in above}
    names = {cell.strip() for cells in header for cell in cells} - {""}
    pending: list[Row] = []
    untimed: list[int] = []  # indices in `skipped` of rows that have numbers, but a word in place of the time
    new_header_line = 0
    for row in rows:
        line, cells = row
        if (
            len(cells) > anchor
            and cell_kind(cells[anchor]) == anchor_kind
            and not ("#" in cells[0] and is_comment(cells))
        ):
            if new_header_line:
                raise InputError(
                    f"{source}, line {new_header_line}: another table starts here, under other headings. "
                    "Export each table to its own file."
                )
            if pending or untimed:
                for i in untimed:  # readings follow, so these rows were not a closing summary
                    skipped[i] = Skipped(skipped[i].line, "numbers without a time", True)
                yield from pending
                pending, untimed = [], []
            yield row
            continue
        value_cells = [cells[i].strip() for i in columns if i < len(cells)]
        time = cells[anchor].strip() if len(cells) > anchor else ""
        has_numbers = not is_comment(cells) and any(cell_kind(cell) in VALUES for cell in value_cells)
        if has_numbers and (cell_kind(time) == MISSING or re.search(r"\d", time)):
            pending.append(row)
            limits.check_size(source, len(pending), len(cells))
            continue
        is_new = tuple(map(str.strip, cells)) not in seen
        if is_new and len(value_cells) > 1 and all(cell_kind(cell) == TEXT for cell in value_cells):
            has_headings = any(cell in names or split_heading(tidy(cell))[1] for cell in value_cells)
            if has_headings and not is_comment(cells) and not new_header_line:
                new_header_line = line
        if has_numbers and is_new:
            untimed.append(len(skipped))
        skipped.append(Skipped(line, "not a row of readings"))
    skipped.extend(Skipped(line, "numbers without a time, below the readings", True) for line, _ in pending)


def _complete_rows(
    rows: Iterator[Row],
    layout: TableLayout,
    width: int,
    source: str,
    skipped: list[Skipped],
    ragged: set[int],
    open_line: int,
    positional: bool,
) -> Iterator[Row]:
    """Yield the rows, padded or trimmed to `width` cells.

    An isolated short row is skipped, since it may have lost any of its cells, or end in part of a number.
    The lines at which the number of cells changes are added to `ragged`.
    """
    recent: list[list[str]] = []
    previous_count, min_cells = 0, layout.min_cells
    for row, following in pairwise(chain(rows, [(0, [])])):
        line, cells = row
        count = len(cells)
        incomplete = count < min_cells and (not positional or count not in (previous_count, len(following[1])))
        # Without a row after it, even a lack of empty cells shows that writing stopped.
        incomplete |= line == open_line and count < previous_count and count <= layout.value_columns[-1] + 1
        if incomplete or (line == open_line and _is_cut_off(cells, recent, f"{source}, line {line}")):
            skipped.append(Skipped(line, "cut off, or short of cells", True))
            continue
        if count != width:
            if any(cell_kind(cell) in VALUES for cell in cells[width:]):
                raise InputError(
                    f"{source}, line {line}: this line has {count} cells where the others have {width}. Correct or "
                    f"delete it. {SPLIT_DECIMALS_REMEDY}"
                )
            row = line, (cells + [""] * width)[:width]
        if previous_count and count != previous_count:
            ragged.add(line)
        previous_count = count
        if line > open_line - 50 and open_line:
            recent.append(cells)
        yield row


def _is_cut_off(cells: list[str], recent: list[list[str]], place: str) -> bool:
    """Whether the last cell of a line without an ending is only the start of what the rows above it hold."""
    index, last = len(cells) - 1, cells[-1].strip()
    earlier = [row[index].strip() for row in recent if len(row) > index and cell_kind(row[index]) in VALUES]
    if not earlier or cell_kind(last) == MISSING:
        return False
    if cell_kind(last) != cell_kind(earlier[-1]) or last[-1] in ".,":
        return True
    # The tail is what follows the whole digits: decimals, an exponent or a unit.
    *tails, tail = (len(re.sub(r"^(.*[:=])?\D*\d+", "", cell)) for cell in [*earlier, last])
    shorter = len(set(tails)) == 1 and tail < tails[0]
    if shorter and len(tails) >= _MIN_ROWS_FOR_FIXED_DECIMALS:
        return True
    before, now = (int((re.findall("[0-9]+", cell.split(":")[-1]) or ["0"])[0]) for cell in (earlier[-1], last))
    if not tail and len(str(now)) < len(str(before)) and 2 * now < before:
        return True
    if shorter and len(tails) >= 4:
        log.warning(f"{place} is kept, but its last number is shorter than those above. Delete it if it was cut off.")
    return False
