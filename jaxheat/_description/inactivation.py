"""`[inactivation]`: the log reduction is (∫dt/D)^shape, with log10 (D/D_ref) = −(T − T_ref)/z_T − (P − P_ref)/z_P."""

from dataclasses import dataclass

from jaxheat._core.quantity import Quantity


@dataclass(frozen=True)
class Inactivation:
    d_value: Quantity
    at_temperature: Quantity
    z_temperature: Quantity
    at_pressure: Quantity | None
    z_pressure: Quantity | None
    weibull_shape: Quantity | None

    @property
    def quantities(self) -> list[Quantity]:
        return [each for each in vars(self).values() if each]
