"""Rows of cells, from text or a sheet, gathered into a table. Every row left out is accounted for."""

import logging
import re
from array import array
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import chain, islice, pairwise

import numpy as np

from jaxheat._errors import InputError
from jaxheat._logs import limits
from jaxheat._logs.cells import LABELLED, MISSING, NUMBER, STAMP, TEXT, VALUES, affixes, kind
from jaxheat._logs.header import Heading, read_header
from jaxheat._logs.headings import is_time_name, split_heading, tidy, unit_of, usual_spelling
from jaxheat._logs.layout import Layout, Row, find_layout, is_comment, patterns_of
from jaxheat._logs.numbers import usual_mark
from jaxheat._logs.table import TEXT_CELLS, Column, Options, Skipped, Table
from jaxheat._logs.time_column import parts_of
from jaxheat._units import PRESSURE, TEMPERATURE, TIME, find_unit

_CHUNK = 3_000  # cells; more would outlive the young generation, and keep the garbage collector busy
_EVIDENCE = 30  # rows; fewer may well all have the same decimals from a writer that trims zeros
_INTERVAL = re.compile(r"delta.?[xt]|dt|(sampl(e|ing).)?interval", re.I)
_METER_UNITS = {"CEL": "°C", "FAR": "°F", "FAH": "°F"}
_DOTTED_CLOCK = re.compile(r"(?:[01]?[0-9]|2[0-3])\.([0-5][0-9])\.[0-5][0-9]")

log = logging.getLogger("jaxheat")


class NoReadings(InputError):
    """Nothing here is a table of numbers, as on a workbook's cover sheet."""


def gather(
    rows: Iterator[Row], source: str, options: Options, form: str, *, open_line: int = 0, positional: bool = True
) -> Table:
    """`open_line` has no line ending. Cells are not `positional` when an empty one leaves no trace."""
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
    body = _readings(chain(head[layout.start :], rows), layout, above, header, source, skipped)
    body = _whole(body, layout, len(headings), source, skipped, open_line, positional)
    lines = array("q")
    parts: list[list[np.ndarray]] = [[] for _ in headings]
    while chunk := list(islice(body, max(200, _CHUNK // len(headings)))):
        lines.extend(line for line, _ in chunk)
        limits.check_size(source, len(lines), len(headings))
        for part, cells in zip(parts, zip(*(cells for _, cells in chunk), strict=True), strict=True):
            part.append(np.strings.strip(np.array(cells, TEXT_CELLS)))
    if not lines:
        raise NoReadings(f"{source} has fewer than two rows of readings. Give the whole log.")
    holds = layout.holds.ljust(len(headings), MISSING)
    columns = [_column(each, np.concatenate(parts.pop(0)), held) for each, held in zip(headings, holds, strict=True)]
    columns[1:] = [_with_colons(*pair) for pair in pairwise(columns)]
    columns[0] = _with_colons(None, columns[0])
    columns = [_with_unit_beside(*pair) for pair in pairwise(columns)] + columns[-1:]
    mark = usual_mark(
        cell for c in columns if c.holds == NUMBER for cell in c.cells[:200].tolist() if kind(cell) == NUMBER
    )
    if not any(lines[0] < each.line < lines[-1] for each in skipped):
        columns[0] = _with_interval(columns[0], above)
    return Table(source, tuple(columns), np.array(lines), options, mark, form, header_lines, sorted(skipped))


def _readings(
    rows: Iterator[Row],
    layout: Layout,
    above: Sequence[Row],
    header: list[list[str]],
    source: str,
    skipped: list[Skipped],
) -> Iterator[Row]:
    """Without messages, repeated headers and the trailer. A damaged row stays in, to be refused by its line."""
    anchor, wanted, columns = layout.anchor, layout.holds[layout.anchor], layout.value_columns
    seen = {tuple(map(str.strip, cells)) for _, cells in above}
    names = {cell.strip() for cells in header for cell in cells} - {""}
    pending: list[Row] = []
    wordy: list[int] = []  # where in `skipped` are numbers with a word for a time
    changed = 0
    for row in rows:
        line, cells = row
        if len(cells) > anchor and kind(cells[anchor]) == wanted and not ("#" in cells[0] and is_comment(cells)):
            if changed:
                raise InputError(
                    f"{source}, line {changed}: another table starts here, under other headings. "
                    "Export each table to its own file."
                )
            if pending or wordy:
                for i in wordy:  # among the readings they are no summary
                    skipped[i] = Skipped(skipped[i].line, "numbers without a time", True)
                yield from pending
                pending, wordy = [], []
            yield row
            continue
        own = [cells[i].strip() for i in columns if i < len(cells)]
        time = cells[anchor].strip() if len(cells) > anchor else ""
        numbers = not is_comment(cells) and any(kind(cell) in VALUES for cell in own)
        if numbers and (kind(time) == MISSING or re.search(r"\d", time)):
            pending.append(row)
            limits.check_size(source, len(pending), len(cells))
            continue
        if len(own) > 1 and all(kind(cell) == TEXT for cell in own) and tuple(map(str.strip, cells)) not in seen:
            titled = any(cell in names or split_heading(tidy(cell))[1] for cell in own) and not is_comment(cells)
            changed = changed or line * titled
        wordy += [len(skipped)] * (numbers and tuple(map(str.strip, cells)) not in seen)
        skipped.append(Skipped(line, "not a row of readings"))
    skipped.extend(Skipped(line, "numbers without a time, below the readings", True) for line, _ in pending)


def _whole(
    rows: Iterator[Row],
    layout: Layout,
    width: int,
    source: str,
    skipped: list[Skipped],
    open_line: int,
    positional: bool,
) -> Iterator[Row]:
    """Rows of one width. A lone short row may have lost any of its cells, or end in part of a number."""
    recent: list[list[str]] = []
    before, needed = 0, layout.needed
    for row, following in pairwise(chain(rows, [(0, [])])):
        line, cells = row
        count = len(cells)
        lone = count < needed and (not positional or count not in (before, len(following[1])))
        # Without a row after it, even a lack of empty cells shows that writing stopped.
        lone |= line == open_line and count < before and count <= layout.value_columns[-1] + 1
        if lone or (line == open_line and _cut_off(cells, recent, f"{source}, line {line}")):
            skipped.append(Skipped(line, "cut off, or short of cells", True))
            continue
        if count != width:
            if any(kind(cell) in VALUES for cell in cells[width:]):
                raise InputError(
                    f"{source}, line {line}: this line has {count} cells where the others have {width}. Correct or "
                    "delete it. If the numbers have decimal commas, separate the columns with semicolons."
                )
            row = line, (cells + [""] * width)[:width]
        before = count
        if line > open_line - 50 and open_line:
            recent.append(cells)
        yield row


def _cut_off(cells: list[str], recent: list[list[str]], place: str) -> bool:
    """Whether the last cell of a line without an ending is only the start of what the rows above it hold."""
    index, last = len(cells) - 1, cells[-1].strip()
    earlier = [row[index].strip() for row in recent if len(row) > index and kind(row[index]) in VALUES]
    if not earlier or kind(last) == MISSING:
        return False
    if kind(last) != kind(earlier[-1]) or last[-1] in ".,":
        return True
    # The tail is what follows the whole digits: decimals, an exponent or a unit.
    *tails, tail = (len(re.sub(r"^(.*[:=])?\D*\d+", "", cell)) for cell in [*earlier, last])
    shorter = len(set(tails)) == 1 and tail < tails[0]
    if shorter and len(tails) >= _EVIDENCE:
        return True
    before, now = (int((re.findall("[0-9]+", cell.split(":")[-1]) or ["0"])[0]) for cell in (earlier[-1], last))
    if not tail and len(str(now)) < len(str(before)) and 2 * now < before:
        return True
    if shorter and len(tails) >= 4:
        log.warning(f"{place} is kept, but its last number is shorter than those above. Delete it if it was cut off.")
    return False


def _column(heading: Heading, cells: np.ndarray, holds: str) -> Column:
    """A label or unit that the cells repeat, as in `T1: 20.5 °C`, moves to the heading."""
    name, unit, written = heading
    if holds in (NUMBER, LABELLED):
        label, suffix = affixes(next((cell for cell in cells[: limits.HEAD].tolist() if kind(cell) == holds), ""))
        if (label or suffix) and (not unit or not suffix or _same_unit(unit, unit_of(suffix))):
            cells = np.array(
                [cell.removeprefix(label).removesuffix(suffix).strip() for cell in cells.tolist()], TEXT_CELLS
            )
            labelled = split_heading(tidy(label).rstrip(":= "))
            name, unit = labelled[0] or name, unit or unit_of(suffix) or labelled[1]
        holds = NUMBER
    elif holds == MISSING and len(cells) > limits.HEAD // 2:  # a probe may be plugged in late
        holds = next((each for each in map(kind, cells[cells != ""].tolist()) if each != MISSING), MISSING)
    return Column(name, unit, cells, holds, written)


def _with_interval(column: Column, above: Sequence[Row]) -> Column:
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


def _same_unit(one: str, other: str) -> bool:
    return usual_spelling(one).casefold() == usual_spelling(other).casefold()


def _with_unit_beside(column: Column, beside: Column) -> Column:
    """Handheld meters write the unit in the next column, on every row."""
    if column.holds != NUMBER or beside.holds != TEXT:
        return column
    headed = bool(re.search("(?i)unit|einheit|unidad", beside.name))
    if not any(_unit_beside(cell, headed) for cell in beside.cells[:50].tolist()):
        return column
    units = {cell: _unit_beside(cell, headed) for cell in dict.fromkeys(beside.cells.tolist()) if kind(cell) != MISSING}
    stated = [unit for unit in units.values() if unit]
    # A lone letter may be a thermocouple's type or a flag, unless its column is headed as a unit.
    letters = all(len(unit) == 1 and not find_unit(unit, TIME) for unit in stated)
    if not stated or (letters and not headed and set(units.values()) != {"C", "F"}):
        return column
    unit = column.unit or stated[0]
    for cell, other in units.items():
        # Under a heading with a unit of another kind, the cells belong to the column after them.
        if other and (_differ(unit, other) or (not column.unit and not _alike(unit, other))):
            return replace(column, unit=unit, conflict=(int((beside.cells == cell).argmax()), other))
    return replace(column, unit=unit) if all(units.values()) else column


def _unit_beside(cell: str, headed: bool) -> str:
    """Under a heading that says unit, it may follow the name of the channel."""
    word = cell.rpartition(" ")[2] if headed and not unit_of(cell) else cell
    return _METER_UNITS.get(word.upper()) or unit_of(word)


def _differ(one: str, other: str) -> bool:
    pairs = ((find_unit(one, each), find_unit(other, each)) for each in (TIME, TEMPERATURE, PRESSURE))
    return any(a and b and a != b for a, b in pairs)


def _alike(one: str, other: str) -> bool:
    pairs = ((find_unit(one, each), find_unit(other, each)) for each in (TIME, TEMPERATURE, PRESSURE))
    return one.casefold() == other.casefold() or any(a and a == b for a, b in pairs)
