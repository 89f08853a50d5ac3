"""Galerkin modes: polynomials in (r/R)² that make mass and stiffness diagonal."""

from functools import lru_cache
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from numpy.polynomial import chebyshev, legendre
from scipy.special import roots_jacobi

from jaxheat._physics.batching import sum_rows


class Modes(NamedTuple):
    """States are [mode, batch]. The mass matrix is the identity, and the stiffness is `eigenvalues`."""

    eigenvalues: np.ndarray
    surface: np.ndarray  # each mode's value at r = R
    coefficients: np.ndarray  # [mode, j]: of the Chebyshev polynomial T_j(2 (r/R)² − 1)
    # Gauss–Radau nodes, the first of which is the surface. As many as there are modes give the mass matrix exactly.
    squared_radii: np.ndarray
    to_nodes: np.ndarray  # [node, mode]
    to_modes: np.ndarray  # [mode, node]
    nodal_stiffness: np.ndarray

    def rest(self, batch: int) -> jax.Array:
        return jnp.zeros((len(self.eigenvalues), batch))

    def probe_weights(self, positions: jax.Array) -> jax.Array:
        """[mode, probe, batch] from positions r/R as [probe, batch]."""
        x = 2 * positions**2 - 1

        def recur(pair: tuple[jax.Array, jax.Array], _: None) -> tuple[tuple[jax.Array, jax.Array], jax.Array]:
            return (pair[1], 2 * x * pair[1] - pair[0]), pair[0]

        _, polynomials = jax.lax.scan(recur, (jnp.ones_like(x), x), length=len(self.eigenvalues))
        return jnp.tensordot(self.coefficients, polynomials, 1)

    def read(self, weights: jax.Array, state: jax.Array) -> jax.Array:
        return sum_rows(weights * state[:, None])

    def at_nodes(self, state: jax.Array) -> jax.Array:
        return self.to_nodes @ state

    def from_nodes(self, values: jax.Array) -> jax.Array:
        return self.to_modes @ values

    def stiffness(self, values: jax.Array) -> jax.Array:
        """Minus the Laplacian with an insulated surface, from nodes to nodes."""
        return self.nodal_stiffness @ values

    def mean(self, state: jax.Array) -> jax.Array:
        return self.surface[0] * state[0]  # the first mode is uniform

    def outermost(self, values: jax.Array) -> jax.Array:
        return values[:1]

    def implicit_step(
        self, state: jax.Array, fourier: jax.Array, coupling: jax.Array, slack: float, outside: jax.Array
    ) -> jax.Array:
        """Diagonal plus rank one, so Sherman–Morrison solves it."""
        surface = self.surface[:, None]
        decay = 1 / (1 + fourier * self.eigenvalues[:, None])
        shortfall = outside - sum_rows(surface * decay * state)
        heat = coupling * shortfall / (slack + coupling * sum_rows(surface**2 * decay))
        return (state + surface * heat) * decay

    def padded(self, size: int) -> "Modes":
        """With idle modes added, so that one compiled solver serves every smaller basis."""
        return Modes(*(np.pad(array, (0, size - len(array))) for array in self))


@lru_cache(maxsize=64)
def modes(curved_directions: int, count: int) -> Modes:
    """The modes of a slab (0), cylinder (1) or sphere (2) with an insulated surface."""
    points, weights = legendre.leggauss(2 * count + 2)
    r = (points + 1) / 2
    volumes = weights / 2 * (curved_directions + 1) * r**curved_directions
    x = 2 * r**2 - 1
    values = chebyshev.chebvander(x, count - 1)
    slopes = chebyshev.chebval(x, chebyshev.chebder(np.eye(count))).T * 4 * r[:, None]
    orthonormal = np.linalg.inv(np.linalg.qr(np.sqrt(volumes)[:, None] * values, mode="r"))
    _, roots, rotation = np.linalg.svd(np.sqrt(volumes)[:, None] * slopes @ orthonormal)
    coefficients = rotation[::-1] @ orthonormal.T
    eigenvalues = np.append(0, roots[-2::-1] ** 2)
    nodes = np.append(1, roots_jacobi(count - 1, 1, (curved_directions - 1) / 2)[0])
    to_nodes = chebyshev.chebvander(nodes, count - 1) @ coefficients.T
    to_modes = np.linalg.inv(to_nodes)
    nodal = ((nodes + 1) / 2, to_nodes, to_modes, to_nodes * eigenvalues @ to_modes)
    return Modes(eigenvalues, coefficients.sum(axis=1), coefficients, *nodal)
