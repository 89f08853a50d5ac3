"""The temperatures that a run can reach."""

from typing import NamedTuple

import numpy as np

from jaxheat._core.arrays import Number
from jaxheat._core.units import ATMOSPHERE
from jaxheat._description import water
from jaxheat._description.description import Description, Run

_MOMENTS, _KELVIN_MARGIN = 256, 4.0


class Visited(NamedTuple):
    """Temperatures that a run is known to hold at its surface, its probes or its start, each with its pressure."""

    temperatures: np.ndarray
    pressures: np.ndarray


def visited(description: Description, run: Run) -> Visited:
    corners = np.concatenate([drive.knots[0] for drive in run.drives.values()])
    moments = np.union1d(corners[:: len(corners) // _MOMENTS + 1], np.linspace(0, run.duration, 32)).clip(
        0, run.duration
    )
    temperatures, pressures = [np.array([run.initial_temperature.value])], [run.pressure.before(np.zeros(1))]
    if not any(each.unknown for each in run.outside.entries):
        temperatures += [run.outside.before(moments), run.outside.at(moments)]
        pressures += [run.pressure.before(moments), run.pressure.at(moments)]
    if run.readings is not None:
        rows, columns = (each[:: len(each) // _MOMENTS + 1] for each in np.nonzero(description.fitted_rows(run)))
        temperatures.append(run.readings[rows, columns])
        pressures.append(run.pressure.before(run.times[rows]))
    return Visited(np.concatenate(temperatures), np.concatenate(pressures))


def potential_range(description: Description, factor: float = 1.0) -> np.ndarray:
    """The least and the most that the sample's θ can be, with `factor` times its heating at central values.

    θ stays between its values at the start and at the surface. The readings help where those are unknown.
    """
    sample, found = description.sample, []

    def heating(pressures: np.ndarray, temperatures: Number) -> np.ndarray:
        return factor * sample.heating(pressures, temperatures)

    for run in description.runs:
        temperatures, pressures = visited(description, run)
        theta, initial = water.adiabat(temperatures, pressures, ATMOSPHERE, heating), run.initial_temperature
        if description.wall:  # it heats by its own amount, and cools by it on release
            own = heating(np.linspace(ATMOSPHERE, pressures.max(), 16), initial.value).mean()
            lead = (description.wall.heating(initial.value) - own) * np.ptp(pressures)
            theta = np.append(theta, [theta[0] + lead / 2, theta.min() - lead / 2])
        margin = _KELVIN_MARGIN + 3 * max(each.sd for each in (initial, *run.outside.entries))
        found += [np.floor(theta.min() - margin), np.ceil(theta.max() + margin)]
    return np.array([min(found), max(found)])


def beyond_water_table(description: Description, run: Run, kelvin: float = 0.0, pascals: float = 0.0) -> str:
    """How the run leaves the table by more than these margins, if it does."""
    temperatures, highest = visited(description, run).temperatures, run.pressure.during(run.duration).max()
    table = (
        f"water's table covers {water.COLDEST - 273.15:g} to {water.HOTTEST - 273.15:g} °C, "
        f"up to {water.HIGHEST_PRESSURE / 1e6:g} MPa"
    )
    if highest > water.HIGHEST_PRESSURE + pascals:
        return f"reaches {highest / 1e6:.0f} MPa, and {table}"
    for extreme in (temperatures.min(), temperatures.max()):
        if not water.COLDEST - kelvin <= extreme <= water.HOTTEST + kelvin:
            return f"reaches {extreme - 273.15:.0f} °C, and {table}"
    return ""
