"""The temperatures that a run can reach, and whether the body and its material are described for them."""

from typing import Any, NamedTuple

import numpy as np

from jaxheat._experiment import water
from jaxheat._experiment.description import Description, Run
from jaxheat._experiment.section import Faults
from jaxheat._experiment.wall import THICKEST
from jaxheat._units import ATMOSPHERE

_FAR_KELVIN, _FAR_PASCALS = 10.0, 100e6  # beyond the water table; nearer than this is a warning
_SHRINKING = 1e-3  # a smaller change of density moves k by less than 0.1 %
_MOMENTS, _KELVIN_MARGIN = 256, 4.0
_OVERHEATING = (
    "with this density, specific heat and pressure, compression would more than double the absolute temperature. "
    "Check the value and the unit of each."
)


class Reach(NamedTuple):
    """Temperatures that a run is known to hold at its surface, its probes or its start, each with its pressure."""

    temperatures: np.ndarray
    pressures: np.ndarray


def reach(description: Description, run: Run) -> Reach:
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
    return Reach(np.concatenate(temperatures), np.concatenate(pressures))


def potential_range(description: Description, factor: float = 1.0) -> np.ndarray:
    """The least and the most that the sample's θ can be, with `factor` times its heating at central values.

    θ stays between its values at the start and at the surface. The readings help where those are unknown.
    """
    sample, found = description.sample, []

    def heating(pressures: np.ndarray, temperatures: Any) -> np.ndarray:
        return factor * sample.heating(pressures, temperatures)

    for run in description.runs:
        temperatures, pressures = reach(description, run)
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
    temperatures, highest = reach(description, run).temperatures, run.pressure.during(run.duration).max()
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


def check_material(description: Description, faults: Faults) -> None:
    sample, reached = description.sample, np.linspace(ATMOSPHERE, description.pressure_range[1], 65)
    if not (sample.material or sample.expansion or sample.compression_heating):
        if any(run.pressure_changes for run in description.runs):
            faults.add(
                "sample.expansion",
                'the pressure changes, and that heats the sample. Add this key, like expansion = "4e-4 1/K", or '
                "else `compression_heating` or `material`.",
            )
    elif not faults.lines and sample.heating(reached, 300.0).mean() * reached[-1] > 300.0:
        faults.add("sample.expansion" if sample.expansion else "sample.compression_heating", _OVERHEATING)
    density = sample.density
    compresses = sample.material or (
        density is not None
        and density.varies
        and (any(e.inferred for e in density.entries) or np.ptp(np.log(density.at(reached))) > _SHRINKING)
    )
    if compresses and description.pressurised and sample.shrinks is None:
        faults.add(
            "sample.shrinks",
            "the density rises with pressure, so the sample shrinks, and how it does so moves k by up to 12 %. "
            'Add shrinks = "evenly" for a sample that is free or in a flexible pouch, where every length shrinks; or '
            'shrinks = "lengthwise" for a rigid holder with a moving plug, where the radius or thickness holds.',
        )
    for run in description.runs if sample.material else ():
        if cause := beyond_water_table(description, run, _FAR_KELVIN, _FAR_PASCALS):
            faults.add(
                run.initial_temperature.name.removesuffix(".initial_temperature"),
                f"this run {cause}. Check its units, or give the properties as tables in place of `material`.",
            )


def check_body(description: Description, faults: Faults) -> None:
    sample, wall = description.sample, description.wall
    body = "brick" if sample.shape == "brick" else "cylinder with a length"
    if sample.is_finite and description.numerics.method != "modal":
        faults.add("numerics.method", f"finite differences cannot solve a {body}. Remove this key, and `points`.")
    # One that has a fault already, as in a file from `init`, may be about to be removed.
    if wall is None or wall.thickness.defaulted:
        return
    if sample.is_finite:
        faults.add(
            "wall",
            f"a wall around a {body} is not supported. A metal can or a thin pouch holds next to no heat: remove "
            '[wall], and set heat_transfer = "unknown" to take in its resistance. A thick holder must be long enough '
            "to be described without `length`.",
        )
    elif sample.axes[0].curved and any(
        wall.thickness.value > THICKEST * run.sizes[0].value for run in description.runs
    ):
        faults.add(
            "wall.thickness", f"a wall may be at most {THICKEST:g} times as thick as the radius. Check the units."
        )
    if any(run.pressure_changes for run in description.runs):
        if not (wall.expansion or wall.compression_heating):
            faults.add(
                "wall.expansion",
                'the pressure changes, and that heats the wall. Add its volume expansion, like expansion = "3e-4 1/K", '
                "or else `compression_heating`.",
            )
        elif not faults.lines and wall.heating(300.0) * description.pressure_range[1] > 300.0:
            faults.add("wall.expansion" if wall.expansion else "wall.compression_heating", _OVERHEATING)
