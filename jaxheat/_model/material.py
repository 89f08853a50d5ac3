"""From a described sample and the values of its quantities to the solver's medium."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from numpy.polynomial.chebyshev import chebpts2

from jaxheat._experiment.description.description import Description
from jaxheat._experiment.description.prior import RATIOS
from jaxheat._experiment.description.ranges import potential_range
from jaxheat._experiment.description.temperature_law import SLOPE_PRESSURE, Curve
from jaxheat._heat import stencil, variation
from jaxheat._heat.conditions import CapacityFactor
from jaxheat._heat.medium import ConstantMedium, Medium, Tabulated
from jaxheat._heat.stencil import Stencil
from jaxheat._model.inputs import TableValues, entries, property_entries, static
from jaxheat._model.watery import Water, WaterLike, watery
from jaxheat._runtime.arrays import TracedValues
from jaxheat._runtime.heating import heating_terms
from jaxheat._runtime.units import ATMOSPHERE

_CELLS, _CELLS_UNIT, _PRESSURE_STEP = 128, 16, 50e6
_CURVE_TEMPERATURES, _CURVE_PRESSURES = 13, 9


class _Slope(NamedTuple):
    def resolve(self, values: TracedValues) -> variation.SlopeFactor:
        gamma, change, curvature = (values.get(f"temperature_slope{key}", 0.0) for key in ("", ".change", ".curvature"))
        return variation.SlopeFactor(*map(jnp.asarray, (gamma, change / SLOPE_PRESSURE, curvature)))


class _Ratios(NamedTuple):
    """The polynomials through the prior's own k at some temperatures. Until there are any, k is flat."""

    pressures: np.ndarray
    to_coefficients: np.ndarray  # [temperature, power]
    middle: float
    half_width: float

    def resolve(self, values: TracedValues) -> variation.Curves:
        ratios = jnp.broadcast_to(values.get(RATIOS, 1.0), (len(self.pressures), len(self.to_coefficients)))
        return variation.Curves(*map(jnp.asarray, (self.pressures, ratios @ self.to_coefficients, *self[2:])))


class _Curve(NamedTuple):
    """Likewise, through a `Curve`."""

    through: _Ratios
    terms: TableValues
    basis: np.ndarray  # [term, temperature]
    per_change: np.ndarray  # [pressure, temperature]

    def resolve(self, values: TracedValues) -> variation.Curves:
        logs = (self.terms.resolve(values) @ self.basis)[None] + values.get(
            "temperature_slope.change", 0.0
        ) * self.per_change
        return self.through.resolve({RATIOS: jnp.exp(logs)})


def _temperature_law(description: Description) -> _Slope | _Ratios | _Curve:
    conductivity, curve = description.conductivity, description.conductivity.slope
    reference = conductivity.at_temperature
    if conductivity.temperatures is not None:
        return _ratios(conductivity.temperatures - reference, description.entries.pressures - ATMOSPHERE)
    if not isinstance(curve, Curve):
        return _Slope()
    temperatures = curve.lowest + (curve.highest - curve.lowest) * (chebpts2(_CURVE_TEMPERATURES) + 1) / 2
    top = max(description.pressure_range[1] - ATMOSPHERE, 1.0)
    through = _ratios(temperatures - reference, np.linspace(0, top, _CURVE_PRESSURES if curve.change else 1))
    per_change = np.outer(through.pressures / SLOPE_PRESSURE, temperatures - reference)
    return _Curve(through, entries(curve.terms), curve.basis(temperatures, reference), per_change)


def _ratios(x: np.ndarray, pressures: np.ndarray) -> _Ratios:
    middle, half_width = (x[0] + x[-1]) / 2, np.ptp(x) / 2
    to_coefficients = np.linalg.inv(np.vander((x - middle) / half_width, increasing=True)).T
    return _Ratios(pressures if len(pressures) > 1 else np.arange(2.0), to_coefficients, middle, half_width)


class _OverTemperature(NamedTuple):
    temperatures: np.ndarray
    table: TableValues
    at_reference: np.ndarray  # the entries' weights

    def resolve(self, values: TracedValues) -> CapacityFactor:
        table = self.table.resolve(values)
        return CapacityFactor(jnp.asarray(self.temperatures), table / (table @ self.at_reference))


class Material(NamedTuple):
    source: "_Constant | _Tables | Water | WaterLike"
    pressures: np.ndarray | None  # above atmospheric
    law: _Slope | _Ratios | _Curve  # of k in the temperature
    reference: float  # the temperature of k
    extremes: np.ndarray | None  # of θ, if k follows the temperature and the source has none of its own
    over_temperature: tuple[_OverTemperature, ...] = ()

    def resolve(self, values: TracedValues) -> tuple[Medium, variation.Variation | None]:
        medium: Medium
        if isinstance(self.source, Water | WaterLike):
            medium, extremes = self.source.resolve(values)
        elif self.extremes is None:
            return self.source.resolve(values), None
        else:
            medium, extremes = self.source.resolve(values), self.extremes
        return medium, variation.Variation(self.law.resolve(values), jnp.asarray(self.reference), jnp.asarray(extremes))


class _Constant(NamedTuple):
    properties: dict[str, tuple[TableValues, np.ndarray]]  # each with its entries' weights

    def resolve(self, values: TracedValues) -> Medium:
        return constant_medium(
            {name: each.resolve(values) @ weights for name, (each, weights) in self.properties.items()}
        )


def constant_medium(properties: Mapping[str, Any]) -> ConstantMedium:
    capacity = jnp.asarray(properties["density"] * properties["specific_heat"])
    return ConstantMedium(capacity, *map(jnp.asarray, heating_terms(properties, capacity)))


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class _Tables:
    properties: dict[str, tuple[TableValues, Stencil]]  # each onto the grid's nodes and middles, in turn
    widths: np.ndarray
    shrinks: bool = static()

    def resolve(self, values: TracedValues) -> Medium:
        at = {name: onto(each.resolve(values)) for name, (each, onto) in self.properties.items()}
        capacity, nothing = at["density"] * at["specific_heat"], jnp.zeros_like(at["density"])

        def integral(rate: jax.Array) -> jax.Array:
            return jnp.pad(jnp.cumsum(self.widths * (rate[:-1:2] + 4 * rate[1::2] + rate[2::2]) / 6), (1, 0))

        constant, proportional = (nothing + each for each in heating_terms(at, capacity))
        temperature = jnp.stack([integral(constant), jnp.exp(integral(proportional))], axis=1)
        compaction = jnp.cbrt(at["density"] / at["density"][0]) if self.shrinks else nothing + 1
        return Tabulated(temperature, 1 / capacity[::2, None], compaction[::2, None])


@lru_cache(maxsize=2)
def material(description: Description) -> Material:
    sample, reference, law = description.sample, description.conductivity.at_temperature, _temperature_law(description)
    follows = description.conductivity.follows_temperature and not sample.material
    extremes = potential_range(description) if follows else None
    factors = tuple(
        _OverTemperature(each.temperatures, property_entries(each), each.weights(ATMOSPHERE))
        for each in sample.over_temperature
    )
    if sample.is_constant:
        properties = {each.name: (property_entries(each), each.weights(ATMOSPHERE)) for each in sample.properties}
        return Material(_Constant(properties), None, law, reference, extremes, factors)
    doubt = max(each.scale for run in description.runs for each in run.pressure.quantities if each.kind.si == "Pa")
    highest = max(description.pressure_range[1] + 4 * doubt - ATMOSPHERE, 0)
    top, shrinks = _PRESSURE_STEP * (highest // _PRESSURE_STEP + 1), any(sample.shrinking)
    grid = np.linspace(0, top, _CELLS + 1)
    if sample.material:
        return Material(watery(description, grid), grid, law, reference, None)
    corners = np.concatenate([each.pressures for each in sample.properties]) - ATMOSPHERE
    grid = np.union1d(grid, corners[(corners > 0) & (corners < top)].round(-3))
    grid = np.append(grid, top + np.arange(1, -len(grid) % _CELLS_UNIT + 1) * top / _CELLS)
    places = np.interp(np.arange(2 * len(grid) - 1) / 2, np.arange(len(grid)), grid) + ATMOSPHERE
    tables = {each.name: (property_entries(each), stencil.linear(each.pressures, places)) for each in sample.properties}
    for each in sample.over_temperature:
        tables[each.name] = (property_entries(each), stencil.linear(each.temperatures, np.full(len(places), reference)))
    return Material(_Tables(tables, np.diff(grid), shrinks), grid, law, reference, extremes, factors)
