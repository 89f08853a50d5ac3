"""The temperatures that a run can reach."""

from typing import NamedTuple

import numpy as np

from jaxheat._experiment.description import water
from jaxheat._experiment.description.description import Description, Run
from jaxheat._experiment.description.geometry import HEATER
from jaxheat._runtime.arrays import Number
from jaxheat._runtime.units import ATMOSPHERE

_MOMENTS, _KELVIN_MARGIN = 256, 4.0
_BEYOND_PROBES, _LEAST_SPAN = 0.25, 1.0  # of the readings' span; in K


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
    for outside in run.outsides.values():
        if not any(each.unknown for each in outside.entries):
            temperatures += [outside.before(moments), outside.at(moments)]
            pressures += [run.pressure.before(moments), run.pressure.at(moments)]
    if run.readings is not None:
        rows, columns = (each[:: len(each) // _MOMENTS + 1] for each in np.nonzero(description.fitted_rows(run)))
        temperatures.append(run.readings[rows, columns])
        pressures.append(run.pressure.before(run.elapsed[rows]))
    return Visited(np.concatenate(temperatures), np.concatenate(pressures))


def flux_rises(description: Description, run: Run) -> dict[str, float]:
    """By a flux's key, roughly the most kelvin by which one unit of it warms the surface within the run."""
    k, reference, found = description.conductivity.likely, description.conductivity.at_temperature, {}
    capacity = float(description.sample.heat_capacity(ATMOSPHERE, reference))
    for span, name in ((each, face) for each in description.spans(run) for face in each.axis.faces):
        if (key := run.faces[name].flux) is None:
            continue
        moments = np.linspace(0, run.duration, 16 * _MOMENTS)
        strengths = np.abs(run.drives[key].at(moments))
        seconds = run.duration * (strengths.mean() / strengths.max() if strengths.any() else 1.0)  # at full strength
        penetration, width = np.sqrt(k / capacity * seconds), span.half_width() - span.start()
        if name == HEATER:
            near = np.log1p(2 * penetration / span.start()) / (2 * np.pi * k)
            found[key] = near + seconds / (np.pi * span.half_width() ** 2 * capacity)
        else:
            found[key] = min(penetration, width) / k + (span.axis.curved + 1) * seconds / (capacity * width)
    return found


def heated_range(description: Description, run: Run) -> np.ndarray:
    """Roughly how far the run's fluxes can take the sample below and above what it is known to hold."""
    rises = [
        rise * np.append(0, run.drives[key].during(run.duration)) for key, rise in flux_rises(description, run).items()
    ]
    return sum((np.array([each.min(), each.max()]) for each in rises), np.zeros(2))


def possible_temperatures(description: Description) -> tuple[float, float]:
    """All that the sample may have held, and the reference. A flux makes a face hotter than any probe shows."""
    found = [description.conductivity.at_temperature, *seen_temperatures(description)]
    for run in description.runs:
        known, heated = visited(description, run).temperatures, heated_range(description, run)
        heated = heated if run.readings is None else heated.clip(-np.ptp(known), np.ptp(known))
        found += [known.min() + heated[0], known.max() + heated[1]]
    return float(min(found)), float(max(found))


def seen_temperatures(description: Description) -> tuple[float, float]:
    """The sample's own. It may stay far from an outside's, which counts only near the probes'."""
    found = []
    for run in description.runs:
        own = [np.array([run.initial_temperature.value])]
        own += [] if run.readings is None else [run.readings[description.fitted_rows(run)]]
        own += [each.during(run.duration) for each in description.imposed_outsides(run).values()]
        known, certain = visited(description, run).temperatures, np.concatenate(own)
        margin = np.inf if run.readings is None else _BEYOND_PROBES * np.ptp(certain)
        found += [certain, known.clip(certain.min() - margin, certain.max() + margin)]
    lowest, highest = float(min(map(np.min, found))), float(max(map(np.max, found)))
    return lowest, max(highest, lowest + _LEAST_SPAN)


def potential_range(description: Description, factor: float = 1.0) -> np.ndarray:
    """The least and the most that the sample's θ can be, with `factor` times its heating at central values.

    θ stays between its values at the start and at the surface, but for what a flux adds. The readings help where
    those are unknown.
    """
    sample, found = description.sample, []

    def heating(pressures: np.ndarray, temperatures: Number) -> np.ndarray:
        return factor * sample.heating(pressures, temperatures)

    for run in description.runs:
        temperatures, pressures = visited(description, run)
        theta, initial = water.adiabat(temperatures, pressures, ATMOSPHERE, heating), run.initial_temperature
        for wall in description.walls:  # it heats by its own amount, and cools by it on release
            own = heating(np.linspace(ATMOSPHERE, pressures.max(), 16), initial.value).mean()
            lead = (wall.heating(initial.value) - own) * np.ptp(pressures)
            theta = np.append(theta, [theta[0] + lead / 2, theta.min() - lead / 2])
        if run.fluxes:
            heated = np.array([theta.min(), theta.max()]) + heated_range(description, run)
            theta = np.append(theta, heated.clip(water.COLDEST, water.HOTTEST) if sample.material else heated.clip(0))
        typed = (each for outside in run.outsides.values() for each in outside.entries)
        margin = _KELVIN_MARGIN + 3 * max(each.sd for each in (initial, *typed))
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
