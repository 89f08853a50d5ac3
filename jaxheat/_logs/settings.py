"""A logger's settings above the readings, which may be as wide as a header and hold units of their own."""

import re
from collections.abc import Sequence

from jaxheat._logs.cells import NUMBER, STAMP, TEXT, affixes, kind
from jaxheat._logs.headings import is_time_name, split_heading, tidy, unit_of
from jaxheat._logs.layout import Row, TableLayout

_MARK = re.compile(r"[#$*;!/]{1,2}\w?")  # as a cell of its own, in `## Trace 0 Core`
_DATA_SECTION = re.compile(r"\W+ ?(data|daten|readings|values|measurements|messwerte|données|datos) ?\W*", re.I)


def without_settings(above: Sequence[Row], layout: TableLayout) -> list[Row]:
    """The rows that may head the columns."""
    filled = {line: [tidy(cell) for cell in cells if cell.strip()] for line, cells in above}
    headed = {line for line, cells in above if _heads_a_time(cells, layout)}
    assigned = {line for line, cells in filled.items() if _assigns(cells)}
    paired = {line for line, cells in above if len(cells) == 2 < layout.needed and line not in headed}
    settings = {line for each in (assigned, paired) if len(each) > 1 for line in each} - headed
    settings |= {line for line, cells in filled.items() if line not in headed and _states_a_value(cells)}
    marked = {line: cells for line, cells in above if _MARK.fullmatch(cells[0].strip()) and line not in headed}
    if any(kind(cell) in (NUMBER, STAMP) for cells in marked.values() for cell in cells[1:]):
        settings |= marked.keys()
    # Only a row that names the time is believed from beyond a mark like `[Data]`, with the rows right under it.
    marks = [line for line, cells in filled.items() if _DATA_SECTION.fullmatch(" ".join(cells))]
    first = min(headed | set(marks[-1:])) if marks else 0
    return [row for row in above if row[0] >= first and row[0] not in settings]


def _heads_a_time(cells: Sequence[str], layout: TableLayout) -> bool:
    """Unlike `Start time: 13:00` and `Time zone = UTC`."""
    named = any(is_time_name(split_heading(tidy(cell))[0]) for cell in cells[: layout.anchor + 1])
    return named and STAMP not in map(kind, cells) and not any(cell.strip().startswith("=") for cell in cells[1:3])


def _assigns(cells: Sequence[str]) -> bool:
    """`Span = 160`, however spaces have split it."""
    inner = [*(cell[-1] for cell in cells[:-1]), *(cell[0] for cell in cells[1:])]
    return "=" in inner or ":" in cells or any(cell.endswith(":") for cell in cells[1:-1])


def _states_a_value(cells: Sequence[str]) -> bool:
    """A name, then nothing but a time, or a number with its unit."""
    values = [cell.lstrip("=: ") for cell in cells]
    while values and kind(values[0]) == TEXT and not unit_of(values[0]):
        del values[0]
    values = [each for each in values if each]
    if not 0 < len(values) < min(len(cells), 3):
        return False
    measured = kind(values[0]) == NUMBER and bool(unit_of(values[1]) if values[1:] else affixes(values[0])[1])
    return measured or all(kind(each) == STAMP for each in values)
