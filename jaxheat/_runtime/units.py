"""Units as engineers type them, converted to SI.

The caller always knows which kind of quantity it wants. That settles `mK` (metre kelvin or millikelvin)
and makes letter case harmless.
"""

import re
import unicodedata
from collections.abc import Iterator
from typing import NamedTuple

Dimension = tuple[int, int, int, int]  # powers of metre, kilogram, second, kelvin

ATMOSPHERE = 101_325.0  # Pa


class Kind(NamedTuple):
    """A kind of quantity. An `absolute` one has a scale whose zero depends on the unit."""

    name: str
    dimension: Dimension
    si: str
    example: str
    absolute: bool = False


NUMBER = Kind("number", (0, 0, 0, 0), "1", "1")
LENGTH = Kind("length", (1, 0, 0, 0), "m", "45 mm")
TIME = Kind("time", (0, 0, 1, 0), "s", "90 s")
TEMPERATURE = Kind("temperature", (0, 0, 0, 1), "K", "20 °C", absolute=True)
TEMPERATURE_DIFFERENCE = Kind("temperature difference", (0, 0, 0, 1), "K", "0.1 K")
PRESSURE = Kind("pressure", (-1, 1, -2, 0), "Pa", "400 MPa", absolute=True)
DENSITY = Kind("density", (-3, 1, 0, 0), "kg/m3", "1050 kg/m3")
SPECIFIC_HEAT = Kind("specific heat", (2, 0, -2, -1), "J/(kg K)", "3800 J/(kg K)")
EXPANSION = Kind("thermal expansion", (0, 0, 0, -1), "1/K", "4e-4 1/K")
COMPRESSION_HEATING = Kind("compression heating", (1, -1, 2, 1), "K/Pa", "3.2 K/(100 MPa)")
DRIFT = Kind("temperature drift", (0, 0, -1, 1), "K/s", "1 mK/s")
TEMPERATURE_SLOPE = Kind("relative change per degree", (0, 0, 0, -1), "1/K", "0.002 1/K")
CURVATURE = Kind("curvature", (0, 0, 0, -2), "1/K2", "-1e-5 1/K2")
CONDUCTIVITY = Kind("conductivity", (1, 1, -3, -1), "W/(m K)", "0.5 W/(m K)")
HEAT_TRANSFER = Kind("heat transfer coefficient", (0, 1, -3, -1), "W/(m2 K)", "200 W/(m2 K)")
HEAT_FLUX = Kind("heat flux", (0, 1, -3, 0), "W/m2", "500 W/m2")
POWER = Kind("power per length", (1, 1, -3, 0), "W/m", "8 W/m")


class Unit(NamedTuple):
    """A value in this unit is `value * factor + zero` in SI. A difference takes `factor` alone."""

    factor: float
    zero: float = 0.0


_PSI = 6894.757293168361  # Pa
_SPELLINGS: dict[Dimension, dict[str, float]] = {
    LENGTH.dimension: {
        "m metre metres meter meters": 1,
        "dm": 0.1,
        "cm centimetre centimetres centimeter centimeters": 1e-2,
        "mm millimetre millimetres millimeter millimeters": 1e-3,
        "um μm micron microns": 1e-6,
        "in inch inches": 0.0254,
        "ft": 0.3048,
    },
    (3, 0, 0, 0): {"l": 1e-3, "ml": 1e-6},
    (0, 1, 0, 0): {"kg": 1, "g": 1e-3, "lb lbm": 0.45359237},
    TIME.dimension: {
        "s sec secs second seconds sek sekunde sekunden seconde secondes seg segundos secondi 秒 сек": 1,
        "ns nsec nanos nanosecond nanoseconds": 1e-9,
        "μs us μsec usec usecs micros microsec microsecond microseconds": 1e-6,
        "ms msec msecs millis millisec millisecond milliseconds": 1e-3,
        "min mins minute minutes minuten minutos minuti 分 мин": 60,
        "h hr hrs hour hours stunden heures horas": 3600,
        "day days": 86400,
    },
    TEMPERATURE.dimension: {"k kelvin °c c celsius": 1, "mk": 1e-3, "°f f fahrenheit": 5 / 9},
    PRESSURE.dimension: {
        "pa": 1,
        "hpa mbar": 1e2,
        "kpa kpag": 1e3,
        "mpa mpag мпа": 1e6,
        "gpa": 1e9,
        "bar bars bara barg бар": 1e5,
        "kbar": 1e8,
        "atm": ATMOSPHERE,
        "psi psia psig": _PSI,
        "ksi kpsi": 1e3 * _PSI,
    },
    (2, 1, -2, 0): {"j": 1, "kj": 1e3, "cal": 4.1868, "kcal": 4186.8, "btu": 1055.05585262},
    (2, 1, -3, 0): {"w": 1, "mw": 1e-3, "kw": 1e3},
}
_SYMBOLS = {
    symbol: (factor, dimension)
    for dimension, units in _SPELLINGS.items()
    for spellings, factor in units.items()
    for symbol in spellings.split()
}
_ZEROS = {
    **dict.fromkeys(("°c", "c", "celsius"), 273.15),
    **dict.fromkeys(("°f", "f", "fahrenheit"), 459.67 * 5 / 9),
    **dict.fromkeys(("barg", "psig", "kpag", "mpag"), ATMOSPHERE),
}
_MAX_UNIT_LENGTH = 40  # characters; it bounds the search in `_products`


def find_unit(text: str, kind: Kind) -> Unit | None:
    """The unit of `kind` that `text` spells, or None. A linear thermal expansion is converted to one by volume."""
    spelling = _normalise(text)
    if len(spelling) > _MAX_UNIT_LENGTH:
        return None
    if kind.absolute:
        factor, dimension = _SYMBOLS.get(spelling, (0.0, None))
        return Unit(factor, _ZEROS.get(spelling, 0.0)) if dimension == kind.dimension else None
    # Everything after the first slash divides, as in `W/m K` and `W/m2/K`.
    numerator, _, denominator = spelling.partition("/")
    power_of_ten = re.match(r"[ (]*(10{1,3}) ?(?=[a-z])", denominator)  # as in `K/(100 MPa)`
    per = 1
    if power_of_ten:
        per = int(power_of_ten[1])
        denominator = denominator[power_of_ten.end() :]
    for top, top_dimension in _products("" if numerator.strip() == "1" else numerator):
        for bottom, bottom_dimension in _products(denominator):
            if tuple(a - b for a, b in zip(top_dimension, bottom_dimension, strict=True)) == kind.dimension:
                return Unit(top / bottom / per * (3 if kind == EXPANSION and is_linear(text) else 1))
    return None


def is_linear(text: str) -> bool:
    """Whether a unit of thermal expansion is a length per length, like `µm/(m K)`."""
    symbol = re.match(r"[ (]*([^\W\d]+)(?![\w])", _normalise(text))
    return symbol is not None and _SYMBOLS.get(symbol[1], (0, None))[1] == LENGTH.dimension


def _normalise(text: str) -> str:
    # A degree sign rarely survives a wrong code page, and not every keyboard has one.
    text = re.sub(r"Â?[°º˚]|^(?:[\ufffd?*^'¡øo]|ï¿½)(?=[CF]$)", "°", text.strip())
    text = unicodedata.normalize("NFKC", text).lower().replace("−", "-").replace("°с", "°c")
    text = re.sub(r"(deg(rees?)?\.?|grad|°)[\s_]*(?=[cf])", "°", text)
    text = re.sub(r"(deg(rees?)?\.?|°)[\s_]*(?=k)|°(?=celsius|fahrenheit)|\^|\*\*", "", text)
    text = text.replace(" per ", "/")
    return re.sub(r"(?<=bar|psi|kpa|mpa)\s*\(?([ag])\)?$", r"\1", text.strip())


def _products(text: str, max_symbols: int = 4) -> Iterator[tuple[float, tuple[int, ...]]]:
    """Every way to read `text` as a product of up to `max_symbols` symbols with powers, longest symbols first."""
    text = text.lstrip(" ()/*·⋅.-")
    if not text:
        yield 1.0, (0, 0, 0, 0)
    for length in range(len(text) if max_symbols else 0, 0, -1):
        if text[:length] in _SYMBOLS:
            factor, dimension = _SYMBOLS[text[:length]]
            exponent = re.match(r"-?[1-3]", text[length:])
            power = int(exponent[0]) if exponent else 1
            for rest, rest_dimension in _products(
                text[length + (exponent.end() if exponent else 0) :], max_symbols - 1
            ):
                yield (
                    factor**power * rest,
                    tuple(power * a + b for a, b in zip(dimension, rest_dimension, strict=True)),
                )
