"""The columns' names and units, from the rows above the readings."""

import re
from collections.abc import Sequence
from typing import NamedTuple

from jaxheat._logs.cells import MISSING, NUMBER, STAMP, TEXT, cell_kind
from jaxheat._logs.headings import is_time_name, split_heading, tidy, unit_of
from jaxheat._logs.layout import Row, TableLayout, is_comment
from jaxheat._logs.settings import without_settings
from jaxheat._runtime.errors import InputError
from jaxheat._runtime.units import TEMPERATURE, TIME, find_unit

SPLIT_DECIMALS_REMEDY = (
    'If decimal commas have split the numbers, add decimal = ",", or separate the columns with semicolons.'
)
_MAX_HEADER_ROWS = 30  # how far above the readings a header is looked for
_UNIT_LABEL = re.compile(r"(y.)?(units?|einheit(en)?|unités?|unidad(es)?|unità|eenheid|単位|单位)(.label)?\W*", re.I)
_NAME_LABELS = [
    re.compile(rf"({words})\W*", re.I)
    for words in (
        r"(tag|signal|ch(annel)?|sensor|probe)?.?(name|comment)|tag|label|title",
        r"tag.?no|ch(annel)?(.?no)?",
    )
]
_KIND_LABEL = re.compile(r"(kind|type|mode|value|data)\W*", re.I)
# Letters that spell a unit, each with the letter before it in the alphabet.
_LETTER_BEFORE = {"C": "B", "F": "E", "K": "J", "H": "G", "S": "R"}


class Heading(NamedTuple):
    name: str = ""
    unit: str = ""
    written: str = ""


def read_header(above: Sequence[Row], layout: TableLayout, first: Row, source: str) -> tuple[list[Heading], list[int]]:
    """A heading per column, and the lines that they came from."""
    above = without_settings(above[-_MAX_HEADER_ROWS:], layout)
    rows = [(line, _tidy_row(cells)) for line, cells in above]
    comments = {line for line, cells in above if is_comment(cells)}
    columns = layout.value_columns
    wide = [
        row for row in rows if _spans_columns(row[1], columns) and (row[0] not in comments or len(row[1]) > columns[-1])
    ]
    if not wide:
        return [Heading()] * len(layout.kinds), []
    scores = {
        line: _header_score(cells, columns) - 0.4 * distance - 2 * (line in comments)
        for distance, (line, cells) in enumerate(reversed(wide))
    }
    by_label = _labelled_names(wide, layout)
    line, names = by_label or max(wide, key=lambda row: scores[row[0]])
    names = _complete_names(names, [cells for other_line, cells in wide if other_line < line], layout)
    if len(names) < layout.min_cells:
        raise InputError(
            f"{source}, line {first[0]}: this line has {len(first[1])} cells where the header on line {line} has "
            f"{len(names)}. Give each column a heading. {SPLIT_DECIMALS_REMEDY}"
        )
    below = [row for row in rows if row[0] > line and (row[0] not in comments or line in comments)]
    below = [row for row in below if row in wide or any(map(unit_of, row[1][1:]))]
    unit_rows = [row for row in rows if row[0] < line and _UNIT_LABEL.fullmatch(row[1][0])][-1:]
    headings, used = [], {line}
    time = 0 if layout.kinds[0] == MISSING and is_time_name(names[0]) else layout.anchor
    for i in range(max(len(names), len(layout.kinds))):
        written = _at(names, i)
        name, unit = split_heading(written)
        for other_line, cells in below + unit_rows:
            cell = _at(cells, i)
            row_unit = _unit_in(cells, i) or (split_heading(cell)[1] if other_line > line and not unit_of(cell) else "")
            # Row labels shift a list of units against the columns unless the first column is the time.
            if other_line < line and (i not in columns or (i == time and not find_unit(row_unit, TIME))):
                continue
            # `Core min` above `°C` is a minimum.
            if row_unit and (not unit or (find_unit(unit, TIME) and find_unit(row_unit, TEMPERATURE))):
                name, unit = written if unit else name, row_unit
                used.add(other_line)
            elif (
                row_unit
                and (heading_scale := find_unit(unit, TEMPERATURE))
                and find_unit(row_unit, TEMPERATURE) not in (None, heading_scale)
            ):
                raise InputError(
                    f'{source}, line {other_line}: column "{name}" is in {row_unit} here, but in {unit} '
                    f"on line {line}. Correct one of them."
                )
            if other_line > line and not name and cell and not unit_of(cell) and not (by_label and i <= time):
                name, written = split_heading(cell)[0], cell
                used.add(other_line)
        headings.append(Heading(name, unit, written))
    row_above = next((cells for other_line, cells in rows if other_line == line - 1), [])
    type_rows = [cells for _, cells in wide if _KIND_LABEL.fullmatch(_first_filled(cells))]
    return _disambiguate(_with_minima(headings), [*type_rows, row_above]), sorted(used)


def _first_filled(cells: Sequence[str]) -> str:
    return next(filter(None, cells), "")


def _labelled_names(rows: Sequence[Row], layout: TableLayout) -> Row | None:
    """The names in a recorder's header, whose rows are labelled `Ch`, `Tag`, `Unit` and so on. Else None."""
    heads_time = any(is_time_name(split_heading(_at(cells, layout.anchor))[0]) for _, cells in rows[-1:])
    if heads_time or not any(_UNIT_LABEL.fullmatch(_first_filled(cells)) for _, cells in rows):
        return None
    name_rows = [row for pattern in _NAME_LABELS for row in rows if pattern.fullmatch(_first_filled(row[1]))]
    if not name_rows:
        return None
    # A channel that has no tag goes by its number.
    names = [
        _first_filled([_at(cells, i) for _, cells in name_rows])
        for i in range(max(len(cells) for _, cells in name_rows))
    ]
    return name_rows[0][0], ["" if i <= layout.anchor else name for i, name in enumerate(names)]


def _with_minima(headings: list[Heading]) -> list[Heading]:
    """Read `Core min` beside `Core max` as a minimum, and not as a time in minutes."""
    written = {heading.name.casefold() for heading in headings}

    def is_minimum(heading: Heading) -> bool:
        stem = heading.written.casefold().removesuffix("min")
        return heading.unit.casefold() == "min" and not is_time_name(heading.name) and stem + "max" in written

    return [Heading(heading.written, "", heading.written) if is_minimum(heading) else heading for heading in headings]


def _complete_names(names: list[str], rows_above: list[list[str]], layout: TableLayout) -> list[str]:
    """Complete a row of names that is too short, if it is clear what it lacks."""
    filled = names[: max(i for i, name in enumerate(names, 1) if name)]
    # It heads only the time, and the channels are named higher up.
    if len(filled) < layout.min_cells and all(is_time_name(name) or find_unit(name, TIME) for name in filled):
        rest = range(len(filled), layout.min_cells)
        full = [cells for cells in rows_above if len(cells) >= layout.min_cells]
        return filled + max(reversed(full), key=lambda cells: _header_score(cells, rest), default=names)[len(filled) :]
    # Spaces have split each stamp in two, under one name.
    split = layout.kinds.find(STAMP * 2) + 1
    if len(names) == layout.min_cells - 1 and split and not is_time_name(_at(names, split)):
        return [*names[:split], "", *names[split:]]
    return names


def _disambiguate(headings: list[Heading], rows: Sequence[Sequence[str]]) -> list[Heading]:
    """Extend names that several columns share with their cells in one of `rows`, or with what follows their unit."""
    groups: dict[str, list[int]] = {}
    for i, heading in enumerate(headings):
        groups.setdefault(heading.name, []).append(i)
    for name, group in groups.items():
        ends = [headings[i].written.partition(headings[i].unit or "\0")[2].strip(" ,)]").lstrip("(") for i in group]
        for extras in (*([_at(cells, i) for i in group] for cells in rows), ends):
            if name and all(extras) and len(set(extras)) == len(group) > 1:
                for i, extra in zip(group, extras, strict=True):
                    headings[i] = headings[i]._replace(name=f"{name} {extra}")
                break
    return headings


def _tidy_row(cells: list[str]) -> list[str]:
    cells = [tidy(cell) for cell in cells]
    if is_comment(cells) and not cells[0].endswith("#"):
        cells[0] = cells[0].lstrip("# ")
    return cells


def _at(cells: Sequence[str], i: int) -> str:
    return cells[i] if i < len(cells) else ""


def _spans_columns(cells: Sequence[str], columns: Sequence[int]) -> bool:
    """Whether a row reaches over the columns, as a title does not."""
    return any(cells[1:]) and (
        2 * sum(bool(_at(cells, i)) for i in columns) >= len(columns) or all(map(is_time_name, cells[:2]))
    )


def _header_score(cells: Sequence[str], columns: Sequence[int]) -> float:
    """How much a row looks like column names: they differ from each other, are not units, and one names the time."""
    names = [cell for i in columns if (cell := _at(cells, i)) and not _unit_in(cells, i) and cell_kind(cell) != STAMP]
    split = [split_heading(cell) for cell in names if cell_kind(cell) != NUMBER]
    score = sum(1 if cell_kind(cell) == TEXT else 0.8 for cell in set(names))
    return score + 1.5 * any(is_time_name(name) for name, _ in split) + 0.5 * any(unit for _, unit in split)


def _unit_in(cells: Sequence[str], i: int) -> str:
    """The unit that cell `i` spells, or "". In a row that also has a B, a C names a probe."""
    cell = _at(cells, i)
    return "" if _LETTER_BEFORE.get(cell) in cells else unit_of(cell)
