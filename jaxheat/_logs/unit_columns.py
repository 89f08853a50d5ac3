"""Units that a meter writes on every row, in a column of their own."""

import re
from collections.abc import Sequence
from dataclasses import replace

from jaxheat._logs.cells import MISSING, NUMBER, TEXT, kind
from jaxheat._logs.headings import is_counter_name, is_time_name, unit_of
from jaxheat._logs.table import Column
from jaxheat._runtime.units import PRESSURE, TEMPERATURE, TIME, find_unit

_METER_UNITS = {"CEL": "°C", "FAR": "°F", "FAH": "°F"}
_HEADED = re.compile("unit|einheit|unidad|uom|scale|skala|échelle|escala", re.I)
_OTHER_QUANTITY = re.compile(r"humid|feucht|\br\.?h\b|press|druck|volt|batt|flow|speed|power|%", re.I)
_VALUE = re.compile(r"value|reading|(mess)?wert|valeur|valor", re.I)


def holds_units(column: Column) -> bool:
    return column.holds == TEXT and any(_unit_in(cell, column) for cell in column.cells[:50].tolist())


def with_units_beside(columns: Sequence[Column]) -> list[Column]:
    found, served = list(columns), set[int]()
    unit_columns = [i for i, column in enumerate(columns) if holds_units(column)]
    for i in unit_columns:
        for owner in _owners(columns, i, served, alone=len(unit_columns) == 1):
            found[owner] = _with_unit(columns[owner], columns[i])
            served.add(owner)
    return found


def _owners(columns: Sequence[Column], index: int, served: set[int], alone: bool) -> list[int]:
    """The numbers before the units if they can be theirs, else those after them, else the only ones.

    A log's only column of units, if it names a scale of temperature, serves every probe that has none.
    """
    unit = next(filter(None, (_unit_in(cell, columns[index]) for cell in columns[index].cells[:50].tolist())))

    def suits(column: Column) -> bool:
        if column.holds != NUMBER or is_counter_name(column.name):
            return False
        if find_unit(column.unit, TIME) or (column.name != "T" and is_time_name(column.name)):
            return find_unit(unit, TIME) is not None
        return True

    free = [i for i, column in enumerate(columns) if i not in served and suits(column)]
    beside = [i for i in (index - 1, index + 1) if i in free]
    if not _HEADED.search(columns[index].name):  # text after a reading may be its unit, but before one it is a label
        return [index - 1] if index - 1 in free else beside[:1] * (len(unit) > 1)
    values = [i for i in beside or free if _VALUE.fullmatch(columns[i].name)]
    probes = [i for i in free if not columns[i].unit and not _OTHER_QUANTITY.search(columns[i].name)]
    if alone and probes and not values and find_unit(unit, TEMPERATURE):
        return probes
    return (values or beside or free * (len(free) == 1))[:1]


def _with_unit(column: Column, beside: Column) -> Column:
    units = {cell: _unit_in(cell, beside) for cell in dict.fromkeys(beside.cells.tolist()) if kind(cell) != MISSING}
    stated = [unit for unit in units.values() if unit]
    # A lone letter may be a thermocouple's type or a flag, unless its column is headed as a unit.
    letters = all(len(unit) == 1 and not find_unit(unit, TIME) for unit in stated)
    if not stated or (letters and not _HEADED.search(beside.name) and set(units.values()) != {"C", "F"}):
        return column
    unit = column.unit or stated[0]
    for cell, other in units.items():
        # Under a heading with a unit of another kind, the cells belong to another column.
        if other and (_differ(unit, other) or (not column.unit and not _alike(unit, other))):
            return replace(column, unit=unit, conflict=(int((beside.cells == cell).argmax()), other))
    return replace(column, unit=unit) if all(units.values()) else column


def _unit_in(cell: str, column: Column) -> str:
    """Under a heading that says unit, it may follow the name of the channel."""
    word = cell.rpartition(" ")[2] if _HEADED.search(column.name) and not unit_of(cell) else cell
    return _METER_UNITS.get(word.upper()) or unit_of(word)


def _differ(one: str, other: str) -> bool:
    pairs = ((find_unit(one, each), find_unit(other, each)) for each in (TIME, TEMPERATURE, PRESSURE))
    return any(a and b and a != b for a, b in pairs)


def _alike(one: str, other: str) -> bool:
    pairs = ((find_unit(one, each), find_unit(other, each)) for each in (TIME, TEMPERATURE, PRESSURE))
    return one.casefold() == other.casefold() or any(a and a == b for a, b in pairs)
