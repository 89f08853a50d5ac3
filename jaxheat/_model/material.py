"""From a described sample and the values of its quantities to the solver's medium."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxheat._experiment import water
from jaxheat._experiment.description import SLOPE_PRESSURE, Description, Run
from jaxheat._experiment.ranges import reach
from jaxheat._model.inputs import Entries, bucket, entries, static
from jaxheat._physics import stencil
from jaxheat._physics.medium import Constant, Medium, Tabulated
from jaxheat._physics.solver import Variation
from jaxheat._physics.stencil import Stencil
from jaxheat._units import ATMOSPHERE

_CELLS, _PRESSURE_STEP = 128, 50e6
_KELVIN_MARGIN = 4.0
_DEGREES = (3, 5, 7, 9)
_KELVIN_TOLERANCE, _CAPACITY_TOLERANCE = 3e-4, 1e-4


class Material(NamedTuple):
    source: "_Constant | _Tables | _Water"
    pressures: np.ndarray | None  # above atmospheric
    reference: float  # the temperature of k
    extremes: np.ndarray | None  # of θ; None if nothing follows the temperature

    def resolve(self, values: Mapping[str, Any]) -> tuple[Medium, Variation | None]:
        if self.extremes is None:
            return self.source.resolve(values), None
        gamma, change, curvature = (values.get(f"temperature_slope{key}", 0.0) for key in ("", ".change", ".curvature"))
        numbers = map(jnp.asarray, (self.reference, gamma, change / SLOPE_PRESSURE, curvature, self.extremes))
        return self.source.resolve(values), Variation(*numbers)


class _Constant(NamedTuple):
    properties: dict[str, Entries]

    def resolve(self, values: Mapping[str, Any]) -> Medium:
        at = {name: each.resolve(values)[0] for name, each in self.properties.items()}
        heatings = (jnp.asarray(at.get(name, 0.0)) for name in ("expansion", "compression_heating"))
        return Constant(at["density"] * at["specific_heat"], *heatings)


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class _Tables:
    properties: dict[str, tuple[Entries, Stencil]]  # each onto the grid's nodes and middles, in turn
    widths: np.ndarray
    shrinks: bool = static()

    def resolve(self, values: Mapping[str, Any]) -> Medium:
        at = {name: onto(each.resolve(values)) for name, (each, onto) in self.properties.items()}
        capacity, nothing = at["density"] * at["specific_heat"], jnp.zeros_like(at["density"])

        def integral(rate: jax.Array) -> jax.Array:
            return jnp.pad(jnp.cumsum(self.widths * (rate[:-1:2] + 4 * rate[1::2] + rate[2::2]) / 6), (1, 0))

        warming = jnp.exp(integral(at.get("expansion", nothing) / capacity))
        temperature = jnp.stack([integral(at.get("compression_heating", nothing)), warming], axis=1)
        compaction = jnp.cbrt(at["density"] / at["density"][0]) if self.shrinks else nothing + 1
        return Tabulated(temperature, 1 / capacity[::2, None], compaction[::2, None])


class _Water(NamedTuple):
    medium: Tabulated

    def resolve(self, values: Mapping[str, Any]) -> Medium:
        return self.medium


@lru_cache(maxsize=2)
def material(description: Description) -> Material:
    sample, slope, reference = (
        description.sample,
        description.conductivity.slope,
        description.conductivity.at_temperature,
    )
    extremes = None
    if sample.material or (slope and (slope.gamma.inferred or slope.gamma.value)):
        extremes = np.sort([_extremes(description, run) for run in description.runs], axis=None)[[0, -1]]
    if sample.is_constant:
        properties = {each.name: entries(each.entries) for each in sample.properties}
        return Material(_Constant(properties), None, reference, extremes)
    doubt = max(each.scale for run in description.runs for each in run.pressure.quantities if each.kind.si == "Pa")
    highest = max(description.pressure_range[1] + 4 * doubt - ATMOSPHERE, 0)
    top, shrinks = _PRESSURE_STEP * (highest // _PRESSURE_STEP + 1), sample.shrinks == "evenly"
    grid = np.linspace(0, top, _CELLS + 1)
    if extremes is not None and sample.material:
        # The size was measured before the run, at about its initial temperature.
        density = float(water.density(ATMOSPHERE, description.mean_initial_temperature)) if shrinks else None
        medium = _water(top, *extremes, density)
        return Material(_Water(medium), grid, reference, extremes - extremes.mean())
    corners = np.concatenate([each.pressures for each in sample.properties]) - ATMOSPHERE
    grid = np.union1d(grid, corners[(corners > 0) & (corners < top)].round(-3))
    grid = np.append(grid, top + np.arange(1, bucket(len(grid)) - len(grid) + 1) * top / _CELLS)
    places = np.interp(np.arange(2 * len(grid) - 1) / 2, np.arange(len(grid)), grid) + ATMOSPHERE
    tables = {each.name: (entries(each.entries), stencil.linear(each.pressures, places)) for each in sample.properties}
    return Material(_Tables(tables, np.diff(grid), shrinks), grid, reference, extremes)


def _extremes(description: Description, run: Run) -> np.ndarray:
    """θ stays between its values at the start and at the surface. The readings help where those are unknown."""
    temperatures, pressures = reach(description, run)
    if description.sample.material:
        theta = water.adiabat(temperatures, pressures, ATMOSPHERE)
    else:
        heating = description.sample.heating(
            np.linspace(ATMOSPHERE, pressures.max(), 16), run.initial_temperature.value
        )
        theta = temperatures - heating.mean() * (pressures - ATMOSPHERE)
    spread = max((each.sd for each in (run.initial_temperature, *run.outside.entries)), default=0.0)
    margin = _KELVIN_MARGIN + 3 * spread
    return np.array([np.floor(theta.min() - margin), np.ceil(theta.max() + margin)])


@lru_cache(maxsize=32)
def _water(top: float, lowest: float, highest: float, density: float | None) -> Tabulated:
    """Polynomials in θ less the middle of its range, of the least degree that follows the table."""
    pressures = np.linspace(0, top, _CELLS + 1)[:, None] + ATMOSPHERE
    x = np.cos(np.pi * (np.arange(16) + 0.5) / 16)
    half = (highest - lowest) / 2
    temperatures = water.adiabat(lowest + half + half * x, ATMOSPHERE, pressures)
    capacities = water.heat_capacity(pressures, temperatures)

    def fitted(values: np.ndarray, tolerance: float, degrees: tuple[int, ...]) -> np.ndarray:
        for degree in degrees:
            powers = np.vander(x, degree + 1, increasing=True)
            coefficients = np.linalg.lstsq(powers, values.T)[0].T
            if np.abs(coefficients @ powers.T - values).max() < tolerance:
                break
        return coefficients / half ** np.arange(degree + 1)

    compaction = np.cbrt(water.density(pressures, temperatures) / (density or 1))
    return Tabulated(
        fitted(temperatures, _KELVIN_TOLERANCE, _DEGREES),  # type: ignore[arg-type]
        fitted(1 / capacities, _CAPACITY_TOLERANCE / capacities.mean(), _DEGREES),  # type: ignore[arg-type]
        fitted(compaction, 0, (2,)) if density else np.ones((len(pressures), 1)),  # type: ignore[arg-type]
    )
