"""Units that a meter writes on every row, in a column of their own."""

import re
from collections.abc import Sequence
from dataclasses import replace

from jaxheat._logs.cells import MISSING, NUMBER, TEXT, cell_kind
from jaxheat._logs.headings import is_counter_name, is_time_name, unit_of
from jaxheat._logs.table import Column
from jaxheat._runtime.units import PRESSURE, TEMPERATURE, TIME, find_unit

_METER_UNITS = {"CEL": "°C", "FAR": "°F", "FAH": "°F"}
_UNIT_HEADING = re.compile("unit|einheit|unidad|uom|scale|skala|échelle|escala", re.I)
_OTHER_QUANTITY = re.compile(r"humid|feucht|\br\.?h\b|press|druck|volt|batt|flow|speed|power|%", re.I)
_VALUE = re.compile(r"value|reading|(mess)?wert|valeur|valor", re.I)


def holds_units(column: Column) -> bool:
    return column.holds == TEXT and any(_unit_in(cell, column) for cell in column.cells[:50].tolist())


def with_units_beside(columns: Sequence[Column]) -> list[Column]:
    """Give columns of numbers the units that are written in neighbouring columns."""
    updated, served = list(columns), set[int]()
    unit_columns = [i for i, column in enumerate(columns) if holds_units(column)]
    for i in unit_columns:
        for owner in _columns_served(columns, i, served, alone=len(unit_columns) == 1):
            updated[owner] = _with_unit(columns[owner], columns[i])
            served.add(owner)
    return updated


def _columns_served(columns: Sequence[Column], index: int, served: set[int], alone: bool) -> list[int]:
    """The columns that the units in column `index` belong to: the one before, else after, else the only one.

    A log's only column of units, if it names a scale of temperature, serves every probe that has none.
    """
    unit = next(filter(None, (_unit_in(cell, columns[index]) for cell in columns[index].cells[:50].tolist())))

    def can_take_unit(column: Column) -> bool:
        if column.holds != NUMBER or is_counter_name(column.name):
            return False
        if find_unit(column.unit, TIME) or (column.name != "T" and is_time_name(column.name)):
            return find_unit(unit, TIME) is not None
        return True

    free = [i for i, column in enumerate(columns) if i not in served and can_take_unit(column)]
    beside = [i for i in (index - 1, index + 1) if i in free]
    if not _UNIT_HEADING.search(
        columns[index].name
    ):  # text after a reading may be its unit, but before one it is a label
        if index - 1 in free:
            return [index - 1]
        return beside[:1] if len(unit) > 1 else []
    values = [i for i in beside or free if _VALUE.fullmatch(columns[i].name)]
    probes = [i for i in free if not columns[i].unit and not _OTHER_QUANTITY.search(columns[i].name)]
    if alone and probes and not values and find_unit(unit, TEMPERATURE):
        return probes
    return (values or beside or (free if len(free) == 1 else []))[:1]


def _with_unit(column: Column, unit_column: Column) -> Column:
    units = {
        cell: _unit_in(cell, unit_column)
        for cell in dict.fromkeys(unit_column.cells.tolist())
        if cell_kind(cell) != MISSING
    }
    known_units = [unit for unit in units.values() if unit]
    # A lone letter may be a thermocouple's type or a flag, unless its column is headed as a unit.
    letters = all(len(unit) == 1 and not find_unit(unit, TIME) for unit in known_units)
    if not known_units or (
        letters and not _UNIT_HEADING.search(unit_column.name) and set(units.values()) != {"C", "F"}
    ):
        return column
    unit = column.unit or known_units[0]
    for cell, cell_unit in units.items():
        # Under a heading with a unit of another kind, the cells belong to another column.
        if cell_unit and (_units_conflict(unit, cell_unit) or (not column.unit and not _units_match(unit, cell_unit))):
            return replace(column, unit=unit, conflict=(int((unit_column.cells == cell).argmax()), cell_unit))
    return replace(column, unit=unit) if all(units.values()) else column


def _unit_in(cell: str, column: Column) -> str:
    """The unit in a cell, or "". In a column that is headed as units, it may follow the channel's name."""
    word = cell.rpartition(" ")[2] if _UNIT_HEADING.search(column.name) and not unit_of(cell) else cell
    return _METER_UNITS.get(word.upper()) or unit_of(word)


def _units_conflict(first: str, second: str) -> bool:
    pairs = ((find_unit(first, quantity), find_unit(second, quantity)) for quantity in (TIME, TEMPERATURE, PRESSURE))
    return any(a and b and a != b for a, b in pairs)


def _units_match(first: str, second: str) -> bool:
    pairs = ((find_unit(first, quantity), find_unit(second, quantity)) for quantity in (TIME, TEMPERATURE, PRESSURE))
    return first.casefold() == second.casefold() or any(a and a == b for a, b in pairs)
