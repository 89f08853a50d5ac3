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
from jaxheat._experiment.description.temperature_law import SLOPE_PRESSURE, Curve
from jaxheat._experiment.description.temperature_ranges import potential_range
from jaxheat._heat import stencil, variation
from jaxheat._heat.conditions import CapacityFactor
from jaxheat._heat.medium import ConstantMedium, Medium, TabulatedMedium
from jaxheat._heat.stencil import Stencil
from jaxheat._model.inputs import TableValues, entries, property_entries, static
from jaxheat._model.water_like import Water, WaterLike, watery
from jaxheat._runtime.arrays import TracedValues
from jaxheat._runtime.heating import heating_terms
from jaxheat._runtime.units import ATMOSPHERE

_CELLS = 128  # of the grid of pressures, before the tables' own corners are added
# The grid's length and its top are rounded up to multiples of these, so that similar samples have the same grid.
_CELLS_UNIT = 16
_PRESSURE_STEP = 50e6  # Pa
_CURVE_TEMPERATURES = 13  # Chebyshev points, at which a polynomial interpolates k(T)
_CURVE_PRESSURES = 9  # at which it does so, if the slope changes with pressure


class _SlopeLaw(NamedTuple):
    """k(P, T) = k(P) exp(γ x + β x²), with x = T − T_ref and γ linear in the pressure."""

    def resolve(self, values: TracedValues) -> variation.SlopeFactor:
        gamma, change, curvature = (values.get(f"temperature_slope{key}", 0.0) for key in ("", ".change", ".curvature"))
        return variation.SlopeFactor(*map(jnp.asarray, (gamma, change / SLOPE_PRESSURE, curvature)))


class _PolynomialLaw(NamedTuple):
    """k(P, T)/k(P) as the polynomial in T through the prior's ratios at some temperatures, or 1 without any."""

    pressures: np.ndarray
    to_coefficients: np.ndarray  # [temperature, power]
    middle: float
    half_width: float

    def resolve(self, values: TracedValues) -> variation.CurveFactor:
        ratios = jnp.broadcast_to(values.get(RATIOS, 1.0), (len(self.pressures), len(self.to_coefficients)))
        return variation.CurveFactor(*map(jnp.asarray, (self.pressures, ratios @ self.to_coefficients, *self[2:])))


class _CurveLaw(NamedTuple):
    """ln k(P, T) = ln k(P) + Σ c_j (P_j(u) − P_j(u_ref)), in Legendre's P_j, which a polynomial in T interpolates."""

    polynomial: _PolynomialLaw
    terms: TableValues
    basis: np.ndarray  # [term, temperature]
    per_change: np.ndarray  # [pressure, temperature]

    def resolve(self, values: TracedValues) -> variation.CurveFactor:
        change = values.get("temperature_slope.change", 0.0)
        logs = (self.terms.resolve(values) @ self.basis)[None] + change * self.per_change
        return self.polynomial.resolve({RATIOS: jnp.exp(logs)})


def _temperature_law(description: Description) -> _SlopeLaw | _PolynomialLaw | _CurveLaw:
    conductivity, curve = description.conductivity, description.conductivity.slope
    reference = conductivity.at_temperature
    if conductivity.temperatures is not None:
        return _polynomial_law(conductivity.temperatures - reference, description.entries.pressures - ATMOSPHERE)
    if not isinstance(curve, Curve):
        return _SlopeLaw()
    temperatures = curve.lowest + (curve.highest - curve.lowest) * (chebpts2(_CURVE_TEMPERATURES) + 1) / 2
    top = max(description.pressure_range[1] - ATMOSPHERE, 1.0)
    polynomial = _polynomial_law(temperatures - reference, np.linspace(0, top, _CURVE_PRESSURES if curve.change else 1))
    per_change = np.outer(polynomial.pressures / SLOPE_PRESSURE, temperatures - reference)
    return _CurveLaw(polynomial, entries(curve.terms), curve.basis(temperatures, reference), per_change)


def _polynomial_law(x: np.ndarray, pressures: np.ndarray) -> _PolynomialLaw:
    """The law that interpolates at the temperatures T_ref + `x`."""
    middle, half_width = (x[0] + x[-1]) / 2, np.ptp(x) / 2
    to_coefficients = np.linalg.inv(np.vander((x - middle) / half_width, increasing=True)).T
    return _PolynomialLaw(pressures if len(pressures) > 1 else np.arange(2.0), to_coefficients, middle, half_width)


class _CapacityTable(NamedTuple):
    """A density or a specific heat over temperature, as a factor on its value at the reference temperature."""

    temperatures: np.ndarray
    table: TableValues
    at_reference: np.ndarray  # the entries' weights

    def resolve(self, values: TracedValues) -> CapacityFactor:
        table = self.table.resolve(values)
        return CapacityFactor(jnp.asarray(self.temperatures), table / (table @ self.at_reference))


class Material(NamedTuple):
    """A sample's properties, as functions of the quantities' values."""

    source: "_ConstantProperties | _PressureTables | Water | WaterLike"
    pressures: np.ndarray | None  # above atmospheric
    law: _SlopeLaw | _PolynomialLaw | _CurveLaw  # how k depends on the temperature
    reference: float  # the temperature at which k is reported
    extremes: np.ndarray | None  # the range of potential temperature, if k follows T and the source gives no range
    over_temperature: tuple[_CapacityTable, ...] = ()

    def resolve(self, values: TracedValues) -> tuple[Medium, variation.Variation | None]:
        medium: Medium
        if isinstance(self.source, Water | WaterLike):
            medium, extremes = self.source.resolve(values)
        elif self.extremes is None:
            return self.source.resolve(values), None
        else:
            medium, extremes = self.source.resolve(values), self.extremes
        return medium, variation.Variation(self.law.resolve(values), jnp.asarray(self.reference), jnp.asarray(extremes))


class _ConstantProperties(NamedTuple):
    properties: dict[str, tuple[TableValues, np.ndarray]]  # each with its entries' weights

    def resolve(self, values: TracedValues) -> Medium:
        return constant_medium(
            {name: table.resolve(values) @ weights for name, (table, weights) in self.properties.items()}
        )


def constant_medium(properties: Mapping[str, Any]) -> ConstantMedium:
    capacity = jnp.asarray(properties["density"] * properties["specific_heat"])
    return ConstantMedium(capacity, *map(jnp.asarray, heating_terms(properties, capacity)))


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class _PressureTables:
    """Properties over pressure. The compression heating is integrated along it by Simpson's rule."""

    properties: dict[str, tuple[TableValues, Stencil]]  # each with its interpolation onto the cells' ends and middles
    widths: np.ndarray  # of the cells, in Pa
    shrinks: bool = static()

    def resolve(self, values: TracedValues) -> Medium:
        on_grid = {name: onto(table.resolve(values)) for name, (table, onto) in self.properties.items()}
        capacity, zeros = on_grid["density"] * on_grid["specific_heat"], jnp.zeros_like(on_grid["density"])

        def integral(rate: jax.Array) -> jax.Array:
            return jnp.pad(jnp.cumsum(self.widths * (rate[:-1:2] + 4 * rate[1::2] + rate[2::2]) / 6), (1, 0))

        constant, proportional = (zeros + term for term in heating_terms(on_grid, capacity))
        temperature = jnp.stack([integral(constant), jnp.exp(integral(proportional))], axis=1)
        compaction = jnp.cbrt(on_grid["density"] / on_grid["density"][0]) if self.shrinks else zeros + 1
        return TabulatedMedium(temperature, 1 / capacity[::2, None], compaction[::2, None])


@lru_cache(maxsize=2)
def material(description: Description) -> Material:
    sample, reference, law = description.sample, description.conductivity.at_temperature, _temperature_law(description)
    follows_temperature = description.conductivity.follows_temperature and not sample.material
    extremes = potential_range(description) if follows_temperature else None
    factors = tuple(
        _CapacityTable(table.temperatures, property_entries(table), table.weights(ATMOSPHERE))
        for table in sample.over_temperature
    )
    if sample.is_constant:
        properties = {table.name: (property_entries(table), table.weights(ATMOSPHERE)) for table in sample.properties}
        return Material(_ConstantProperties(properties), None, law, reference, extremes, factors)
    pressures = (quantity for run in description.runs for quantity in run.pressure.quantities)
    pressure_scale = max(quantity.scale for quantity in pressures if quantity.kind.si == "Pa")
    highest = max(description.pressure_range[1] + 4 * pressure_scale - ATMOSPHERE, 0)
    top, shrinks = _PRESSURE_STEP * (highest // _PRESSURE_STEP + 1), any(sample.shrinking)
    grid = np.linspace(0, top, _CELLS + 1)
    if sample.material:
        return Material(watery(description, grid), grid, law, reference, None)
    corners = np.concatenate([table.pressures for table in sample.properties]) - ATMOSPHERE
    grid = np.union1d(grid, corners[(corners > 0) & (corners < top)].round(-3))
    grid = np.append(grid, top + np.arange(1, -len(grid) % _CELLS_UNIT + 1) * top / _CELLS)
    places = np.interp(np.arange(2 * len(grid) - 1) / 2, np.arange(len(grid)), grid) + ATMOSPHERE
    tables = {
        table.name: (property_entries(table), stencil.linear(table.pressures, places)) for table in sample.properties
    }
    for table in sample.over_temperature:
        tables[table.name] = (
            property_entries(table),
            stencil.linear(table.temperatures, np.full(len(places), reference)),
        )
    return Material(_PressureTables(tables, np.diff(grid), shrinks), grid, law, reference, extremes, factors)
