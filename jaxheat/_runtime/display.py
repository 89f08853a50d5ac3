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


SECONDS, MINUTES = DisplayUnit("s"), DisplayUnit("min", 1 / 60)
CELSIUS, MILLIMETRES = DisplayUnit("°C", 1.0, -273.15), DisplayUnit("mm", 1e3)
# What may be shown of each kind. The first stands for any other unit too.
OFFERED = {
    units.TIME: (SECONDS, MINUTES, DisplayUnit("h", 1 / 3600)),
    units.TEMPERATURE: (CELSIUS, DisplayUnit("°F", 1.8, -459.67)),
    units.LENGTH: (MILLIMETRES, DisplayUnit("cm", 1e2), DisplayUnit("in", 1 / 0.0254)),
}


class DisplayUnits(NamedTuple):
    time: DisplayUnit = SECONDS
    temperature: DisplayUnit = CELSIUS
    length: DisplayUnit = MILLIMETRES


PLAIN = DisplayUnits()


def shown_as(unit: units.Unit, kind: units.Kind) -> DisplayUnit:
    return next((each for each in OFFERED[kind] if abs(each.factor * unit.factor - 1) < 1e-9), OFFERED[kind][0])


def for_console(text: str) -> str:
    """Not every console has a degree sign, and none renders the backticks that mark a key."""
    return text.replace("`", "").replace("°C", "degC").replace("°F", "degF")
