"""How k follows the temperature: a factor on k, as a function of x = T − T_ref.

`at` gives a law's form at each step's pressure. Its `integral` over x is Kirchhoff's transform, whose Laplacian is the
conduction term.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp

from jaxheat._heat.medium import Polynomial, evaluate
from jaxheat._heat.stencil import look_up
from jaxheat._runtime.arrays import Number

_SERIES_TERMS = 6  # the highest power kept of the exponential, which then has an exact integral


class LocalSlope(NamedTuple):
    """exp(gamma x + curvature x²) at given pressures, as its Taylor series."""

    gamma: jax.Array
    curvature: jax.Array

    def factor(self, x: jax.Array) -> jax.Array:
        return evaluate(self._series(), x)

    def integral(self, x: jax.Array) -> jax.Array:
        return _integral(self._series(), x)

    def _series(self) -> Polynomial:
        """n a_n = γ a_{n−1} + 2β a_{n−2}, from f′ = (γ + 2β x) f with β the curvature."""
        terms: list[Number] = [1.0, self.gamma]
        for power in range(2, _SERIES_TERMS + 1):
            terms.append((self.gamma * terms[-1] + 2 * self.curvature * terms[-2]) * (1 / power))
        return terms


class SlopeFactor(NamedTuple):
    """exp(γ x + curvature x²), with γ = gamma + change · P."""

    gamma: jax.Array
    change: jax.Array
    curvature: jax.Array

    def at(self, pressure: jax.Array) -> LocalSlope:
        return LocalSlope(self.gamma[None] + self.change[None] * pressure, self.curvature[None])


class LocalCurve(NamedTuple):
    """A polynomial in (x − middle)/half_width at given pressures. It is held beyond ±1."""

    polynomial: tuple[jax.Array, ...]
    middle: jax.Array
    half_width: jax.Array

    def factor(self, x: jax.Array) -> jax.Array:
        return evaluate(self.polynomial, jnp.clip((x - self.middle) / self.half_width, -1, 1))

    def integral(self, x: jax.Array) -> jax.Array:
        scaled = (x - self.middle) / self.half_width
        inside = jnp.clip(scaled, -1, 1)
        return self.half_width * (_integral(self.polynomial, inside) + self.factor(x) * (scaled - inside))


class CurveFactor(NamedTuple):
    """A polynomial in (x − middle)/half_width at each pressure. It is held beyond both ranges."""

    pressures: jax.Array
    coefficients: jax.Array  # [pressure, power]
    middle: jax.Array
    half_width: jax.Array

    def at(self, pressure: jax.Array) -> LocalCurve:
        grid = self.pressures[:, 0]
        coefficients = look_up(grid, self.coefficients, jnp.clip(pressure, grid[0], grid[-1]))
        return LocalCurve(tuple(jnp.moveaxis(coefficients, 1, 0)), self.middle[None], self.half_width[None])


LocalLaw = LocalSlope | LocalCurve


class Variation(NamedTuple):
    law: SlopeFactor | CurveFactor
    reference: jax.Array  # T_ref
    extremes: jax.Array  # the lowest and highest θ that the run can reach


def _integral(polynomial: Polynomial, x: jax.Array) -> jax.Array:
    """∫ polynomial, from 0 to x."""
    return x * evaluate([term * (1 / power) for power, term in enumerate(polynomial, 1)], x)
