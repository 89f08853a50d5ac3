"""The sample's shape and material: `[sample]` without its size."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from jaxheat._errors import InputError
from jaxheat._experiment import rules, water
from jaxheat._experiment.quantity import Quantity
from jaxheat._experiment.section import Section, is_list, pairs
from jaxheat._units import ATMOSPHERE

KEYS = "shape radius thickness density specific_heat expansion compression_heating material shrinks"
PLANNED = "length size composition"
CURVED_DIRECTIONS = {"cylinder": 1, "slab": 0, "sphere": 2}
_RULES = {
    "density": rules.DENSITY,
    "specific_heat": rules.SPECIFIC_HEAT,
    "expansion": rules.EXPANSION,
    "compression_heating": rules.COMPRESSION_HEATING,
}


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
        drawn = np.broadcast_arrays(*((values or {}).get(each.name, each.value) for each in self.entries))
        weights = np.array([np.interp(pressures, self.pressures, unit) for unit in np.eye(len(self.entries))])
        return np.tensordot(np.stack(drawn, axis=-1), weights, 1)


@dataclass(frozen=True)
class Sample:
    """Water has no properties of its own here. Any other material has a density and a specific heat."""

    shape: str
    material: str | None
    shrinks: str | None
    density: Property | None = None
    specific_heat: Property | None = None
    expansion: Property | None = None
    compression_heating: Property | None = None

    @property
    def size_key(self) -> str:
        return "thickness" if self.shape == "slab" else "radius"

    @property
    def radius_per_size(self) -> float:
        return 0.5 if self.shape == "slab" else 1.0

    @property
    def properties(self) -> list[Property]:
        return [each for each in (self.density, self.specific_heat, self.expansion, self.compression_heating) if each]

    @property
    def is_constant(self) -> bool:
        return self.material is None and not any(each.varies for each in self.properties)

    def heat_capacity(self, pressures: Any, temperature: float, values: Mapping[str, Any] | None = None) -> np.ndarray:
        """ρCp, in the manner of `Property.at`."""
        if self.density is None or self.specific_heat is None:
            return water.heat_capacity(pressures, temperature)
        return self.density.at(pressures, values) * self.specific_heat.at(pressures, values)

    def heating(self, pressures: np.ndarray, temperature: float) -> np.ndarray:
        """dT/dP with no heat exchanged, at central values."""
        if self.material:
            return water.compression_heating(pressures, np.asarray(temperature))
        if self.expansion:
            return self.expansion.at(pressures) * temperature / self.heat_capacity(pressures, temperature)
        return self.compression_heating.at(pressures) if self.compression_heating else np.zeros(np.shape(pressures))


def read_sample(section: Section) -> Sample:
    shape = section.word("shape", tuple(CURVED_DIRECTIONS), required=True)
    shrinks = section.word("shrinks", ("evenly", "lengthwise")) if "shrinks" in section else None
    if "material" in section:
        if str(section.raw["material"]).strip().lower() == "water-like":
            section.fault("material", 'this version does not support "water-like" yet. Give tables over pressure.')
        else:
            section.word("material", ("water",))
            for key in _RULES.keys() & section.raw.keys():
                section.fault(key, 'material = "water" supplies this. Remove one of the two.')
        return Sample(shape, "water", shrinks)
    if "expansion" in section and "compression_heating" in section:
        section.fault("compression_heating", "this takes the place of `expansion`. Remove one of the two.")
    keys = [key for key in _RULES if key in section or key in ("density", "specific_heat")]
    return Sample(shape, None, shrinks, **{key: _property(section, key) for key in keys})


def read_size(section: Section, sample: Sample) -> Quantity:
    key = sample.size_key
    return section.quantity(key, rules.SIZE, key if section.place == "sample" else section.path(key))


def refuse_other_size(section: Section, sample: Sample) -> None:
    other = "radius" if sample.shape == "slab" else "thickness"
    if other in section:
        section.fault(other, f"a {sample.shape} has no {other}. Give its `{sample.size_key}`.")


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
