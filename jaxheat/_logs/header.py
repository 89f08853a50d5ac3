"""The columns' names and units, from the rows above the readings."""

import re
from collections.abc import Sequence
from typing import NamedTuple

from jaxheat._logs.cells import MISSING, NUMBER, STAMP, TEXT, kind
from jaxheat._logs.headings import is_time_name, split_heading, tidy, unit_of
from jaxheat._logs.layout import Row, TableLayout, is_comment
from jaxheat._logs.settings import without_settings
from jaxheat._runtime.errors import InputError
from jaxheat._runtime.units import TEMPERATURE, TIME, find_unit

SPLIT_DECIMALS = 'If decimal commas have split the numbers, add decimal = ",", or separate the columns with semicolons.'
_REACH = 30  # rows above the readings
_UNIT_LABEL = re.compile(r"(y.)?(units?|einheit(en)?|unités?|unidad(es)?|unità|eenheid|単位|单位)(.label)?\W*", re.I)
_NAME_LABELS = [
    re.compile(rf"({words})\W*", re.I)
    for words in (
        r"(tag|signal|ch(annel)?|sensor|probe)?.?(name|comment)|tag|label|title",
        r"tag.?no|ch(annel)?(.?no)?",
    )
]
_KIND_LABEL = re.compile(r"(kind|type|mode|value|data)\W*", re.I)
_LETTER_BEFORE = {"C": "B", "F": "E", "K": "J", "H": "G", "S": "R"}


class Heading(NamedTuple):
    name: str = ""
    unit: str = ""
    written: str = ""


def read_header(above: Sequence[Row], layout: TableLayout, first: Row, source: str) -> tuple[list[Heading], list[int]]:
    """A heading per column, and the lines that they came from."""
    above = without_settings(above[-_REACH:], layout)
    rows = [(line, _bare(cells)) for line, cells in above]
    comments = {line for line, cells in above if is_comment(cells)}
    columns = layout.value_columns
    wide = [row for row in rows if _spans(row[1], columns) and (row[0] not in comments or len(row[1]) > columns[-1])]
    if not wide:
        return [Heading()] * len(layout.holds), []
    merits = {
        line: _merit(cells, columns) - 0.4 * distance - 2 * (line in comments)
        for distance, (line, cells) in enumerate(reversed(wide))
    }
    by_label = _labelled_names(wide, layout)
    line, names = by_label or max(wide, key=lambda row: merits[row[0]])
    names = _completed(names, [cells for other, cells in wide if other < line], layout)
    if len(names) < layout.needed:
        raise InputError(
            f"{source}, line {first[0]}: this line has {len(first[1])} cells where the header on line {line} has "
            f"{len(names)}. Give each column a heading. {SPLIT_DECIMALS}"
        )
    below = [row for row in rows if row[0] > line and (row[0] not in comments or line in comments)]
    below = [row for row in below if row in wide or any(map(unit_of, row[1][1:]))]
    labelled = [row for row in rows if row[0] < line and _UNIT_LABEL.fullmatch(row[1][0])][-1:]
    headings, used = [], {line}
    time = 0 if layout.holds[0] == MISSING and is_time_name(names[0]) else layout.anchor
    for i in range(max(len(names), len(layout.holds))):
        written = _at(names, i)
        name, unit = split_heading(written)
        for other, cells in below + labelled:
            cell = _at(cells, i)
            stated = _unit_in(cells, i) or (split_heading(cell)[1] if other > line and not unit_of(cell) else "")
            # Row labels shift a list of units against the columns unless the first column is the time.
            if other < line and (i not in columns or (i == time and not find_unit(stated, TIME))):
                continue
            # `Core min` above `°C` is a minimum.
            if stated and (not unit or (find_unit(unit, TIME) and find_unit(stated, TEMPERATURE))):
                name, unit = written if unit else name, stated
                used.add(other)
            elif (
                stated and (mine := find_unit(unit, TEMPERATURE)) and find_unit(stated, TEMPERATURE) not in (None, mine)
            ):
                raise InputError(
                    f'{source}, line {other}: column "{name}" is in {stated} here, but in {unit} on line {line}. '
                    "Correct one of them."
                )
            if other > line and not name and cell and not unit_of(cell) and not (by_label and i <= time):
                name, written = split_heading(cell)[0], cell
                used.add(other)
        headings.append(Heading(name, unit, written))
    over = next((cells for other, cells in rows if other == line - 1), [])
    kinds = [cells for _, cells in wide if _KIND_LABEL.fullmatch(_label(cells))]
    return _told_apart(_with_minima(headings), [*kinds, over]), sorted(used)


def _label(cells: Sequence[str]) -> str:
    return next(filter(None, cells), "")


def _labelled_names(rows: Sequence[Row], layout: TableLayout) -> Row | None:
    """A recorder says what each row of its header holds, above the time: `Ch`, `Tag`, `Unit` and so on."""
    heads_time = any(is_time_name(split_heading(_at(cells, layout.anchor))[0]) for _, cells in rows[-1:])
    if heads_time or not any(_UNIT_LABEL.fullmatch(_label(cells)) for _, cells in rows):
        return None
    found = [row for pattern in _NAME_LABELS for row in rows if pattern.fullmatch(_label(row[1]))]
    if not found:
        return None
    # A channel that has no tag goes by its number.
    names = [_label([_at(cells, i) for _, cells in found]) for i in range(max(len(cells) for _, cells in found))]
    return found[0][0], ["" if i <= layout.anchor else name for i, name in enumerate(names)]


def _with_minima(headings: list[Heading]) -> list[Heading]:
    """Beside `Core max`, `Core min` is a minimum and not in minutes."""
    written = {each.name.casefold() for each in headings}

    def is_minimum(each: Heading) -> bool:
        stem = each.written.casefold().removesuffix("min")
        return each.unit.casefold() == "min" and not is_time_name(each.name) and stem + "max" in written

    return [Heading(each.written, "", each.written) if is_minimum(each) else each for each in headings]


def _completed(names: list[str], higher: list[list[str]], layout: TableLayout) -> list[str]:
    """A row of names that is too short, made whole if it is clear what it lacks."""
    filled = names[: max(i for i, name in enumerate(names, 1) if name)]
    # It heads only the time, and the channels are named higher up.
    if len(filled) < layout.needed and all(is_time_name(name) or find_unit(name, TIME) for name in filled):
        rest = range(len(filled), layout.needed)
        full = [cells for cells in higher if len(cells) >= layout.needed]
        return filled + max(reversed(full), key=lambda cells: _merit(cells, rest), default=names)[len(filled) :]
    # Spaces have split each stamp in two, under one name.
    split = layout.holds.find(STAMP * 2) + 1
    if len(names) == layout.needed - 1 and split and not is_time_name(_at(names, split)):
        return [*names[:split], "", *names[split:]]
    return names


def _told_apart(headings: list[Heading], rows: Sequence[Sequence[str]]) -> list[Heading]:
    """Columns of one name take on their cells in one of the `rows`, or else what follows their unit."""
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


def _bare(cells: list[str]) -> list[str]:
    cells = [tidy(cell) for cell in cells]
    if is_comment(cells) and not cells[0].endswith("#"):
        cells[0] = cells[0].lstrip("# ")
    return cells


def _at(cells: Sequence[str], i: int) -> str:
    return cells[i] if i < len(cells) else ""


def _spans(cells: Sequence[str], columns: Sequence[int]) -> bool:
    """Whether a row reaches over the columns, as a title does not."""
    return any(cells[1:]) and (
        2 * sum(bool(_at(cells, i)) for i in columns) >= len(columns) or all(map(is_time_name, cells[:2]))
    )


def _merit(cells: Sequence[str], columns: Sequence[int]) -> float:
    """Names differ from each other, are not units, and one of them says time."""
    own = [cell for i in columns if (cell := _at(cells, i)) and not _unit_in(cells, i) and kind(cell) != STAMP]
    split = [split_heading(cell) for cell in own if kind(cell) != NUMBER]
    merit = sum(1 if kind(cell) == TEXT else 0.8 for cell in set(own))
    return merit + 1.5 * any(is_time_name(name) for name, _ in split) + 0.5 * any(unit for _, unit in split)


def _unit_in(cells: Sequence[str], i: int) -> str:
    """The unit in a row of units. After probe B, a C is a probe."""
    cell = _at(cells, i)
    return "" if _LETTER_BEFORE.get(cell) in cells else unit_of(cell)
