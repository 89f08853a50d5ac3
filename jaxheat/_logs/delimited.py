"""Plain CSV, with or without a header."""

import csv
import re
from collections.abc import Mapping
from pathlib import Path

import numpy as np

from jaxheat._errors import InputError
from jaxheat._files import read_text
from jaxheat._logs.table import Column, Table, is_missing, is_number, split_heading

# A comma comes late, since between semicolons or tabs it is a decimal mark.
_DELIMITERS = ("\t", ";", ",", " ")
_SAMPLE = 50
_FORMULA_STARTS = "=+-@"

Row = tuple[int, list[str]]


def read_delimited(path: Path) -> Table:
    """Read one optional header and then rows of readings. Blank rows and `#` comments are skipped."""
    lines, comments = [], []
    for number, line in enumerate(re.split(r"\r\n|\n|\r", read_text(path)), 1):
        if line.lstrip().startswith("#"):
            comments.append((number, line.lstrip()[1:]))
        elif line.strip(' \t,;"\x1a'):
            lines.append((number, line))
    if not lines:
        raise InputError(f"{path}: the file holds no readings. Export the log again.")
    delimiter = _delimiter([line for _, line in lines[-_SAMPLE:]], path)
    rows = [(number, _cells(line, delimiter, f"{path}, line {number}")) for number, line in lines]
    first = next((i for i, (_, cells) in enumerate(rows) if _holds_readings(cells, i == 0)), None)
    if first is None:
        raise InputError(f"{path}: no line holds numbers. Save the log as CSV, with a column per probe.")
    # NumPy writes its header as a comment, on the line above the first row.
    commented = [(n, _cells(line, delimiter, f"{path}, line {n}")) for n, line in comments if n == rows[0][0] - 1]
    above = rows[:first] or [row for row in commented if len(row[1]) == len(rows[0][1])]
    headings = _headings(above, rows[first], path)
    body = [(number, _fit_width(cells, len(headings), f"{path}, line {number}")) for number, cells in rows[first:]]
    columns = tuple(
        Column(*split_heading(heading), [cells[i] for _, cells in body]) for i, heading in enumerate(headings)
    )
    return Table(str(path), columns, [number for number, _ in body])


def _delimiter(lines: list[str], path: Path) -> str:
    bare = [re.sub(r'"[^"]*"', "x", line).strip() for line in lines]
    for delimiter in _DELIMITERS:
        if 2 * sum(delimiter in line for line in bare) > len(bare):
            return delimiter
    raise InputError(f"{path}: found only one column. Separate columns with commas, semicolons or tabs.")


def _cells(line: str, delimiter: str, place: str) -> list[str]:
    line = line.strip() if delimiter == " " else line
    try:
        cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    except csv.Error as error:
        raise InputError(f"{place}: this is not CSV ({error}). Export the log again.") from None
    return [cell.strip().replace("−", "-") for cell in cells]


def _holds_readings(cells: list[str], may_be_header: bool) -> bool:
    """Whether a row is data. A header may name probes by number, but its first name is a word."""
    filled = [cell for cell in cells if not is_missing(cell)]
    return any(map(is_number, filled)) and (not may_be_header or filled[0][0] in "0123456789+-.,")


def _headings(above: list[Row], first: Row, path: Path) -> list[str]:
    if len(above) > 1:
        raise InputError(
            f"{path}, line {above[0][0]}: there are {len(above)} lines of text above the readings, which start "
            f"on line {first[0]}. Keep one header line, and delete the others or start them with #."
        )
    if not above:
        return [""] * len(first[1])
    return [re.sub(f"^'(?=[{re.escape(_FORMULA_STARTS)}])", "", heading) for heading in above[0][1]]


def _fit_width(cells: list[str], width: int, place: str) -> list[str]:
    # A short row may have lost any of its cells, or end in a number that was cut off.
    if len(cells) < width or any(cells[width:]):
        raise InputError(
            f"{place}: this line has {len(cells)} cells where the first has {width}. Correct or delete it. "
            "If the numbers have decimal commas, separate the columns with semicolons."
        )
    return cells[:width]


def write_delimited(columns: Mapping[str, np.ndarray], path: Path) -> None:
    """Write a log that `read_delimited` reads back. A heading that a spreadsheet would run is made text."""
    with path.open("w", encoding="utf-8", newline="") as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow("'" + heading if heading[0] in _FORMULA_STARTS else heading for heading in columns)
        writer.writerows(zip(*(column.tolist() for column in columns.values()), strict=True))
