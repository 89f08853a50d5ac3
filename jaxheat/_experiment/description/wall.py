"""`[wall]`, or one of a face's `layers`: of fixed thickness, and in perfect contact with what it covers."""

from dataclasses import dataclass

from jaxheat._runtime.heating import heating_terms
from jaxheat._runtime.quantity import Quantity

HEATING_PRESSURE = 700e6  # Pa: the unit of pressure in `WallHeating`
_GAS_HEAT_CAPACITY = 2e4  # J/(m³ K): no solid or liquid holds so little heat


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
        """The layer's quantities, by their key in the file."""
        return {key: quantity for key, quantity in vars(self).items() if quantity}

    @property
    def place(self) -> str:
        """The path of the layer's table in the experiment file."""
        return self.thickness.name.removesuffix(".thickness")

    @property
    def heat_capacity(self) -> float:
        return self.density.value * self.specific_heat.value

    @property
    def is_gas(self) -> bool:
        return self.heat_capacity < _GAS_HEAT_CAPACITY

    def heating(self, temperature: float) -> float:
        """dT/dP with no heat exchanged, at central values."""
        constant, proportional = heating_terms(
            {key: quantity.value for key, quantity in self.stated.items()}, self.heat_capacity
        )
        return float(constant + proportional * temperature)


@dataclass(frozen=True)
class WallHeating:
    """How the layers' compression heating changes with pressure. With x = P/`HEATING_PRESSURE`, they heat as if under

        P · ln(1 + fall · x) / (fall · x) · exp(bend · x (1 − x)).

    So their heating starts at the stated one, and without a bend falls as 1/(1 + fall · x), as in Tait's equation.
    """

    fall: Quantity
    bend: Quantity

    @property
    def quantities(self) -> tuple[Quantity, ...]:
        return self.fall, self.bend
