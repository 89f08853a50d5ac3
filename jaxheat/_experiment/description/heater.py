"""`[heater]`: a rod at one temperature along a cylinder's axis, such as a needle probe."""

from dataclasses import dataclass

from jaxheat._runtime.quantity import Quantity


@dataclass(frozen=True)
class Heater:
    radius: Quantity
    density: Quantity
    specific_heat: Quantity
    contact: Quantity | None  # its heat transfer coefficient to the sample; None if that is perfect

    @property
    def stated(self) -> dict[str, Quantity]:
        """The heater's quantities, by their key in the file."""
        return {key: quantity for key, quantity in vars(self).items() if quantity}
