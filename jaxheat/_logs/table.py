"""A log as named columns, each read into numbers only when it is asked for."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from jaxheat._errors import InputError
from jaxheat._units import PRESSURE, TEMPERATURE, TIME, find_unit

_NUMBER = re.compile(r"[+-]?([0-9]+[.,]?[0-9]*|[.,][0-9]+)([eE][+-]?[0-9]+)?")
_OPEN_PROBE = re.compile(r"|[+-]?(nan|inf)|#?n/?a|null|none|burnout|open|[+-]?over(load)?|\++|-+", re.I)
_SENTINEL = -9999.0
_OVERLOAD = 1e30
_GROUPED = re.compile(r"[+-]?[1-9][0-9]{0,2}[.,][0-9]{3}")


def is_number(cell: str) -> bool:
    return _NUMBER.fullmatch(cell) is not None


def is_missing(cell: str) -> bool:
    return _OPEN_PROBE.fullmatch(cell) is not None


@dataclass(frozen=True)
class Column:
    name: str  # without its unit; empty when the log has no header
    unit: str
    cells: Sequence[str] | np.ndarray


@dataclass(frozen=True)
class Table:
    source: str
    columns: tuple[Column, ...]
    lines: Sequence[int] | None = None  # each row's line in the file

    def place(self, row: int) -> str:
        return f"{self.source}, " + (f"row {row + 1}" if self.lines is None else f"line {self.lines[row]}")

    def label(self, index: int) -> str:
        name = self.columns[index].name
        return f'column "{name}"' if name else f"column {index + 1}"

    def find(self, column: str | int) -> int:
        """The index of a column, given its name in any letter case or its number from 1."""
        if isinstance(column, int):
            found = [column - 1] if 1 <= column <= len(self.columns) else []
        else:
            names = [each.name.casefold() for each in self.columns]
            plain = " ".join(column.split())
            wanted = plain if plain.casefold() in names else split_heading(plain)[0]
            found = [i for i, name in enumerate(names) if name and name == wanted.casefold()]
        if len(found) == 1:
            return found[0]
        if any(each.name for each in self.columns):
            present = "Its columns are " + ", ".join(f'{i} "{c.name}"' for i, c in enumerate(self.columns, 1))
        else:
            present = f"It has no header, and columns 1 to {len(self.columns)}"
        cause = "has more than one column" if found else "has no column"
        raise InputError(f"{self.source} {cause} {column!r}. {present}. Give one of them, by name or number.")

    def numbers(self, index: int) -> np.ndarray:
        """A column in its own unit, with NaN where a reading is missing."""
        cells = self.columns[index].cells
        if isinstance(cells, np.ndarray):
            values = cells.copy()
        else:
            self._refuse_digit_groups(index)
            values = np.array([self._number(cell, row, index) for row, cell in enumerate(cells)])
        values[(values == _SENTINEL) | (np.abs(values) >= _OVERLOAD)] = np.nan
        return values

    def _number(self, cell: str, row: int, index: int) -> float:
        if is_number(cell):
            return float(cell.replace(",", "."))
        if is_missing(cell):
            return np.nan
        raise InputError(
            f'{self.place(row)}: "{cell[:40]}" in {self.label(index)} is not a plain number. '
            "Correct it, or leave the cell empty if the reading is missing. Times must be elapsed times."
        )

    def _refuse_digit_groups(self, index: int) -> None:
        """Refuse `1,000` among whole numbers, and a column that mixes decimal points and commas."""
        cells = self.columns[index].cells
        numbers = {row: cell for row, cell in enumerate(cells) if is_number(cell)}
        commas = [row for row, cell in numbers.items() if "," in cell]
        points = [row for row, cell in numbers.items() if "." in cell]
        marked = commas or points
        grouped = (
            all(_GROUPED.fullmatch(numbers[row]) for row in marked)
            and any(len(cell.lstrip("+-")) == 3 and cell[-3:].isdigit() for cell in numbers.values())
            and len(marked) > 0
            and float(numbers[marked[0]].replace(",", ".")) < 100
        )
        if grouped or (commas and points):
            row = min(commas, points, key=len)[0] if commas and points else marked[0]
            raise InputError(
                f'{self.place(row)}: "{cells[row]}" in {self.label(index)} is ambiguous. '
                "Save the log with one kind of decimal mark and no thousands separators."
            )


def split_heading(heading: str) -> tuple[str, str]:
    """`"Core (°C)"` as `("Core", "°C")`. A bracket that holds no known unit stays in the name."""
    heading = " ".join(heading.split())
    for pattern, kinds in (
        (r"(.*?) ?[\[(]([^\[\]]+)[\])]", (TIME, TEMPERATURE, PRESSURE)),
        (r"(.*) ?\(([^()]+)\)", (TIME, TEMPERATURE, PRESSURE)),
        # A bare C, F or K may be a probe's letter, so without brackets it needs its degree sign.
        (r"(.*?)[ ,/_]*((?:[°º]|deg) ?[CFK]|[℃℉])", (TEMPERATURE,)),
        (r"(.*?)(?:^|[ ,/_]+)([A-Za-z]+)", (TIME, PRESSURE)),
    ):
        match = re.fullmatch(pattern, heading)
        if match and any(find_unit(match[2], kind) for kind in kinds):
            unit = match[2].strip()
            return (match[1].strip() or unit), unit
    return heading, ""


def from_arrays(columns: Mapping[Any, Any], source: str) -> Table:
    """A table from headings such as `"centre [K]"` and their arrays."""
    read = []
    for heading, values in columns.items():
        try:
            if np.asarray(values).dtype.kind in "mMc":
                raise TypeError
            cells = np.array(values, dtype=float)
        except (TypeError, ValueError):
            raise InputError(f'{source}: column "{heading}" is not numeric. Give plain numbers.') from None
        read.append(Column(*split_heading(str(heading)), cells))
    shapes = {np.shape(column.cells) for column in read}
    if len(shapes) != 1 or len(shapes.pop()) != 1:
        raise InputError(f"{source}: the columns differ in shape. Give one-dimensional arrays of one length.")
    return Table(source, tuple(read))
