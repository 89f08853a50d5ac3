"""Classifying a cell as a number, a timestamp, a missing reading or text."""

import re
from functools import lru_cache

from jaxheat._logs.headings import unit_of
from jaxheat._logs.stamps import stamp_form

# Each kind is one letter, so that the kinds of a row's cells form a string.
NUMBER = "n"
LABELLED = "l"  # a number after a label, like `T1: 20.5`
STAMP = "s"  # a date, a time of day or both
MISSING = "-"
TEXT = "t"
VALUES = NUMBER + LABELLED + STAMP
_MAX_VALUE_LENGTH = 64  # characters; a longer cell is text

_ZEROED = bytes.maketrans(b"123456789", b"0" * 9)  # bytes translate several times faster than text
_DIGITS = r"(?:[0-9]{1,3}(?:[.,'’ \xa0\u202f][0-9]{3})+(?:[.,][0-9]*)?|[0-9]+[.,]?[0-9]*|[.,][0-9]+)"
_NUMBER = rf"(?:[+−-] *)?{_DIGITS}(?:[eE][+−-]?[0-9]+)?"
_PLAIN_NUMBER = re.compile(_NUMBER)
_AFFIXED_NUMBER = re.compile(rf"((?:[^\W\d][^:=,;\t]*[:=]\s*)?){_NUMBER}(\s*[^\d\s.,][^\d]*|)")
_OPEN_PROBE = re.compile(
    r"|[+-]? *(nan|nat|inf(inity)?|over|under|ovf|ovld|o\.?l\.?|burn ?out|[01]\.#[a-z]+0*)|<?#?n[/.]?[acv]\.?>?"
    r"|null|none|(over|under|out of)[ _-]?(load|range|flow)|[+-]overload"
    r"|open([ _-]?(t/?c|circuit|probe|sensor|input))?|off"
    r"|err(or)?|fault|invalid|missing|no[ _-]?(data|probe|sensor|value)|(dis|not |un)connected|break"
    r"|(un|not )available|unknown|undefined|offline|time ?out|no[ _-]?(reading|signal)|fail(ed|ure)?"
    r"|#[^\W\d][\w/]*[!?]|[-+*?#<>_–—.,]+( [-+*_]+)*",
    re.I,
)


def cell_kind(cell: str) -> str:
    # A cell's shape is its text with every digit set to 0. A million cells have few shapes, so those are cached.
    if len(cell) > _MAX_VALUE_LENGTH:
        return TEXT if cell.strip() else MISSING
    return _kind_of_shape(cell.encode("utf-8", "replace").translate(_ZEROED))


@lru_cache(maxsize=4096)
def _kind_of_shape(zeroed: bytes) -> str:
    shape = zeroed.decode().strip()
    if _PLAIN_NUMBER.fullmatch(shape):
        return NUMBER
    if _OPEN_PROBE.fullmatch(shape):
        return MISSING
    if stamp_form(shape):
        return STAMP
    label, unit = affixes(shape)
    return LABELLED if label else NUMBER if unit else TEXT


def affixes(cell: str) -> tuple[str, str]:
    """The label and the unit around a number, as in `T1: 20.5 °C`."""
    match = _AFFIXED_NUMBER.fullmatch(cell)
    return (match[1], match[2]) if match and (not match[2] or unit_of(match[2])) else ("", "")
