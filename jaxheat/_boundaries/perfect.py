"""A surface that is at the outside's temperature."""

from dataclasses import dataclass

from jaxheat._core.arrays import Number
from jaxheat._description.boundary import Boundary


@dataclass(frozen=True)
class Perfect(Boundary):
    flux_weight = 0.0
    words = "perfect contact"

    @staticmethod
    def transfer(*values: Number) -> Number:
        return 1.0
