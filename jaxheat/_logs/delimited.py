"""Reading and writing delimited text, such as CSV."""

import csv
import io
import re
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import islice
from typing import TextIO

import numpy as np

from jaxheat._logs import limits
from jaxheat._logs.cells import TEXT, cell_kind
from jaxheat._logs.headings import FORMULA_STARTS, unit_of
from jaxheat._logs.layout import Row, best_block, patterns_of
from jaxheat._logs.rows import gather
from jaxheat._logs.split_decimals import rejoin_decimals
from jaxheat._logs.table import ReadOptions, Table
from jaxheat._runtime.errors import InputError

# A comma comes late, since between semicolons or tabs it is a decimal mark.
_DELIMITERS = {"\t": "tabs", ";": "semicolons", "|": "bars", ",": "commas", " ": "spaces"}
# Between spaces, a bracketed unit or AM belongs to the word before it.
_WORD = re.compile(r'"([^"]*)"|([\[(][^\])]*[\])]|\S+(?: (?:[\[(][^\])]*[\])]|[AP]M\b))?)')
# Arduino's serial monitor starts each line like `10:15:30.123 -> `.
_MONITOR_STAMP = re.compile(r"^([0-9:.]{8,12}) -> ", re.M)
_ONE_CELL = re.compile(r'"(?:[^"]|"")*"')
_MAX_LINE_LENGTH = 100_000
_MAX_LINES_IN_A_CELL = 10


def from_text(text: str, source: str, options: ReadOptions) -> Table:
    text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a")
    _check_size(text, source)
    if has_monitor_stamps := bool(_MONITOR_STAMP.search(text[:10_000])):
        text = _MONITOR_STAMP.sub("\\1\0", text)  # NUL stands for the delimiter until that is known
    lines = text.split("\n")
    del text
    if not any(line.strip(' \t,;"') for line in lines):
        raise InputError(f"{source}: the file holds no readings. Export the log again.")
    if len(longest := max(lines, key=len)) > _MAX_LINE_LENGTH:
        raise InputError(
            f"{source}, line {lines.index(longest) + 1}: this line has more than {_MAX_LINE_LENGTH:,} characters, "
            "which is the limit. Export the log with a row per time."
        )
    # A spreadsheet that opened the file with the wrong separator saves each line as one quoted cell.
    if len(lines) > 2 and all(_ONE_CELL.fullmatch(line) for line in lines[-4:] if line) and lines[-2]:
        lines = [line[1:-1].replace('""', '"') if _ONE_CELL.fullmatch(line) else line for line in lines]
    delimiter = _detect_delimiter(lines[: 2 * limits.HEAD], source)
    rows = _rows([line.replace("\0", delimiter) for line in lines] if has_monitor_stamps else lines, delimiter)
    rows = rejoin_decimals(rows, source, options.decimal) if delimiter == "," else rows
    form = f"text, separated by {_DELIMITERS[delimiter]}"
    open_line = len(lines) if lines[-1] else 0
    table = gather(rows, source, options, form, open_line=open_line, positional=delimiter != " ")
    # Where commas separate the columns, one inside a number more likely groups its digits.
    return replace(table, usual_mark=".") if delimiter == "," and not table.usual_mark else table


def _check_size(text: str, source: str) -> None:
    """Refuse an oversized log before splitting it into cells, with an allowance for rows that are not readings."""
    rows = text.count("\n")
    if len(text) <= limits.CELLS and rows <= limits.ROWS:
        return
    middle = text[len(text) // 2 :][: 20 * _MAX_LINE_LENGTH].split("\n")[1:-1][: limits.HEAD]
    if any(delimiter in line for line in middle for delimiter in _DELIMITERS):
        widths = [len(cells) for _, cells in _rows(middle, _detect_delimiter(middle, source))]
        rows = rows * len(widths) // len(middle)  # every other line may be blank
        limits.check_size(source, rows - limits.HEAD, int(np.median(widths or [1])))
    limits.check_size(source, rows // 2, 1)


def _detect_delimiter(lines: list[str], source: str) -> str:
    """The delimiter that splits the lines into the best block of readings."""
    scores, consistent = {}, set[str]()
    for delimiter in _DELIMITERS:
        if any(delimiter in line or "\0" in line for line in lines):
            rows = list(islice(_rows([line.replace("\0", delimiter) for line in lines], delimiter), limits.HEAD))
            if delimiter != " ":
                limits.check_size(source, 1, int(np.median([len(cells) for _, cells in rows] or [0])))
            # Spaces split a spelled-out date into numbers, and leave the true separators inside words.
            if delimiter == " " and 2 * sum(_has_word_with(consistent, cells) for _, cells in rows) > len(rows):
                break
            scores[delimiter], block = best_block(patterns_of(rows))
            if 2 * len(block) > len(rows):
                consistent.add(delimiter)
            if scores[delimiter] > len(rows) / 2:
                break
    if not scores:
        raise InputError(f"{source}: found only one column. Separate columns with commas, semicolons or tabs.")
    # Commas and spaces also occur inside cells, so they need five times the score.
    return max(scores, key=lambda delimiter: scores[delimiter] * (1 if delimiter in ", " else 5))


def _has_word_with(delimiters: set[str], cells: Sequence[str]) -> bool:
    return any(cell_kind(cell) == TEXT and delimiters.intersection(cell) for cell in cells)


def _rows(lines: Sequence[str], delimiter: str) -> Iterator[Row]:
    if delimiter == " ":
        yield from _spaced_rows(lines)
        return
    blank, joined_until = ' \t"' + delimiter, 0
    for number, line in enumerate(lines, 1):
        if number <= joined_until or not line.strip(blank):
            continue
        if '"' not in line:
            yield number, line.split(delimiter)
            continue
        if line.count('"') % 2:
            if number == len(lines) and line.rpartition(delimiter)[2].startswith('"'):  # cut off inside its quotes
                yield number, [*_split_quoted(line, delimiter)[:-1], "cut off."]
                continue
            line, joined_until = _join_multiline_cell(lines, number, delimiter)
        yield number, _split_quoted(line, delimiter)


def _split_quoted(line: str, delimiter: str, strict: bool = False) -> list[str]:
    return next(csv.reader([line], delimiter=delimiter, skipinitialspace=True, strict=strict))


def _join_multiline_cell(lines: Sequence[str], number: int, delimiter: str) -> tuple[str, int]:
    """Join line `number` to the lines that finish its quoted cell. Returns the text and its last line's number.

    After a stray quote, the line is returned unchanged.
    """
    if re.search(f'(^|[{delimiter}])"[^"]*(""[^"]*)*$', lines[number - 1]):
        for end in range(number + 1, min(number + _MAX_LINES_IN_A_CELL, len(lines)) + 1):
            if lines[end - 1].count('"') % 2:
                joined = " ".join(lines[number - 1 : end])
                try:
                    _split_quoted(joined, delimiter, strict=True)
                except csv.Error:
                    break
                return joined, end
    return lines[number - 1], number


def _spaced_rows(lines: Sequence[str]) -> Iterator[Row]:
    def words(line: str) -> list[str]:
        return [quoted or bare for quoted, bare in _WORD.findall(re.sub(r"^\s*#\s*", "#", line))]

    widths = Counter(len(words(line)) for line in lines[: limits.HEAD] if line.strip())
    width = max(widths, key=lambda count: (widths[count], -count), default=0)
    for number, line in enumerate(lines, 1):
        cells = line.split()
        if cells and (len(cells) != width or '"' in line or "#" in line or "°" in line):
            cells = words(line)
            # Aligned headings may hold single spaces.
            if len(cells) > width and len(aligned := re.split(r"\s{2,}", line.strip())) == width:
                cells = aligned
            elif (len(cells) > width or "°" in line) and len(joined := _join_units(cells)) <= width:
                cells = joined
            # Surplus words would put the names over the wrong columns.
            elif len(cells) > width + 1 and not re.search(r"(^|\s)[+-]?[0-9]", line):
                cells = [line]
        if cells:
            yield number, cells


def _join_units(words: list[str]) -> list[str]:
    """Join each unit to the word before it, so that `Core °C` is one cell."""
    cells = words[:1]
    for word in words[1:]:
        cells.append(f"{cells.pop()} {word}" if unit_of(word) and not any(map(unit_of, words[:1])) else word)
    return cells


def write_columns(columns: Sequence[tuple[str, np.ndarray]], file: TextIO) -> None:
    """Write CSV, with missing values empty. A heading that a spreadsheet would run is made text."""
    writer = csv.writer(file, lineterminator="\n")
    writer.writerow("'" + heading if heading[0] in FORMULA_STARTS else heading for heading, _ in columns)
    for start in range(0, len(columns[0][1]), 10_000):
        parts = (values[start : start + 10_000] for _, values in columns)
        writer.writerows(zip(*(np.where(np.isnan(part), np.array(None), part).tolist() for part in parts), strict=True))


def as_delimited(columns: Mapping[str, np.ndarray]) -> bytes:
    """The columns as CSV that `read_log` reads back."""
    write_columns(list(columns.items()), file := io.StringIO(newline=""))
    return file.getvalue().encode()
