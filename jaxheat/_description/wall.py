"""`[wall]`: a layer of fixed thickness around the sample, in perfect contact with it."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from jaxheat._core.errors import InputError
from jaxheat._core.quantity import Quantity
from jaxheat._description.sample import heating_keys
from jaxheat._spec import rules
from jaxheat._spec.section import Section

KEYS = "thickness conductivity density specific_heat expansion compression_heating"
THICKEST = 3.0  # radii, around a cylinder or a sphere
_RULES = {
    "thickness": rules.WALL_THICKNESS,
    "conductivity": rules.WALL_CONDUCTIVITY,
    "density": rules.WALL_DENSITY,
    "specific_heat": rules.WALL_SPECIFIC_HEAT,
}


@dataclass(frozen=True)
class Wall:
    thickness: Quantity
    conductivity: Quantity
    density: Quantity
    specific_heat: Quantity
    expansion: Quantity | None = None
    compression_heating: Quantity | None = None

    @property
    def stated(self) -> dict[str, Quantity]:
        """By key."""
        return {key: each for key, each in vars(self).items() if each}

    @property
    def heat_capacity(self) -> float:
        return self.density.value * self.specific_heat.value

    def heating(self, temperature: float) -> float:
        """dT/dP with no heat exchanged, at central values."""
        if self.expansion:
            return self.expansion.value * temperature / self.heat_capacity
        return self.compression_heating.value if self.compression_heating else 0.0


def one_table(raw: Any) -> bool:
    if not isinstance(raw, Mapping):
        raise InputError("a wall is one layer, whose keys follow the line [wall]. For a bare sample, leave it out.")
    return True


def read_wall(section: Section) -> Wall:
    stated = _RULES | {key: rules.HEATINGS[key] for key in heating_keys(section)}
    return Wall(**{key: section.quantity(key, rule, section.path(key)) for key, rule in stated.items()})
