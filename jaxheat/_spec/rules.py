"""What each quantity may be, and what `"unknown"` means for it. These belong to format 1."""

from dataclasses import replace
from typing import Any, NamedTuple

from jaxheat._core import units
from jaxheat._core.errors import InputError
from jaxheat._core.quantity import Family, Quantity, parse_quantity, stated, wide
from jaxheat._description.drive import TRANSDUCER_NOISE


class Rule(NamedTuple):
    kind: units.Kind
    family: Family
    median: float  # of the wide prior
    scale: float  # of the wide prior: of the logarithm for a lognormal
    lowest: float | None = None  # allowed as an exact value; None means anything above zero

    def read(self, raw: Any, name: str) -> Quantity:
        if isinstance(raw, str) and raw.strip().lower() == "unknown":
            return self.unknown(name)
        value, sd = self._parse(raw)
        if self.lowest is None and value <= 0:
            limit = "above absolute zero" if self.kind == units.TEMPERATURE else "positive"
            raise InputError(f'"{raw}" is impossible: it must be {limit}. Check the sign and the unit.')
        if self.lowest is not None and value < self.lowest:
            raise InputError(f'"{raw}" is impossible: it must not be negative. Check the sign and the unit.')
        if sd and value <= 0 and self.family == "lognormal":
            raise InputError(f'"{raw}" cannot be uncertain about zero. Give a positive value, or "unknown".')
        return stated(name, self.kind, value, sd, self.family)

    def exact(self, raw: Any) -> float:
        quantity = self.read(raw, "")
        if quantity.inferred:
            raise InputError(f'"{raw}" must be exact here. Write it like "{self.kind.example}".')
        return quantity.value

    def unknown(self, name: str) -> Quantity:
        family = "uniform" if self.family == "truncated-normal" else self.family
        return wide(name, self.kind, self.median, self.scale, family)

    def default(self, text: str, name: str) -> Quantity:
        return replace(self.read(text, name), defaulted=True)

    def _parse(self, raw: Any) -> tuple[float, float]:
        if self in (CORRELATION, LAG, SHIFT, TEMPERATURE_SLOPE) and str(raw).strip() in ("0", "0.0"):
            return 0.0, 0.0
        if isinstance(raw, bool) or not isinstance(raw, str | int | float):
            raise InputError(f'this must be a {self.kind.name} in quotes, like "{self.kind.example}".')
        return parse_quantity(str(raw), self.kind)


_ANY = float("-inf")

SIZE = Rule(units.LENGTH, "lognormal", 0.02, 1.0)
DENSITY = Rule(units.DENSITY, "lognormal", 1000.0, 0.5)
SPECIFIC_HEAT = Rule(units.SPECIFIC_HEAT, "lognormal", 3000.0, 0.5)
EXPANSION = Rule(units.EXPANSION, "lognormal", 4e-4, 1.0, lowest=0.0)
COMPRESSION_HEATING = Rule(units.COMPRESSION_HEATING, "lognormal", 3.5e-8, 0.7, lowest=0.0)
WALL_THICKNESS = Rule(units.LENGTH, "lognormal", 1e-3, 1.0)
WALL_CONDUCTIVITY = Rule(units.CONDUCTIVITY, "lognormal", 1.0, 2.0)
WALL_DENSITY = Rule(units.DENSITY, "lognormal", 2000.0, 0.8)
WALL_SPECIFIC_HEAT = Rule(units.SPECIFIC_HEAT, "lognormal", 1000.0, 0.6)
HEAT_TRANSFER = Rule(units.HEAT_TRANSFER, "lognormal", 200.0, 2.0, lowest=0.0)
CONDUCTIVITY = Rule(units.CONDUCTIVITY, "lognormal", 0.5, 1.5)
TEMPERATURE_SLOPE = Rule(units.TEMPERATURE_SLOPE, "normal", 0.0, 4e-3, lowest=_ANY)
SLOPE_CHANGE = Rule(units.TEMPERATURE_SLOPE, "normal", 0.0, 1e-3, lowest=_ANY)
SLOPE_CURVATURE = Rule(units.CURVATURE, "normal", 0.0, 2e-5, lowest=_ANY)
POSITION = Rule(units.LENGTH, "truncated-normal", 0.0, 0.0, lowest=0.0)
SIGNED_POSITION = POSITION._replace(lowest=_ANY)
NOISE = Rule(units.TEMPERATURE_DIFFERENCE, "lognormal", 0.1, 2.0)
OFFSET = Rule(units.TEMPERATURE_DIFFERENCE, "normal", 0.0, 5.0, lowest=_ANY)
CORRELATION = Rule(units.TIME, "lognormal", 10.0, 2.5, lowest=0.0)
LAG = Rule(units.TIME, "lognormal", 2.0, 1.0, lowest=0.0)
SHIFT = Rule(units.TIME, "normal", 0.0, 30.0, lowest=_ANY)
TEMPERATURE = Rule(units.TEMPERATURE, "normal", 300.0, 50.0)
PRESSURE = Rule(units.PRESSURE, "normal", 300e6, 300e6, lowest=-TRANSDUCER_NOISE)
PRESSURE_OFFSET = Rule(units.PRESSURE._replace(absolute=False), "normal", 0.0, 10e6, lowest=_ANY)
TIME = Rule(units.TIME, "normal", 0.0, 1.0, lowest=0.0)
DURATION = Rule(units.TIME, "normal", 1.0, 1.0)

HEATINGS = {"expansion": EXPANSION, "compression_heating": COMPRESSION_HEATING}  # by key
HEATING_FACTOR_SCALES = (0.6, 0.3, 0.12, 0.06, 0.03)  # a fat heats up to three times as much as water
DEFAULT_OFFSET = "0 ± 0.5 K"  # a type T thermocouple's tolerance
INITIAL_TEMPERATURE_SD = 5.0  # K, about the innermost probe's first reading
NOISE_FLOOR = 1e-4  # K; below it an unknown noise level would only measure the solver's own error
