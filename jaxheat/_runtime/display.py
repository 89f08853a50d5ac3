"""The units in which people are shown things. Stored numbers are always SI."""

from typing import Any, NamedTuple

from jaxheat._runtime import units


class DisplayUnit(NamedTuple):
    """A value in SI is shown as `value * factor + zero`."""

    symbol: str
    factor: float = 1.0
    zero: float = 0.0

    def show(self, value: Any) -> Any:
        return value * self.factor + self.zero

    def text(self, value: float, form: str = ".1f") -> str:
        return f"{self.show(value):{form}} {self.symbol}"

    @property
    def difference(self) -> "DisplayUnit":
        return DisplayUnit("K" if self == CELSIUS else self.symbol, self.factor)


SECONDS = DisplayUnit("s")
MINUTES = DisplayUnit("min", 1 / 60)
CELSIUS = DisplayUnit("°C", 1.0, -273.15)
MILLIMETRES = DisplayUnit("mm", 1e3)
# The display units of each kind of quantity. The first is the default.
DISPLAY_UNITS = {
    units.TIME: (SECONDS, MINUTES, DisplayUnit("h", 1 / 3600)),
    units.TEMPERATURE: (CELSIUS, DisplayUnit("°F", 1.8, -459.67)),
    units.LENGTH: (MILLIMETRES, DisplayUnit("cm", 1e2), DisplayUnit("in", 1 / 0.0254)),
}


class DisplayUnits(NamedTuple):
    time: DisplayUnit = SECONDS
    temperature: DisplayUnit = CELSIUS
    length: DisplayUnit = MILLIMETRES


DEFAULT_DISPLAY_UNITS = DisplayUnits()


def display_unit_for(unit: units.Unit, kind: units.Kind) -> DisplayUnit:
    """The display unit that equals `unit`, or else the default for its kind."""
    matches = (offered for offered in DISPLAY_UNITS[kind] if abs(offered.factor * unit.factor - 1) < 1e-9)
    return next(matches, DISPLAY_UNITS[kind][0])


def for_console(text: str) -> str:
    """Remove backticks and spell out degree signs, which not every console can show."""
    return text.replace("`", "").replace("°C", "degC").replace("°F", "degF")
