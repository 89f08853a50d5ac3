"""The sample's properties, from the keys of `[sample]`."""

from dataclasses import replace
from typing import Any

import numpy as np

from jaxheat._experiment.description import composition
from jaxheat._experiment.description.sample import HeatingCurve, OverTemperature, Property, Sample
from jaxheat._experiment.schema import faces, rules
from jaxheat._experiment.schema import sections as schema
from jaxheat._experiment.schema.syntax import QuantityTable
from jaxheat._runtime.errors import Faults
from jaxheat._runtime.quantity import Quantity, stated
from jaxheat._runtime.scalar_priors import LogNormal, Normal
from jaxheat._runtime.units import ATMOSPHERE, DENSITY, NUMBER, SPECIFIC_HEAT


def sample_of(spec: schema.Spec, reference: float, faults: Faults) -> Sample:
    """The sample, with its properties at `reference`, the temperature that k is reported at."""
    keys = spec.sample
    properties: dict[str, Any] = {
        key: table(key, getattr(keys, key), reference) for key in schema.PROPERTIES if key in keys
    }
    if keys.composition:
        if not composition.COLDEST <= reference <= composition.HOTTEST:
            faults.add(
                "sample.composition",
                f"its correlations hold from -40 to 150 °C, and `at_temperature` is {reference - 273.15:.0f} °C. "
                "Check that unit, or state `density` and `specific_heat`.",
            )
        clipped = float(np.clip(reference, composition.COLDEST, composition.HOTTEST))
        properties |= {
            estimate.name: table(estimate.name, estimate)
            for estimate in from_composition(keys.composition.percent, clipped)
        }
        properties["composition"] = keys.composition.percent
    return Sample(
        keys.shape, faces.axes(spec), keys.material, keys.shrinks, reference, bore=faces.bore(spec), **properties
    )


def at_reference(sample: Sample, reference: float) -> Sample:
    """The sample with its properties at another reference temperature."""
    tables: dict[str, Any] = {table.name: replace(table, reference=reference) for table in sample.over_temperature}
    if sample.composition:
        clipped = float(np.clip(reference, composition.COLDEST, composition.HOTTEST))
        tables |= {
            estimate.name: table(estimate.name, estimate) for estimate in from_composition(sample.composition, clipped)
        }
    return replace(sample, reference=reference, **tables)


def from_composition(shares: composition.Composition, reference: float, supercooled: bool = True) -> list[Quantity]:
    """The density and the specific heat that a composition implies at the temperature `reference`."""
    estimates = composition.properties(shares, reference, supercooled)
    return [
        replace(stated(name, kind, *estimate, LogNormal), defaulted=True)
        for name, kind, estimate in zip(schema.CAPACITY, (DENSITY, SPECIFIC_HEAT), estimates, strict=True)
    ]


def table(name: str, value: Quantity | QuantityTable, reference: float = 0.0) -> Property:
    """One value or a table as a property with named entries. `reference` is the temperature that k is reported at."""
    if isinstance(value, Quantity):
        return Property(name, np.array([ATMOSPHERE]), (replace(value, name=name),))
    numbered = len(value.entries) > 1
    entries = tuple(
        replace(entry, name=f"{name}.{number}" if numbered else name) for number, entry in enumerate(value.entries, 1)
    )
    if value.is_over_temperature and numbered:
        return OverTemperature(name, np.array([ATMOSPHERE]), entries, value.knot_values, reference)
    return Property(name, np.array([ATMOSPHERE]) if value.is_over_temperature else value.knot_values, entries)


def with_heating_curve(sample: Sample, highest: float) -> Sample:
    """Infer a water-like food's compression heating as a curve up to the pressure `highest`, unless it is stated."""
    heating = sample.compression_heating
    unknown = heating is not None and len(heating.entries) == 1 and heating.entries[0].unknown
    if sample.material != "water-like" or sample.expansion or (heating and not unknown):
        return sample
    terms = (
        Quantity(f"heating_factor.{degree}", NUMBER, 0.0, prior=Normal(0.0, scale), unknown=True, defaulted=not unknown)
        for degree, scale in enumerate(rules.HEATING_FACTOR_SCALES)
    )
    return replace(sample, compression_heating=None, heating_curve=HeatingCurve(tuple(terms), highest))
