"""Splitting a column's heading into a name and a unit."""

import re
from functools import lru_cache

from jaxheat._runtime.errors import printable
from jaxheat._runtime.units import HEAT_FLUX, POWER, PRESSURE, TEMPERATURE, TIME, find_unit

FORMULA_STARTS = "=+-@"
DATE_WORDS = "date|datum|fecha|дата|日付|日期|日時"
_TIME_WORDS = (
    f"{DATE_WORDS}|(date|elapsed|rel|abs|run|log)?time(stamp)?|stamp|elapsed|clock|duration|epoch|x.value"
    "|(uhr|mess|lauf)?zeit(stempel|punkt)?|dauer|temps|heure|durée|horodatage|tiempo|hora|tempo|ora|tijd|tid|aika"
    "|czas|čas|zaman|время|時間|時刻|経過時間|时间|시간"
)
_TIME_NAME = re.compile(rf"t|(.*[\W_])?({_TIME_WORDS})([\W_].*)?", re.I)
_LOGGED_KINDS = (TIME, TEMPERATURE, PRESSURE, HEAT_FLUX, POWER)
_DEGREES = (
    r"(?:[°º˚\ufffd]|Â°|deg(?:rees?|\.)?|(?<![a-z])grad)[ _]?[CFKС]|[℃℉]|celsius|fahrenheit|kelvin"
    r"|(?<![a-z])(?-i:[o*'^][CF])"  # typed without a degree sign
)
_TRAILING_UNITS = (
    (r"(.*?) ?[\[(]([^\[\]]+)[\])]", _LOGGED_KINDS),
    (r"(.*) ?\(([^()]+)\)", _LOGGED_KINDS),
    # A bare C, F or K may be a probe's letter, so without brackets it needs its degree sign.
    (rf"(?i)(.*?)[ ,/_:]*({_DEGREES})", (TEMPERATURE,)),
    (r"(.*?)(?:^|[ ,/_:]+)([A-Za-zμµ]+)", (TIME, PRESSURE)),
    (r"(.*?) ?/ ?(K)", (TEMPERATURE,)),
)
_INNER_UNIT = re.compile(rf"[\[(]([^\[\]()]+)[\])]|({_DEGREES})(?![^\W_])|, ?(\w+) (?=\()", re.I)
_TOLERANCE = re.compile(r"(?:±|\+/?[-−]) ?[0-9][0-9.,]* ?(%|°? ?[^\W\d_]+)?")
_OTHER_UNIT = re.compile(r"% ?(rh|rf)?|[mμµ]?v(dc)?|[mμµ]a|k?(ohms?|Ω|hz)|rpm", re.I)
_COUNTED_FROM = re.compile(r"(\w+)[ _](since|from|after|into|elapsed|seit|ab|depuis|desde)([ _].*)?", re.I)
# Lethality (F0) is in minutes too, and rises as steadily as a clock at the end of a hold.
_LETHALITY = re.compile(
    r"(.*[\W_])?(f[ _-]?([0o₀]|[0-9]{2,3}|val(ue)?|wert)?|[pc][ _-]?([0o₀]|[0-9]{2,3}|value|wert)|pu"
    r"|leth?al\w*|létal\w*|equiv\w*|(cook|steril|pasteur)\w*[ _-]?(value|units?))([\W_].*)?",
    re.I,
)
_COUNTER = re.compile(r"\W*(|id|no|nr|number|index|record|scan|sample|alarm.*|status.*)\W*", re.I)
_MAX_HEADING_LENGTH = 300


def is_time_name(name: str) -> bool:
    return _TIME_NAME.fullmatch(name) is not None or bool(_unit_counted_in(name))


def is_lethality_name(name: str) -> bool:
    return _LETHALITY.fullmatch(name) is not None


def is_counter_name(name: str) -> bool:
    return bool(name and _COUNTER.fullmatch(name))


def _unit_counted_in(name: str) -> str:
    """The unit in a name like `Seconds since start`."""
    match = _COUNTED_FROM.fullmatch(name)
    return match[1] if match and find_unit(match[1], TIME) else ""


@lru_cache(maxsize=4096)
def unit_of(cell: str) -> str:
    """The unit that a whole cell spells, with or without brackets, or ""."""
    bare = cell.strip()
    bare = bare[1:-1].strip() if bare[:1] in ("[", "(") and bare[-1] in "])" else bare
    return bare if _OTHER_UNIT.fullmatch(bare) or any(find_unit(bare, kind) for kind in _LOGGED_KINDS) else ""


def usual_spelling(unit: str) -> str:
    scales = (scale for scale in ("°C", "°F", "K") if find_unit(scale, TEMPERATURE) == find_unit(unit, TEMPERATURE))
    return next(scales, unit)


def tidy(heading: str) -> str:
    """Remove line breaks, control characters, and the quote that keeps a spreadsheet from running a heading."""
    heading = printable(" ".join(heading[:_MAX_HEADING_LENGTH].split()))
    return re.sub(f"^'(?=[{re.escape(FORMULA_STARTS)}])", "", heading)


def split_heading(heading: str) -> tuple[str, str]:
    """Split `"Core (°C)"` into `("Core", "°C")`. A bracket that holds no known unit stays in the name."""
    heading = " ".join(heading.split())
    heading = re.sub(r"^# ?(.+?) ?#$", r"\1", heading)
    plain = heading.replace("（", "(").replace("）", ")")
    if tolerance := _TOLERANCE.search(plain):
        rest = re.sub(r"[ ,;/]*(?=[\])]|$)", "", plain[: tolerance.start()] + plain[tolerance.end() :])
        name, unit = split_heading(re.sub(r" ?[\[(][\])]", "", rest))
        # Alone, the tolerance gives the unit. But one in kelvin may stand over readings in °C.
        return name, unit or ("" if tolerance[1] == "K" else unit_of(tolerance[1] or ""))
    # After a name of time, `mn` is no millinewton, and a capital letter starts the unit.
    if (match := re.fullmatch(r"(.+?)[ _]*[\[( _]mn[\])]?", plain)) and is_time_name(match[1]):
        return match[1], "min"
    if (
        (match := re.fullmatch(r"(.*[a-z])([A-Z][A-Za-z]*)", plain))
        and is_time_name(match[1])
        and find_unit(match[2], TIME)
    ):
        return match[1], match[2]
    for pattern, kinds in _TRAILING_UNITS:
        match = re.fullmatch(pattern, plain)
        if match and any(find_unit(match[2], kind) for kind in kinds):
            unit = match[2].strip()
            return (match[1].strip() or unit), unit
    # What follows a unit is a serial number or the like.
    inside = [(match, unit) for match in _INNER_UNIT.finditer(plain) if (unit := unit_of(match[match.lastindex or 0]))]
    inside = [(match, unit) for match, unit in inside if not _OTHER_UNIT.fullmatch(unit)]
    if len(inside) == 1:
        match, unit = inside[0]
        return plain[: match.start()].strip(" ,/_([") or plain[match.end() :].strip(" ,/_)]") or unit, unit
    return heading, _unit_counted_in(heading)
