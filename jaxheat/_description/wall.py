"""`[wall]`: a layer of fixed thickness around the sample, in perfect contact with it."""

from dataclasses import dataclass

from jaxheat._core.heating import heating_terms
from jaxheat._core.quantity import Quantity

THICKEST = 3.0  # radii, around a cylinder or a sphere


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
        constant, proportional = heating_terms(
            {key: each.value for key, each in self.stated.items()}, self.heat_capacity
        )
        return float(constant + proportional * temperature)
