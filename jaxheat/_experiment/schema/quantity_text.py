"""Parsing a quantity as people type it, such as "13 ± 0.3 mm" or "0,5 W/(m K) +/- 10 %"."""

import math
import re

from jaxheat._runtime.errors import InputError
from jaxheat._runtime.log import log
from jaxheat._runtime.units import EXPANSION, TEMPERATURE, Kind, Unit, find_unit, is_linear

_TERM = re.compile(r"\s*([+-]?(?:[0-9]+(?:[.,][0-9]*)?|[.,][0-9]+)(?:[eE][+-]?[0-9]+)?)\s*(.*?)\s*", re.S)
_THOUSANDS = re.compile(r"[+-]?[1-9][0-9]{0,2},[0-9]{3}")  # "1,250" could be 1250 or 1.25
_PLUS_MINUS = re.compile(r"±|\+/?[-−]")
_MAX_MAGNITUDE = 1e30  # and its inverse is the least; beyond these a number is taken for a slip


def is_bare(text: object) -> bool:
    """Whether a value was typed without a ±."""
    return not _PLUS_MINUS.search(str(text))


def parse_quantity(text: str, kind: Kind) -> tuple[float, float]:
    """The value and standard deviation, in SI, of text such as `"13 ± 0.3 mm"`."""
    plain = re.sub(r"^\s*\(([^()]*)\)", r"\1 ", text.replace("−", "-"))
    value_text, *spread_texts = _PLUS_MINUS.split(plain, maxsplit=1)
    value, value_unit = _term(value_text, text, kind)
    spread, spread_unit = _term(spread_texts[0], text, kind) if spread_texts else (0.0, "")
    if spread < 0:
        raise InputError(f'"{text}" has a negative uncertainty. Give one standard deviation after ±.')
    percent = spread_unit.startswith("%")
    spread_unit = spread_unit.removeprefix("%").strip()
    unit = _unit(value_unit or spread_unit, text, kind)
    if percent and kind == TEMPERATURE and unit.zero:
        raise InputError(f'"{text}" is ambiguous: a percentage of which scale? Give the ± in degrees.')
    if percent:
        if value_unit and spread_unit:
            raise InputError(f'"{text}" has a unit after its percentage. Remove one of the two.')
        sd = abs(value) * unit.factor * spread / 100
    else:
        sd = spread * _unit(spread_unit or value_unit, text, kind._replace(absolute=False)).factor
    if kind == EXPANSION and is_linear(value_unit or spread_unit):
        log.warning(
            f'"{text}" is a linear expansion, by its unit. By volume it is three times that, so '
            f"{value * unit.factor:.3g} 1/K is used."
        )
    return value * unit.factor + unit.zero, sd


def _term(part: str, text: str, kind: Kind) -> tuple[float, str]:
    """The number and the unit's spelling in `part`, which is one side of the ± in `text`."""
    match = _TERM.fullmatch(part)
    number = float(match[1].replace(",", ".")) if match else math.nan
    if not match or not (number == 0 or 1 / _MAX_MAGNITUDE < abs(number) < _MAX_MAGNITUDE):
        raise InputError(f'"{text}" is not a finite number with a unit. Write it like "{kind.example}".')
    if _THOUSANDS.fullmatch(match[1]):
        raise InputError(f'"{text}" is ambiguous. Write {match[1].replace(",", "")} or {match[1].replace(",", ".")}.')
    return number, match[2]


def _unit(spelling: str, text: str, kind: Kind) -> Unit:
    if not spelling:
        raise InputError(f'"{text}" has no unit. Write it like "{kind.example}".')
    unit = find_unit(spelling, kind)
    if unit is None:
        raise InputError(f'"{spelling}" is not a unit of {kind.name}. Write it like "{kind.example}".')
    return unit
