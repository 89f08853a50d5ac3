"""Parsing timestamps into their fields.

A stamp's shape is its text with every digit set to 0. Each shape is parsed once, and its digits are read as arrays.
"""

import re
import unicodedata
from functools import lru_cache
from typing import NamedTuple

import numpy as np

ZEROED = str.maketrans("123456789", "0" * 9)

_MONTHS = [
    "jan ene gen",
    "feb fev",
    "mar mrz maa mrt",
    "apr avr abr",
    "may mai mag mei maj",
    "jun juin giu",
    "jul juil lug",
    "aug aou ago",
    "sep set",
    "oct okt ott out",
    "nov",
    "dec dez dic",
]
HALF_OF_DAY = r"[ap]\.?\s?m\.?|上午|下午|午前|午後|오전|오후"
AFTERNOON = ("p", "下", "午後", "오후")
_SUMMER_ZONE = re.compile(r"[a-z]{1,2}dt|[cemw]est|bst|mesz")
_CLOCK = re.compile(
    rf"(?:(?P<lead>{HALF_OF_DAY})\s*)?(?<![0:])(?P<hour>0{{1,4}})(?::|[時时시] ?)(?P<minute>00?)"
    r"(?:(?::|[分분] ?)(?P<second>00?)[秒초]?|[分분])?"
    rf"(?:[.,:](?P<fraction>0+))?\s*(?P<half>{HALF_OF_DAY})?\s*(?P<utc>z|utc|gmt|[a-z]{{1,3}}t\b|mes?z|uhr)?"
    r"(?:(?P<sign>[+-])(?P<zone_hour>00?):?(?P<zone_minute>00)?)?",
    re.I,
)
# Without colons, a time of day is only told from a date or a number by the date before it.
_AFTER_DATE = re.compile(
    r"(?:(?<=0[ T_])|(?<=^0{8}-))(?P<hour>00?)(?P<mark>[.-]?)(?P<minute>00)(?P=mark)(?P<second>00)"
    r"(?:[.,](?P<fraction>0+))?(?P<utc>Z)?$"
)
_WEEKDAY, _NAME = r"(?:[^\W\d]{2,10}\.?,? +)?", r"(?P<name>[^\W\d_]{3,10})\.?"
_DATES = [
    re.compile(pattern, re.I)
    for pattern in (
        _WEEKDAY + r"(?P<a>0000|00?) ?[-/.年년] ?(?P<b>00?) ?[-/.月월] ?(?P<c>0000|00?)[日일.]?",
        _WEEKDAY + rf"(?P<c>00?)[-/. ]*{_NAME}[-/, ]*(?P<a>0000|00)",
        _WEEKDAY + rf"{_NAME}[-/ ]*(?P<c>00?)[-/, ]+(?P<a>0000|00)",
        rf"(?P<a>0000)[-/. ]{_NAME}[-/ ](?P<c>00?)",
        r"(?P<a>0000)(?P<b>00)(?P<c>00)",
        r"(?P<days>0{1,4}) ?(?:d|days?|\.)?",
    )
]
# a, b and c are a date's fields as written. With a named month they are the year, the month and the day.
_FIELDS = ("a", "b", "c", "days", "hour", "minute", "second", "fraction", "zone_hour", "zone_minute")
_CHUNK_ROWS = 50_000


class StampPattern(NamedTuple):
    spans: dict[str, tuple[int, int]]  # where each of `_FIELDS` is in the text
    month: int  # from 1 if it is written as a name, and otherwise 0
    afternoon: bool | None
    zone_sign: int | None
    dotted: bool  # the date has dots, which rules out the month coming first
    summer_time: bool  # its zone's name says so


class StampFields(NamedTuple):
    """Arrays with an entry per row, NaN where a stamp lacks the field."""

    date: np.ndarray  # [3, row], in the order written unless `year_first`
    year_first: np.ndarray
    clock: np.ndarray  # seconds; two fields are taken as hours and minutes unless they have a fraction
    zone: np.ndarray  # seconds ahead of UTC
    summer_time: np.ndarray
    fraction: np.ndarray  # [its digits as a number, and how many they are; row]
    valid: np.ndarray
    traits: set[str]  # the forms that occur: "h:mm", "m:ss", "two fields", "days" and "dotted"


@lru_cache(maxsize=4096)
def stamp_form(shape: str) -> StampPattern | None:
    """Where the fields are in a stamp whose digits are all zeros, or None if it is no stamp."""
    clock = _CLOCK.search(shape) or _AFTER_DATE.search(shape)
    start, end = clock.span() if clock else (0, 0)
    blanked = shape[:start] + " " * (end - start) + shape[end:]
    rest = re.fullmatch(r"[\s'\[,]*(.*?)[\sT_,\]@-]*", blanked, re.S)
    assert rest
    date_spans = {"": (0, 0)} if not rest[1] and clock and clock.re is _CLOCK else None
    month = 0
    # Eight digits are a date only beside a time, and a count of days only beside a time with colons.
    for pattern in _DATES if clock and clock.re is _CLOCK else _DATES[:5] if clock else _DATES[:4]:
        if date := pattern.fullmatch(blanked, *rest.span(1)):
            month = _month(date["name"]) if "name" in pattern.groupindex else 0
            if month or "name" not in pattern.groupindex:
                date_spans = _spans(date)
                break
    if date_spans is None:
        return None
    words = clock.groupdict() if clock else {}
    half = words.get("half") or words.get("lead")
    sign = words.get("sign")
    utc = (words.get("utc") or "").lower()
    return StampPattern(
        {key: span for key, span in (date_spans | (_spans(clock) if clock else {})).items() if key},
        month,
        half.lower().startswith(AFTERNOON) if half else None,
        -1 if sign == "-" else 1 if sign or utc in ("z", "utc", "gmt") else None,
        "." in rest[1],
        not sign and _SUMMER_ZONE.fullmatch(utc) is not None,
    )


def _spans(match: re.Match[str]) -> dict[str, tuple[int, int]]:
    return {key: match.span(key) for key, text in match.groupdict().items() if text and key in _FIELDS}


def _month(name: str) -> int:
    plain = unicodedata.normalize("NFKD", name).encode("ascii", "ignore").decode().lower()
    return next((i for i, starts in enumerate(_MONTHS, 1) if plain.startswith(tuple(starts.split()))), 0)


def read_fields(cells: np.ndarray) -> StampFields:
    count = len(cells)
    clock, zone = np.full((2, count), np.nan)
    year_first, summer_time, valid = np.zeros((3, count), bool)
    date, fraction = np.full((3, count), np.nan), np.zeros((2, count))
    fields = StampFields(date, year_first, clock, zone, summer_time, fraction, valid, set())
    for start in range(0, count, _CHUNK_ROWS):
        chunk = cells[start : start + _CHUNK_ROWS].tolist()
        by_shape: dict[str, list[int]] = {}
        for row, cell in enumerate(chunk):
            by_shape.setdefault(cell.translate(ZEROED), []).append(row)
        for shape, rows in by_shape.items():
            if len(shape) <= 64 and (form := stamp_form(shape)):
                digits = np.array([chunk[row] for row in rows]).view(np.int32).reshape(len(rows), -1) - ord("0")
                _fill(fields, start + np.array(rows), form, digits)
    return fields


def _fill(fields: StampFields, rows: np.ndarray, form: StampPattern, digits: np.ndarray) -> None:
    widths = {key: end - start for key, (start, end) in form.spans.items()}

    def value(key: str) -> np.ndarray:
        start, end = form.spans.get(key, (0, 0))
        return digits[:, start:end] @ 10.0 ** np.arange(end - start)[::-1]

    valid = (value("minute") < 60) & (value("second") <= 60)
    if "a" in widths:
        fields.date[:, rows] = value("a"), value("b") + form.month, value("c")
        fields.year_first[rows] = bool(form.month) or widths["a"] == 4
        if form.dotted:
            fields.traits.add("dotted")
        valid &= value("hour") <= 24
    if "hour" in widths:
        hour, places = value("hour"), widths.get("fraction", 0)
        if form.afternoon is not None:
            valid &= (hour <= 12) | form.afternoon
            hour = hour % 12 + 12 * form.afternoon
        fraction = value("fraction") / 10.0**places
        fields.fraction[0, rows], fields.fraction[1, rows] = value("fraction"), places
        if "second" not in widths and places:
            fields.traits.add("m:ss")
            valid &= "a" not in widths
            fields.clock[rows] = 60 * hour + value("minute") + fraction
        else:
            fields.traits.add("h:mm" if "second" in widths or form.afternoon is not None else "two fields")
            fields.clock[rows] = 86400 * value("days") + 3600 * hour + 60 * value("minute") + value("second") + fraction
        if "days" in widths:
            fields.traits.add("days")
    if form.zone_sign:
        fields.zone[rows] = form.zone_sign * (3600 * value("zone_hour") + 60 * value("zone_minute"))
    fields.valid[rows], fields.summer_time[rows] = valid, form.summer_time
