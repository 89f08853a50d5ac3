"""What plots call probes and unknowns. The page's tables give every name in full."""

from jaxheat._results.labels import label
from jaxheat._results.report.style import drawable
from jaxheat._results.view import Unknown, View

_LONGEST = 18  # characters of a name in a legend


def probe_name(name: str, column: int) -> str:
    """A probe's name in a plot. One that cannot be drawn whole gets its number, so that no two look alike."""
    return name if drawable(name, _LONGEST) == name else f"#{column + 1} {drawable(name, _LONGEST - 3)}"


def unknown_name(view: View, unknown: Unknown) -> str:
    if unknown.name not in view.description.quantities():
        return unknown.label
    sensors = view.description.sensors
    return label(unknown.name, {sensor.name: probe_name(sensor.name, i) for i, sensor in enumerate(sensors)})


def with_unit(text: str, unknown: Unknown) -> str:
    return f"{text} [{unknown.unit.symbol}]" if unknown.unit.symbol else text
