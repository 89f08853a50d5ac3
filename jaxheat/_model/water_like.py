"""Water, and foods that follow its curves, as the solver's polynomials.

They are in θ less the middle of its range, where θ is the potential temperature.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache, partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from numpy.polynomial.chebyshev import chebpts1

from jaxheat._experiment.description import water
from jaxheat._experiment.description.description import Description
from jaxheat._experiment.description.sample import Sample
from jaxheat._experiment.description.temperature_ranges import potential_range
from jaxheat._heat.medium import TabulatedMedium, evaluate
from jaxheat._model.inputs import TableValues, entries, property_entries, static
from jaxheat._runtime.arrays import PyTree, TracedValues
from jaxheat._runtime.units import ATMOSPHERE

_DEGREES = (3, 5, 7, 9)  # tried in turn, until the polynomials meet the two tolerances
_KELVIN_TOLERANCE = 3e-4
_CAPACITY_TOLERANCE = 1e-4  # relative
_COMPACTION_DEGREE = 2
_SAMPLES = chebpts1(16)  # where the polynomials are fitted, on [−1, 1]
_CURVE_DEGREE = 11  # of water's curves in T, which span 160 K if the heating is uncertain
_SPARE_KELVIN = 3.0  # by which those curves reach beyond what the food can
_FATTY = 2.5  # times the central heating: where the growth of θ's range is measured
_FATTIEST = 4.0  # times the central heating: the most that the curves cover


class Water(NamedTuple):
    medium: TabulatedMedium
    extremes: np.ndarray

    def resolve(self, values: TracedValues) -> tuple[TabulatedMedium, PyTree]:
        return self.medium, self.extremes


class _FoodCurves(NamedTuple):
    """Polynomials [power, pressure, 1] in x = (T − middle)/half, which are held constant beyond x = ±1."""

    middle: np.ndarray
    half: np.ndarray
    heating: np.ndarray  # what the food's own strength multiplies
    inverse_capacity: np.ndarray  # relative to its value at atmospheric pressure and the reference temperature
    compaction: np.ndarray | None

    def at(self, name: str, temperatures: jax.Array) -> jax.Array:
        return evaluate(getattr(self, name), jnp.clip((temperatures - self.middle) / self.half, -1, 1))


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class WaterLike:
    """A food whose adiabats depend on unknowns. Each draw integrates a few, and polynomials interpolate them."""

    curves: _FoodCurves
    widths: np.ndarray  # of the grid's cells, in Pa
    density: TableValues
    specific_heat: TableValues
    heating: TableValues
    onto_cells: np.ndarray  # [entry of `heating`, cell]
    solids: tuple[TableValues, np.ndarray] | None  # the solids' heating per kelvin, with its weights [entry, cell]
    to_relative: (
        np.ndarray
    )  # from the means of the water's and the solids' parts, to the heating over its central value
    extremes: np.ndarray  # [2, 2]: the range of θ at the central strength, and its change as that doubles
    degree: int = static()
    key: str = static()  # how `heating` is given

    def resolve(self, values: TracedValues) -> tuple[TabulatedMedium, PyTree]:
        capacity = self.density.resolve(values)[0] * self.specific_heat.resolve(values)[0]
        strength = self.heating.resolve(values) @ self.onto_cells
        if self.key != "compression_heating":
            strength = strength / capacity if self.key == "expansion" else jnp.exp(strength)
        solids = self.solids[0].resolve(values) @ self.solids[1] if self.solids else jnp.zeros_like(strength)
        # A food that heats more ranges further. One range for every draw would need higher powers.
        relative = strength.mean() * self.to_relative[0] + solids.mean() * self.to_relative[1]
        lowest, highest = self.extremes[0] + self.extremes[1] * (relative - 1)
        half, nodes = jnp.hypot((highest - lowest) / 2, 1.0), chebpts1(self.degree + 1)
        temperatures = self._adiabats(
            (lowest + highest) / 2 + half * nodes, strength * self.widths, solids * self.widths
        )

        def fit_polynomial(values: jax.Array, degree: int) -> jax.Array:
            fit = np.linalg.pinv(np.vander(nodes, degree + 1, increasing=True)).T
            return values @ fit / jnp.stack([half**power for power in range(degree + 1)])[None]

        compaction = jnp.ones((len(temperatures), 1))
        if self.curves.compaction is not None:
            compaction = fit_polynomial(self.curves.at("compaction", temperatures), _COMPACTION_DEGREE)
        inverse_capacity = fit_polynomial(self.curves.at("inverse_capacity", temperatures) / capacity, self.degree)
        return TabulatedMedium(fit_polynomial(temperatures, self.degree), inverse_capacity, compaction), jnp.stack(
            [-half, half]
        )

    def _adiabats(self, first: jax.Array, strengths: jax.Array, solids: jax.Array) -> jax.Array:
        """Heun's method for dT/dP = strength · heating(P, T) + solids · T, as [pressure, adiabat].

        The adiabats start from `first`. `strengths` and `solids` are already multiplied by the cells' widths.
        """

        def heun_step(now: jax.Array, cell: PyTree) -> tuple[jax.Array, jax.Array]:
            strength, relative, below, above = cell
            euler_rise = strength * below.at("heating", now) + relative * now
            after = (
                now
                + (euler_rise + strength * above.at("heating", now + euler_rise) + relative * (now + euler_rise)) / 2
            )
            return after, after

        curves = self.curves
        rows = _FoodCurves(curves.middle, curves.half, jnp.moveaxis(curves.heating, 1, 0), None, None)  # type: ignore[arg-type]
        ends = [jax.tree.map(lambda leaf, part=part: leaf[part], rows) for part in (slice(-1), slice(1, None))]
        return jnp.vstack([first, jax.lax.scan(heun_step, first, (strengths, solids, *ends))[1]])


def watery(description: Description, grid: np.ndarray) -> Water | WaterLike:
    """The medium of water or of a water-like food, on a `grid` of evenly spaced pressures above atmospheric."""
    sample, (lowest, highest) = description.sample, potential_range(description)
    # The size was measured before the run, at about its initial temperature.
    measured_at = description.mean_initial_temperature if any(sample.shrinking) else None
    density = float(water.density(ATMOSPHERE, measured_at)) if measured_at else None
    medium = _water_medium(grid[-1], len(grid), lowest, highest, density)
    if sample.density is None or sample.specific_heat is None:
        return Water(medium, np.array([lowest - highest, highest - lowest]) / 2)

    pressures, widths = grid + ATMOSPHERE, np.diff(grid)
    middles, curve, solids = pressures[:-1] + widths / 2, sample.heating_curve, None
    key, heating, onto_cells, shape = _heating(sample, middles)
    strength = heating.values @ onto_cells
    if key == "expansion":
        strength = strength / sample.heat_capacity(ATMOSPHERE, sample.reference)
    to_relative = np.array([1.0 if key == "factor" else 1 / (float(strength.mean()) or 1.0), 0.0])
    if curve and curve.solids:
        solids = entries(curve.solids), curve.basis(middles, len(curve.solids)) / sample.reference
        of_water = shape(middles, np.asarray(sample.reference)).mean()
        to_relative = np.array([of_water, sample.reference]) / sample.heating(middles, sample.reference).mean()
    is_uncertain = bool(heating.inferred or heating.error) or key == "expansion"
    change = (potential_range(description, _FATTY) - [lowest, highest]) / (_FATTY - 1) if is_uncertain else np.zeros(2)
    most_heating = _FATTIEST if is_uncertain else 1.0
    # The curves need cover no more than the food can reach: cold only on release, and hot only under pressure.
    strongest = partial(water.adiabat, heating=lambda p, t: most_heating * sample.heating(p, t))
    held = water.adiabat(lowest, ATMOSPHERE, pressures[-1], sample.heating)
    coldest = np.minimum(lowest, strongest(held, pressures[-1], pressures)) - _SPARE_KELVIN
    hottest = strongest(highest, ATMOSPHERE, pressures) + _SPARE_KELVIN
    return WaterLike(
        _food_curves(sample, pressures, coldest, hottest, shape, measured_at),
        widths,
        entries(sample.density.entries),
        entries(sample.specific_heat.entries),
        heating,
        onto_cells,
        solids,
        to_relative,
        np.array([[lowest, highest], change]),
        medium.temperature.shape[1] - 1,
        key,
    )


def _heating(sample: Sample, pressures: np.ndarray) -> tuple[str, TableValues, np.ndarray, water.Heating]:
    """How the heating is given, its quantities, their weights at `pressures`, and the curve that they multiply."""
    if curve := sample.heating_curve:
        basis, share = curve.basis(pressures, len(curve.terms)), curve.share
        return "factor", entries(curve.terms), basis, lambda p, t: share * water.compression_heating(p, t)
    if (table := sample.expansion or sample.compression_heating) is None:
        return "factor", TableValues(np.zeros(1), ()), np.ones((1, len(pressures))), water.compression_heating

    def shape(pressure: np.ndarray, temperature: np.ndarray) -> np.ndarray:
        if sample.expansion:
            return temperature / sample.solids.capacity_ratio(pressure, temperature, sample.reference)
        return np.ones_like(temperature)

    return table.name, property_entries(table), table.weights(pressures), shape


def _food_curves(
    sample: Sample,
    pressures: np.ndarray,
    coldest: np.ndarray,
    hottest: np.ndarray,
    heating: water.Heating,
    measured_at: float | None,
) -> _FoodCurves:
    coldest = coldest[:, None].clip(water.COLDEST, water.HOTTEST - 1)
    hottest = hottest[:, None].clip(coldest + 1, water.HOTTEST)
    middle, half = (hottest + coldest) / 2, (hottest - coldest) / 2

    def fitted(curve: Callable[[np.ndarray, np.ndarray], np.ndarray]) -> np.ndarray:
        return _fit_polynomials(curve(pressures[:, None], middle + half * _SAMPLES), 0.0, (_CURVE_DEGREE,)).T[..., None]

    inverse_capacity = fitted(lambda p, t: 1 / sample.solids.capacity_ratio(p, t, sample.reference))
    compaction = fitted(lambda p, t: np.cbrt(sample.solids.density_ratio(p, t, measured_at))) if measured_at else None
    return _FoodCurves(middle, half, fitted(heating), inverse_capacity, compaction)


@lru_cache(maxsize=32)
def _water_medium(top: float, count: int, lowest: float, highest: float, density: float | None) -> TabulatedMedium:
    """Pure water's polynomials, of the least degree that follows its table."""
    pressures, half = np.linspace(0, top, count)[:, None] + ATMOSPHERE, (highest - lowest) / 2
    temperatures = water.adiabat(lowest + half + half * _SAMPLES, ATMOSPHERE, pressures)
    capacities, compaction = water.heat_capacity(pressures, temperatures), np.ones((count, 1))
    if density:
        compaction = _fit_polynomials(
            np.cbrt(water.density(pressures, temperatures) / density), 0.0, (_COMPACTION_DEGREE,)
        )
    polynomials = (
        _fit_polynomials(temperatures, _KELVIN_TOLERANCE, _DEGREES),
        _fit_polynomials(1 / capacities, _CAPACITY_TOLERANCE / capacities.mean(), _DEGREES),
        compaction,
    )
    return TabulatedMedium(*(coefficients / half ** np.arange(coefficients.shape[1]) for coefficients in polynomials))  # type: ignore


def _fit_polynomials(values: np.ndarray, tolerance: float, degrees: tuple[int, ...]) -> np.ndarray:
    """Least-squares coefficients [pressure, power], for `values` [pressure, sample] at the `_SAMPLES`.

    Their degree is the first of `degrees` that meets the tolerance, or else the last.
    """
    for degree in degrees:
        powers = np.vander(_SAMPLES, degree + 1, increasing=True)
        coefficients = np.linalg.lstsq(powers, values.T)[0].T
        if np.abs(coefficients @ powers.T - values).max() < tolerance:
            break
    return coefficients
