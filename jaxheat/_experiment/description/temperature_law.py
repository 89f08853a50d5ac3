"""How k follows the temperature, as `temperature_slope` states it."""

from dataclasses import dataclass

import numpy as np
from numpy.polynomial.legendre import legvander

from jaxheat._runtime.arrays import Values
from jaxheat._runtime.quantity import Quantity

SLOPE_PRESSURE = 500e6  # Pa: a slope's `change` is per this much pressure


@dataclass(frozen=True)
class Slope:
    """ln k gains γ x + curvature x², where x = T − T_ref and γ grows by `change` per `SLOPE_PRESSURE`."""

    gamma: Quantity
    change: Quantity | None = None
    curvature: Quantity | None = None

    @property
    def quantities(self) -> tuple[Quantity, ...]:
        return tuple(filter(None, (self.gamma, self.change, self.curvature)))

    def log_ratios(self, temperatures: np.ndarray, reference: float, values: Values) -> np.ndarray:
        """ln of k over its value at `reference`, as [..., temperature], at atmospheric pressure."""
        gamma, curvature = (_drawn(term, values) for term in (self.gamma, self.curvature))
        return (gamma + curvature * (temperatures - reference)) * (temperatures - reference)


@dataclass(frozen=True)
class Curve:
    """ln k is a Legendre series between two temperatures, and is held beyond them. `change` is as in a `Slope`."""

    terms: tuple[Quantity, ...]  # from degree 1
    lowest: float
    highest: float
    change: Quantity | None = None

    @property
    def quantities(self) -> tuple[Quantity, ...]:
        return (*self.terms, *filter(None, [self.change]))

    def log_ratios(self, temperatures: np.ndarray, reference: float, values: Values) -> np.ndarray:
        """ln of k over its value at `reference`, as [..., temperature], at atmospheric pressure."""
        return np.concatenate([_drawn(term, values) for term in self.terms], -1) @ self.basis(temperatures, reference)

    def basis(self, temperatures: np.ndarray, reference: float) -> np.ndarray:
        """The Legendre polynomials from degree 1, less their values at `reference`, as [term, temperature]."""
        shares = np.clip((np.append(reference, temperatures) - self.lowest) / (self.highest - self.lowest), 0, 1)
        series = legvander(2 * shares - 1, len(self.terms))[:, 1:]
        return (series[1:] - series[0]).T


def _drawn(quantity: Quantity | None, values: Values) -> np.ndarray:
    return np.asarray(values.get(quantity.name, quantity.value) if quantity else 0.0)[..., None]
