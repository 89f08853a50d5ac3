"""Decimal commas in a file whose columns are separated by commas too, so that `23,5` is two cells."""

import re
from collections.abc import Iterator, Sequence
from itertools import chain, islice

from jaxheat._logs import limits
from jaxheat._logs.cells import NUMBER, TEXT, kind
from jaxheat._logs.header import SPLIT_DECIMALS
from jaxheat._logs.headings import unit_of
from jaxheat._logs.layout import Row, TableLayout, find_layout
from jaxheat._runtime.errors import InputError

_WHOLE, _DECIMALS = re.compile(r" *[+-]?[0-9]+"), re.compile(r"[0-9]{1,6} *")


def with_whole_numbers(rows: Iterator[Row], source: str, mark: str | None) -> Iterator[Row]:
    """A surplus cell may as well be a flag or a probe without a heading, so only a stated `mark` joins them."""
    head = list(islice(rows, limits.HEAD))
    layout = None if mark == "." else find_layout(head)
    body = [cells for _, cells in head[layout.start :] if _is_reading(cells, layout)] if layout else []
    if not layout or not body or any(kind(cell) == NUMBER and "." in cell for cells in body for cell in cells):
        return chain(head, rows)
    above = (cells for _, cells in head[: layout.start][-3:] if len(cells) > 1 and TEXT in map(kind, cells))
    named = max(map(_filled, above), default=0)
    width = named or min(map(_filled, body))
    return chain(head[: layout.start], _joined(chain(head[layout.start :], rows), layout, width, body, source, mark))


def _joined(
    rows: Iterator[Row], layout: TableLayout, width: int, body: Sequence[list[str]], source: str, mark: str | None
) -> Iterator[Row]:
    fewest = min(map(len, body))
    worded = not any(kind(cells[width - 1]) == NUMBER for cells in body if len(cells) == fewest >= width)
    for line, cells in rows:
        surplus = max(_filled(cells) - width, len(cells) - max(fewest, width))
        pairs = _pairs(cells, layout.anchor) if surplus > 0 and _is_reading(cells, layout) else []
        # A note after the last reading moves no number.
        if pairs and (worded or any(kind(cell) == NUMBER or unit_of(cell) for cell in cells[width:])):
            cause = f"{source}, line {line}: this line has {width + surplus} cells where {width} are expected."
            if mark is None:
                raise InputError(f'{cause} {SPLIT_DECIMALS} If not, head each column, or add decimal = ".".')
            if len(pairs) != 2 * surplus - 1 and len(pairs) != surplus:
                raise InputError(
                    f"{cause} It is not clear which commas are decimal ones. Export the log with semicolons."
                )
            for i in reversed(pairs if len(pairs) == surplus else pairs[::2]):
                cells[i : i + 2] = [f"{cells[i]},{cells[i + 1]}"]
        yield line, cells


def _pairs(cells: Sequence[str], time: int) -> list[int]:
    """The cells after the time that may be the whole part of a number."""
    return [
        i for i in range(time + 1, len(cells) - 1) if _WHOLE.fullmatch(cells[i]) and _DECIMALS.fullmatch(cells[i + 1])
    ]


def _is_reading(cells: Sequence[str], layout: TableLayout) -> bool:
    return len(cells) > layout.anchor and kind(cells[layout.anchor]) == layout.holds[layout.anchor]


def _filled(cells: Sequence[str]) -> int:
    return next((i for i in range(len(cells), 0, -1) if cells[i - 1].strip()), 0)
