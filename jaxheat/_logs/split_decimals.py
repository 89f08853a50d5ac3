"""Decimal commas in a file whose columns are separated by commas too, so that `23,5` is two cells."""

import re
from collections.abc import Iterator, Sequence
from itertools import chain, islice

from jaxheat._logs import limits
from jaxheat._logs.cells import NUMBER, TEXT, cell_kind
from jaxheat._logs.header import SPLIT_DECIMALS_REMEDY
from jaxheat._logs.headings import unit_of
from jaxheat._logs.layout import Row, TableLayout, find_layout
from jaxheat._runtime.errors import InputError

_WHOLE, _DECIMALS = re.compile(r" *[+-]?[0-9]+"), re.compile(r"[0-9]{1,6} *")


def rejoin_decimals(rows: Iterator[Row], source: str, mark: str | None) -> Iterator[Row]:
    """Rejoin numbers that decimal commas have split, if `mark` is ",". If no mark is stated, refuse them.

    They are never joined unasked, since a surplus cell may as well be a flag or a probe without a heading.
    """
    head = list(islice(rows, limits.HEAD))
    layout = None if mark == "." else find_layout(head)
    body = [cells for _, cells in head[layout.start :] if _is_reading(cells, layout)] if layout else []
    if not layout or not body or any(cell_kind(cell) == NUMBER and "." in cell for cells in body for cell in cells):
        return chain(head, rows)
    above = (cells for _, cells in head[: layout.start][-3:] if len(cells) > 1 and TEXT in map(cell_kind, cells))
    header_width = max(map(_filled_width, above), default=0)
    width = header_width or min(map(_filled_width, body))
    return chain(
        head[: layout.start], _join_decimals(chain(head[layout.start :], rows), layout, width, body, source, mark)
    )


def _join_decimals(
    rows: Iterator[Row], layout: TableLayout, width: int, body: Sequence[list[str]], source: str, mark: str | None
) -> Iterator[Row]:
    fewest = min(map(len, body))
    ends_in_text = not any(cell_kind(cells[width - 1]) == NUMBER for cells in body if len(cells) == fewest >= width)
    for line, cells in rows:
        surplus = max(_filled_width(cells) - width, len(cells) - max(fewest, width))
        pairs = _split_number_starts(cells, layout.anchor) if surplus > 0 and _is_reading(cells, layout) else []
        # A note after the last reading moves no number.
        if pairs and (ends_in_text or any(cell_kind(cell) == NUMBER or unit_of(cell) for cell in cells[width:])):
            cause = f"{source}, line {line}: this line has {width + surplus} cells where {width} are expected."
            if mark is None:
                raise InputError(f'{cause} {SPLIT_DECIMALS_REMEDY} If not, head each column, or add decimal = ".".')
            if len(pairs) != 2 * surplus - 1 and len(pairs) != surplus:
                raise InputError(
                    f"{cause} It is not clear which commas are decimal ones. Export the log with semicolons."
                )
            for i in reversed(pairs if len(pairs) == surplus else pairs[::2]):
                cells[i : i + 2] = [f"{cells[i]},{cells[i + 1]}"]
        yield line, cells


def _split_number_starts(cells: Sequence[str], time: int) -> list[int]:
    """The cells after the time that may be the whole part of a number."""
    return [
        i for i in range(time + 1, len(cells) - 1) if _WHOLE.fullmatch(cells[i]) and _DECIMALS.fullmatch(cells[i + 1])
    ]


def _is_reading(cells: Sequence[str], layout: TableLayout) -> bool:
    return len(cells) > layout.anchor and cell_kind(cells[layout.anchor]) == layout.kinds[layout.anchor]


def _filled_width(cells: Sequence[str]) -> int:
    return next((i for i in range(len(cells), 0, -1) if cells[i - 1].strip()), 0)
