"""A log as named columns, each read into numbers only when it is asked for."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import NamedTuple, NoReturn

import numpy as np

from jaxheat._logs.cells import NUMBER, STAMP
from jaxheat._logs.fault_codes import fault_values
from jaxheat._logs.headings import split_heading
from jaxheat._logs.numbers import to_numbers
from jaxheat._runtime.errors import InputError, printable

DATE_ORDERS = ("dmy", "mdy", "ymd")
DECIMAL_MARKS = (".", ",")
TIME_JUMPS = ("clock", "pause")
TEXT_CELLS = np.dtypes.StringDType()  # 16 bytes a cell, where a Python string takes 60


class ReadOptions(NamedTuple):
    """What a user may say to settle an ambiguous file."""

    sheet: str | int | None = None
    date_order: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    time_jumps: str | None = None


class Skipped(NamedTuple):
    """A line of the file that is not in the table."""

    line: int
    reason: str
    doubtful: bool = False  # it may have held readings, so the user is warned


@dataclass(frozen=True)
class Column:
    name: str  # without its unit; empty when the log has no header
    unit: str
    cells: np.ndarray  # of text, floats, datetime64 or timedelta64
    holds: str = NUMBER  # the `cell_kind` of most of its cells
    heading: str = ""  # as written
    conflict: tuple[int, str] | None = None  # the first row with another unit beside it, and that unit
    lines: np.ndarray | None = None  # of its cells, where they are not the table's

    def with_rows(self, rows: np.ndarray) -> "Column":
        conflict = self.conflict and (int((rows == self.conflict[0]).argmax()), self.conflict[1])
        lines = None if self.lines is None else self.lines[rows]
        return replace(self, cells=self.cells[rows], conflict=conflict, lines=lines)


@dataclass(frozen=True)
class Table:
    source: str  # for messages; it may name a sheet too
    columns: tuple[Column, ...]
    lines: np.ndarray  # each row's line in the file, or its number in the arrays
    options: ReadOptions = field(default_factory=ReadOptions)
    usual_mark: str = ""  # the decimal mark on which the file's numbers agree, if any
    form: str = "arrays"  # the kind of source, in words
    header_lines: Sequence[int] = ()
    skipped: Sequence[Skipped] = ()
    file: Path | None = None

    def place(self, row: int, index: int | None = None) -> str:
        column_lines = None if index is None else self.columns[index].lines
        lines = self.lines if column_lines is None else column_lines
        return f"{self.source}, {'row' if self.form == 'arrays' else 'line'} {lines[row]}"

    def with_rows(self, rows: np.ndarray) -> "Table":
        return replace(self, columns=tuple(column.with_rows(rows) for column in self.columns), lines=self.lines[rows])

    def label(self, index: int) -> str:
        name = self.columns[index].name
        return f'column "{name}"' if name else f"column {index + 1}"

    def refuse(self, row: int, index: int, cause: str) -> NoReturn:
        cell = printable(str(self.columns[index].cells[row])[:40])
        raise InputError(f'{self.place(row, index)}: "{cell}" in {self.label(index)} {cause}.')

    def find(self, column: str | int) -> int:
        """The index of a column, given its name in any letter case or its number from 1."""
        if isinstance(column, int):
            matches = [column - 1] if 1 <= column <= len(self.columns) else []
        else:
            wanted = " ".join(column.split())
            names = [candidate.name for candidate in self.columns]
            headings = [candidate.heading for candidate in self.columns]
            matches = (
                _indices_named(names, wanted)
                or _indices_named(headings, wanted)
                or _indices_named(names, split_heading(wanted)[0])
            )
        if len(matches) == 1:
            return matches[0]
        if any(candidate.name for candidate in self.columns):
            present = "Its columns are " + ", ".join(f'{i} "{c.name}"' for i, c in enumerate(self.columns, 1))
        else:
            present = f"It has no header, and columns 1 to {len(self.columns)}"
        cause = "has more than one column" if matches else "has no column"
        raise InputError(f"{self.source} {cause} {column!r}. {present}. Give one of them, by name or number.")

    def as_written(self, index: int) -> np.ndarray:
        """A column's numbers, including a logger's fault codes such as -9999."""
        column = self.columns[index]
        if column.conflict:
            row, unit = column.conflict
            self.refuse(row, index, f"has {unit} beside it, but the column is in {column.unit}. Use one unit for it")
        if column.cells.dtype == float:
            return column.cells.copy()
        if column.holds == STAMP:
            self.refuse(0, index, "is a time, not a reading. Choose another column")

        def refuse(row: int, cause: str) -> NoReturn:
            self.refuse(row, index, cause)

        return to_numbers(column.cells, self.options.decimal or "", self.usual_mark, refuse)

    def numbers(self, index: int, *, thermal: bool = False) -> np.ndarray:
        """A column in its own unit, with NaN for a missing reading. `thermal` says that it holds temperatures."""
        values = self.as_written(index)
        values[fault_values(values, self.columns[index].unit, thermal)] = np.nan
        return values


def _indices_named(names: Sequence[str], wanted: str) -> list[int]:
    return [i for i, name in enumerate(names) if name and name.casefold() == wanted.casefold()]
