"""`[inactivation]`: the log reduction is (∫dt/D)^shape, with log10 (D/D_ref) = −(T − T_ref)/z_T − (P − P_ref)/z_P."""

from dataclasses import dataclass

from jaxheat._runtime.quantity import Quantity
from jaxheat._runtime.units import TEMPERATURE, TEMPERATURE_DIFFERENCE

COOK_REFERENCE, COOK_Z = 373.15, 33.1  # K: the usual C₀, for the loss of quality


@dataclass(frozen=True)
class Inactivation:
    d_value: Quantity | None  # without it there is only an F value
    at_temperature: Quantity
    z_temperature: Quantity
    at_pressure: Quantity | None
    z_pressure: Quantity | None
    weibull_shape: Quantity | None

    @property
    def quantities(self) -> list[Quantity]:
        return [quantity for quantity in vars(self).values() if quantity]


# F₀: the equivalent time at 121.1 °C, with z = 10 K.
_F0_REFERENCE = Quantity("inactivation.at_temperature", TEMPERATURE, 394.25, defaulted=True)
_F0_Z = Quantity("inactivation.z_temperature", TEMPERATURE_DIFFERENCE, 10.0, defaulted=True)
F0 = Inactivation(None, _F0_REFERENCE, _F0_Z, None, None, None)
