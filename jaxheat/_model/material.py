"""From a described sample and the values of its quantities to the solver's medium."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxheat._core.units import ATMOSPHERE
from jaxheat._description.description import SLOPE_PRESSURE, Description
from jaxheat._description.ranges import potential_range
from jaxheat._model.inputs import Entries, entries, static
from jaxheat._model.watery import Water, WaterLike, watery
from jaxheat._physics import stencil
from jaxheat._physics.medium import Constant, Medium, Tabulated
from jaxheat._physics.solver import Variation
from jaxheat._physics.stencil import Stencil

_CELLS, _CELLS_UNIT, _PRESSURE_STEP = 128, 16, 50e6


class Material(NamedTuple):
    source: "_Constant | _Tables | Water | WaterLike"
    pressures: np.ndarray | None  # above atmospheric
    reference: float  # the temperature of k
    extremes: np.ndarray | None  # of θ, if k follows the temperature and the source has none of its own

    def resolve(self, values: Mapping[str, Any]) -> tuple[Medium, Variation | None]:
        medium: Medium
        if isinstance(self.source, Water | WaterLike):
            medium, extremes = self.source.resolve(values)
        elif self.extremes is None:
            return self.source.resolve(values), None
        else:
            medium, extremes = self.source.resolve(values), self.extremes
        gamma, change, curvature = (values.get(f"temperature_slope{key}", 0.0) for key in ("", ".change", ".curvature"))
        numbers = map(jnp.asarray, (self.reference, gamma, change / SLOPE_PRESSURE, curvature, extremes))
        return medium, Variation(*numbers)


class _Constant(NamedTuple):
    properties: dict[str, Entries]

    def resolve(self, values: Mapping[str, Any]) -> Medium:
        return constant_medium({name: each.resolve(values)[0] for name, each in self.properties.items()})


def constant_medium(properties: Mapping[str, Any]) -> Constant:
    heatings = (jnp.asarray(properties.get(key, 0.0)) for key in ("expansion", "compression_heating"))
    return Constant(properties["density"] * properties["specific_heat"], *heatings)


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


@lru_cache(maxsize=2)
def material(description: Description) -> Material:
    sample, reference = description.sample, description.conductivity.at_temperature
    follows = description.conductivity.follows_temperature and not sample.material
    extremes = potential_range(description) if follows else None
    if sample.is_constant:
        properties = {each.name: entries(each.entries) for each in sample.properties}
        return Material(_Constant(properties), None, reference, extremes)
    doubt = max(each.scale for run in description.runs for each in run.pressure.quantities if each.kind.si == "Pa")
    highest = max(description.pressure_range[1] + 4 * doubt - ATMOSPHERE, 0)
    top, shrinks = _PRESSURE_STEP * (highest // _PRESSURE_STEP + 1), any(sample.shrinking)
    grid = np.linspace(0, top, _CELLS + 1)
    if sample.material:
        return Material(watery(description, grid), grid, reference, None)
    corners = np.concatenate([each.pressures for each in sample.properties]) - ATMOSPHERE
    grid = np.union1d(grid, corners[(corners > 0) & (corners < top)].round(-3))
    grid = np.append(grid, top + np.arange(1, -len(grid) % _CELLS_UNIT + 1) * top / _CELLS)
    places = np.interp(np.arange(2 * len(grid) - 1) / 2, np.arange(len(grid)), grid) + ATMOSPHERE
    tables = {each.name: (entries(each.entries), stencil.linear(each.pressures, places)) for each in sample.properties}
    return Material(_Tables(tables, np.diff(grid), shrinks), grid, reference, extremes)
