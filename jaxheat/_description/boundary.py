"""What a kind of boundary condition must give. The kinds are in `_boundaries`."""

from abc import ABC, abstractmethod
from typing import ClassVar

from jaxheat._core.arrays import Number
from jaxheat._core.quantity import Quantity


class Boundary(ABC):
    """flux_weight · q = transfer · (T_outside − T_surface), where q is the heat flux into the body."""

    flux_weight: ClassVar[float]  # 0 fixes the surface's temperature
    words: ClassVar[str]  # for reports

    @property
    def quantities(self) -> tuple[Quantity, ...]:
        return ()

    @staticmethod
    @abstractmethod
    def transfer(*values: Number) -> Number:
        """From the values of its `quantities`, which may be JAX's."""
