"""A surface in a fluid: q = h (T_outside − T_surface)."""

from dataclasses import dataclass

from jaxheat._core.arrays import Number
from jaxheat._core.quantity import Quantity
from jaxheat._description.boundary import Boundary


@dataclass(frozen=True)
class Convective(Boundary):
    coefficient: Quantity

    flux_weight = 1.0
    words = "heat transfer coefficient"

    @property
    def quantities(self) -> tuple[Quantity, ...]:
        return (self.coefficient,)

    @staticmethod
    def transfer(*values: Number) -> Number:
        return values[0]
