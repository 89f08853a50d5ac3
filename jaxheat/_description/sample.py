"""The sample's shape and material: `[sample]` without its size."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
from numpy.polynomial.legendre import legvander

from jaxheat._core.errors import InputError
from jaxheat._core.quantity import Quantity, stated, wide
from jaxheat._core.units import ATMOSPHERE, NUMBER
from jaxheat._description import composition, water
from jaxheat._description.composition import Composition
from jaxheat._description.geometry import SIZE_KEYS, Axis
from jaxheat._spec import rules
from jaxheat._spec.section import Section, is_list, pairs

KEYS = f"shape {SIZE_KEYS} density specific_heat expansion compression_heating material composition shrinks"
_CAPACITY_KEYS = ("density", "specific_heat")
_RULES = {"density": rules.DENSITY, "specific_heat": rules.SPECIFIC_HEAT, **rules.HEATINGS}


@dataclass(frozen=True)
class Property:
    """One quantity, or a table over pressure that is linear between its entries and held beyond them."""

    name: str
    pressures: np.ndarray
    entries: tuple[Quantity, ...]

    @property
    def varies(self) -> bool:
        return len({(each.name if each.inferred else each.value) for each in self.entries}) > 1

    def at(self, pressures: Any, values: Mapping[str, Any] | None = None) -> np.ndarray:
        """At central values, or as [..., pressure] from the draws in `values`."""
        return np.tensordot(_drawn(self.entries, values), self.weights(pressures), 1)

    def weights(self, pressures: Any) -> np.ndarray:
        """[entry, pressure]."""
        return np.array([np.interp(pressures, self.pressures, unit) for unit in np.eye(len(self.entries))])


@dataclass(frozen=True)
class HeatingFactor:
    """A food's compression heating over water's. Its logarithm is a Legendre series in the pressure."""

    terms: tuple[Quantity, ...]
    highest: float  # the pressure at which the series ends, and beyond which it is held

    def basis(self, pressures: Any) -> np.ndarray:
        """[term, pressure]."""
        shares = np.clip((np.asarray(pressures) - ATMOSPHERE) / (self.highest - ATMOSPHERE), 0, 1)
        return legvander(2 * shares - 1, len(self.terms) - 1).T

    def at(self, pressures: Any, values: Mapping[str, Any] | None = None) -> np.ndarray:
        """In the manner of `Property.at`."""
        return np.exp(_drawn(self.terms, values) @ self.basis(pressures))


@dataclass(frozen=True)
class Sample:
    """Water has no properties of its own here. Any other material has a density and a specific heat."""

    shape: str
    axes: tuple[Axis, ...]
    material: str | None  # "water" or "water-like"
    shrinks: str | None
    reference: float  # the temperature at which a water-like food has its density and specific heat
    density: Property | None = None
    specific_heat: Property | None = None
    expansion: Property | None = None
    compression_heating: Property | None = None
    heating_factor: HeatingFactor | None = None  # of a water-like food that states neither of those two
    composition: Composition | None = None  # which gave the density and the specific heat

    @property
    def is_finite(self) -> bool:
        return len(self.axes) > 1

    @property
    def shrinking(self) -> tuple[int, ...]:
        """Per axis, the power of (ρ0/ρ)^⅓ by which it shrinks. Lengthwise is along a finite body's last axis."""
        if self.shrinks == "lengthwise" and self.is_finite:
            return (*[0] * (len(self.axes) - 1), 3)
        return (int(self.shrinks == "evenly"),) * len(self.axes)

    @property
    def properties(self) -> list[Property]:
        return [each for each in (self.density, self.specific_heat, self.expansion, self.compression_heating) if each]

    @property
    def quantities(self) -> list[Quantity]:
        entries = [entry for each in self.properties for entry in each.entries]
        return [*entries, *(self.heating_factor.terms if self.heating_factor else ())]

    @property
    def is_constant(self) -> bool:
        return self.material is None and not any(each.varies for each in self.properties)

    def heat_capacity(self, pressures: Any, temperature: Any, values: Mapping[str, Any] | None = None) -> np.ndarray:
        """ρCp, in the manner of `Property.at`."""
        if self.density is None or self.specific_heat is None:
            return water.heat_capacity(pressures, temperature)
        own = self.density.at(pressures, values) * self.specific_heat.at(pressures, values)
        if self.material:
            return own * water.heat_capacity(pressures, temperature) / water.heat_capacity(ATMOSPHERE, self.reference)
        return own

    def heating(self, pressures: np.ndarray, temperature: Any, values: Mapping[str, Any] | None = None) -> np.ndarray:
        """dT/dP with no heat exchanged, in the manner of `Property.at`."""
        if self.expansion:
            capacity = self.heat_capacity(pressures, temperature, values)
            return self.expansion.at(pressures, values) * temperature / capacity
        if self.compression_heating:
            return self.compression_heating.at(pressures, values)
        if self.material is None:
            return np.zeros(np.shape(pressures))
        factor = self.heating_factor.at(pressures, values) if self.heating_factor else 1.0
        return factor * water.compression_heating(pressures, np.asarray(temperature))


def read_sample(section: Section, shape: str, axes: tuple[Axis, ...], reference: float) -> Sample:
    material = section.word("material", ("water-like", "water")) if "material" in section else None
    shrinks = section.word("shrinks", ("evenly", "lengthwise")) if "shrinks" in section else None
    sample = Sample(shape, axes, material, shrinks, reference)
    if material == "water":
        for key in filter(section.__contains__, (*_RULES, "composition")):
            section.fault(key, 'material = "water" supplies this. Remove it, or for a food use "water-like".')
        return sample
    found: dict[str, Any] = {key: _property(section, key) for key in heating_keys(section)}
    if "composition" in section:
        found |= _from_composition(section, reference)
    else:
        found |= {key: _property(section, key) for key in _CAPACITY_KEYS}
    for key in _CAPACITY_KEYS if material else ():
        if key in found and len(found[key].entries) > 1:
            section.fault(key, '"water-like" takes its change with pressure from water. Give one value, at 0.1 MPa.')
    return replace(sample, **found)


def heating_keys(section: Section) -> list[str]:
    """Those that a sample or a wall states. Both together are a fault."""
    keys = [key for key in rules.HEATINGS if key in section]
    if len(keys) > 1:
        section.fault("compression_heating", "this takes the place of `expansion`. Remove one of the two.")
    return keys


def with_heating_factor(sample: Sample, highest: float) -> Sample:
    """For runs whose pressure changes, up to `highest`. A water-like food's heating is inferred unless it is stated."""
    heating = sample.compression_heating
    unknown = heating is not None and len(heating.entries) == 1 and heating.entries[0].unknown
    if sample.material != "water-like" or sample.expansion or (heating and not unknown):
        return sample
    terms = (
        replace(wide(f"heating_factor.{degree}", NUMBER, 0.0, scale, "normal"), defaulted=not unknown)
        for degree, scale in enumerate(rules.HEATING_FACTOR_SCALES)
    )
    return replace(sample, compression_heating=None, heating_factor=HeatingFactor(tuple(terms), highest))


def read_table(rule: rules.Rule, name: str, raw: Any) -> Property:
    if not is_list(raw):
        return Property(name, np.array([ATMOSPHERE]), (rule.read(raw, name),))
    rows = pairs(raw, f'[["0.1 MPa", "{rule.kind.example}"], ["600 MPa", "{rule.kind.example}"]]')
    pressures = np.array([rules.PRESSURE.exact(pressure) for pressure, _ in rows])
    if (np.diff(pressures) <= 0).any():
        raise InputError("the table's pressures must rise. Put them in order.")
    names = [f"{name}.{number}" for number in range(1, len(rows) + 1)] if len(rows) > 1 else [name]
    return Property(name, pressures, tuple(rule.read(row[1], each) for row, each in zip(rows, names, strict=True)))


def _property(section: Section, key: str) -> Property:
    read = partial(read_table, _RULES[key], key)
    return section.get(key, read, required=f'"{_RULES[key].kind.example}"') or read("unknown")


def _from_composition(section: Section, reference: float) -> dict[str, Any]:
    for key in filter(section.__contains__, _CAPACITY_KEYS):
        section.fault(key, "`composition` supplies this. Remove one of the two.")
    shares = section.get("composition", composition.read_composition)
    if shares and not composition.COLDEST <= reference <= composition.HOTTEST:
        section.fault(
            "composition",
            f"its correlations hold from -40 to 150 °C, and `at_temperature` is {reference - 273.15:.0f} °C. "
            "Check that unit, or state `density` and `specific_heat`.",
        )
        shares = None
    if shares is None:
        return {key: read_table(_RULES[key], key, "unknown") for key in _CAPACITY_KEYS}
    found: dict[str, Any] = {"composition": shares}
    for key, estimate in zip(_CAPACITY_KEYS, composition.properties(shares, reference), strict=True):
        quantity = replace(stated(key, _RULES[key].kind, *estimate, "lognormal"), defaulted=True)
        found[key] = Property(key, np.array([ATMOSPHERE]), (quantity,))
    return found


def _drawn(quantities: tuple[Quantity, ...], values: Mapping[str, Any] | None) -> np.ndarray:
    return np.stack(np.broadcast_arrays(*((values or {}).get(each.name, each.value) for each in quantities)), axis=-1)
