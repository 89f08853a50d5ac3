"""The sample's shape and material: `[sample]` without its size."""

from dataclasses import dataclass, field

import numpy as np
from numpy.polynomial.legendre import legvander

from jaxheat._experiment.description import water
from jaxheat._experiment.description.composition import Composition
from jaxheat._experiment.description.geometry import Axis
from jaxheat._experiment.description.mixture import NO_SOLIDS, Solids
from jaxheat._runtime.arrays import Number, Values
from jaxheat._runtime.heating import heating_terms
from jaxheat._runtime.quantity import Quantity
from jaxheat._runtime.units import ATMOSPHERE


@dataclass(frozen=True)
class Property:
    """A material property: one quantity, or a table over pressure that is linear within and constant beyond."""

    name: str
    pressures: np.ndarray
    entries: tuple[Quantity, ...]
    error: Quantity | None = field(default=None, kw_only=True)  # relative, and common to all its entries

    @property
    def quantities(self) -> list[Quantity]:
        return [*self.entries, *filter(None, [self.error])]

    @property
    def varies(self) -> bool:
        """Whether it changes with the pressure."""
        return len({(entry.name if entry.inferred else entry.value) for entry in self.entries}) > 1

    def at(self, pressures: Number, values: Values | None = None) -> np.ndarray:
        """The property at `pressures`: at central values, or as [..., pressure] from the draws in `values`."""
        factor = 1 + _drawn((self.error,), values) if self.error else 1.0
        return np.tensordot(factor * _drawn(self.entries, values), self.weights(pressures), 1)

    def weights(self, pressures: Number) -> np.ndarray:
        """The weight of each entry in linear interpolation at `pressures`, as [entry, pressure]."""
        return np.array([np.interp(pressures, self.pressures, unit) for unit in np.eye(len(self.entries))])


@dataclass(frozen=True)
class OverTemperature(Property):
    """A table over temperature. At any pressure it has its value at `reference`, and the solver adds the rest."""

    temperatures: np.ndarray
    reference: float

    @property
    def varies(self) -> bool:
        return False

    def weights(self, pressures: Number) -> np.ndarray:
        units = np.eye(len(self.entries))
        return np.array([np.full(np.shape(pressures), np.interp(self.reference, self.temperatures, u)) for u in units])


@dataclass(frozen=True)
class HeatingCurve:
    """A food's compression heating, as that of its water plus that of its solids:

        dT/dP = share · exp(Σ a_j P_j(x)) · (water's at P and T) + Σ b_j P_j(x) · T/T_ref.

    P_j are Legendre's polynomials. x goes from −1 to 1 over the pressures, and is held beyond `highest`.
    """

    terms: tuple[Quantity, ...]  # a_j
    highest: float
    share: float = 1.0  # of the food's heat capacity that is its water's
    solids: tuple[Quantity, ...] = ()  # b_j

    @property
    def quantities(self) -> tuple[Quantity, ...]:
        return (*self.terms, *self.solids)

    def basis(self, pressures: Number, count: int) -> np.ndarray:
        """The first `count` Legendre polynomials, as [term, pressure]."""
        shares = np.clip((np.asarray(pressures) - ATMOSPHERE) / (self.highest - ATMOSPHERE), 0, 1)
        return legvander(2 * shares - 1, count - 1).T

    def at(self, pressures: np.ndarray, temperature: Number, reference: float, values: Values | None) -> np.ndarray:
        """dT/dP at central values, or as [..., pressure] from the draws in `values`."""

        def series(terms: tuple[Quantity, ...]) -> np.ndarray:
            return _drawn(terms, values) @ self.basis(pressures, len(terms))

        of_water = (
            self.share * np.exp(series(self.terms)) * water.compression_heating(pressures, np.asarray(temperature))
        )
        return of_water + series(self.solids) * temperature / reference if self.solids else of_water


@dataclass(frozen=True)
class Sample:
    """The sample's shape and material. Water's properties come from its table. Any other material states its own."""

    shape: str
    axes: tuple[Axis, ...]
    material: str | None  # "water" or "water-like"
    shrinks: str | None
    reference: float  # the temperature at which a water-like food has its density and specific heat
    density: Property | None = None
    specific_heat: Property | None = None
    expansion: Property | None = None
    compression_heating: Property | None = None
    heating_curve: HeatingCurve | None = None  # of a water-like food that states neither of those two
    composition: Composition | None = None  # which gave the density and the specific heat
    bore: Quantity | None = None  # the inner radius of a tube or a shell, or the heater's
    solids: Solids = NO_SOLIDS  # of a water-like food

    @property
    def is_finite(self) -> bool:
        """Whether heat flows along more than one axis, as in a brick or a cylinder with a length."""
        return len(self.axes) > 1

    @property
    def body(self) -> str:
        """The shape's name in messages."""
        hollow = {"cylinder": "tube", "sphere": "shell"} if self.axes[0].low == "inner" else {}
        name = hollow.get(self.shape, self.shape)
        return f"{name} with a length" if len(self.axes) == 2 else name

    @property
    def shrinking(self) -> tuple[int, ...]:
        """Per axis, the power of (ρ0/ρ)^⅓ by which it shrinks. Lengthwise is along a finite body's last axis."""
        if self.is_constant:
            return (0,) * len(self.axes)
        if self.shrinks == "lengthwise" and self.is_finite:
            return (*[0] * (len(self.axes) - 1), 3)
        return (int(self.shrinks == "evenly"),) * len(self.axes)

    @property
    def properties(self) -> list[Property]:
        return [
            table for table in (self.density, self.specific_heat, self.expansion, self.compression_heating) if table
        ]

    @property
    def over_temperature(self) -> list[OverTemperature]:
        return [table for table in self.properties if isinstance(table, OverTemperature)]

    @property
    def quantities(self) -> list[Quantity]:
        tabled = [quantity for table in self.properties for quantity in table.quantities]
        return [*filter(None, [self.bore]), *tabled, *(self.heating_curve.quantities if self.heating_curve else ())]

    @property
    def is_constant(self) -> bool:
        """Whether no property changes with the pressure."""
        return self.material is None and not any(table.varies for table in self.properties)

    def heat_capacity(self, pressures: Number, temperature: Number, values: Values | None = None) -> np.ndarray:
        """ρCp at central values, or as [..., pressure] from the draws in `values`."""
        if self.density is None or self.specific_heat is None:
            return water.heat_capacity(pressures, temperature)
        capacity = self.density.at(pressures, values) * self.specific_heat.at(pressures, values)
        if self.material:
            return capacity * self.solids.capacity_ratio(pressures, temperature, self.reference)
        return capacity

    def heating(self, pressures: np.ndarray, temperature: Number, values: Values | None = None) -> np.ndarray:
        """Adiabatic dT/dP at central values, or as [..., pressure] from the draws in `values`."""
        if table := self.expansion or self.compression_heating:
            capacity = self.heat_capacity(pressures, temperature, values)
            constant, proportional = heating_terms({table.name: table.at(pressures, values)}, capacity)
            return np.asarray(constant + proportional * temperature)
        if self.material is None:
            return np.zeros(np.shape(pressures))
        if self.heating_curve:
            return self.heating_curve.at(pressures, temperature, self.reference, values)
        return water.compression_heating(pressures, np.asarray(temperature))


def _drawn(quantities: tuple[Quantity, ...], values: Values | None) -> np.ndarray:
    """Each quantity's draws in `values`, or else its central value, as [..., quantity]."""
    return np.stack(
        np.broadcast_arrays(*((values or {}).get(quantity.name, quantity.value) for quantity in quantities)), axis=-1
    )
