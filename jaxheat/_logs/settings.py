"""A logger's settings above the readings, which may be as wide as a header and hold units of their own."""

import re
from collections.abc import Sequence

from jaxheat._logs.cells import NUMBER, STAMP, TEXT, affixes, cell_kind
from jaxheat._logs.headings import is_time_name, split_heading, tidy, unit_of
from jaxheat._logs.layout import Row, TableLayout

_COMMENT_MARK = re.compile(r"[#$*;!/]{1,2}\w?")  # as a cell of its own, in `## Trace 0 Core`
_DATA_SECTION = re.compile(r"\W+ ?(data|daten|readings|values|measurements|messwerte|données|datos) ?\W*", re.I)


def without_settings(above: Sequence[Row], layout: TableLayout) -> list[Row]:
    """The rows above the readings that are not settings, and so may be the header."""
    filled = {line: [tidy(cell) for cell in cells if cell.strip()] for line, cells in above}
    time_headers = {line for line, cells in above if _has_time_heading(cells, layout)}
    assignments = {line for line, cells in filled.items() if _is_assignment(cells)}
    two_cell_rows = {line for line, cells in above if len(cells) == 2 < layout.min_cells and line not in time_headers}
    settings = {line for lines in (assignments, two_cell_rows) if len(lines) > 1 for line in lines} - time_headers
    settings |= {line for line, cells in filled.items() if line not in time_headers and _states_a_value(cells)}
    marked = {
        line: cells for line, cells in above if _COMMENT_MARK.fullmatch(cells[0].strip()) and line not in time_headers
    }
    if any(cell_kind(cell) in (NUMBER, STAMP) for cells in marked.values() for cell in cells[1:]):
        settings |= marked.keys()
    # Only a row that names the time can start the header above a line like `[Data]`.
    data_sections = [line for line, cells in filled.items() if _DATA_SECTION.fullmatch(" ".join(cells))]
    first = min(time_headers | set(data_sections[-1:])) if data_sections else 0
    return [row for row in above if row[0] >= first and row[0] not in settings]


def _has_time_heading(cells: Sequence[str], layout: TableLayout) -> bool:
    """Whether a row heads a time column, as the settings `Start time: 13:00` and `Time zone = UTC` do not."""
    named = any(is_time_name(split_heading(tidy(cell))[0]) for cell in cells[: layout.anchor + 1])
    return named and STAMP not in map(cell_kind, cells) and not any(cell.strip().startswith("=") for cell in cells[1:3])


def _is_assignment(cells: Sequence[str]) -> bool:
    """Whether a row is like `Span = 160`, however spaces have split it."""
    inner = [*(cell[-1] for cell in cells[:-1]), *(cell[0] for cell in cells[1:])]
    return "=" in inner or ":" in cells or any(cell.endswith(":") for cell in cells[1:-1])


def _states_a_value(cells: Sequence[str]) -> bool:
    """Whether a row is a name followed only by a timestamp, or by a number with its unit."""
    values = [cell.lstrip("=: ") for cell in cells]
    while values and cell_kind(values[0]) == TEXT and not unit_of(values[0]):
        del values[0]
    values = [value for value in values if value]
    if not 0 < len(values) < min(len(cells), 3):
        return False
    measured = cell_kind(values[0]) == NUMBER and bool(unit_of(values[1]) if values[1:] else affixes(values[0])[1])
    return measured or all(cell_kind(value) == STAMP for value in values)
