"""Galerkin modes: polynomials in (r/R)² that make mass and stiffness diagonal."""

from functools import lru_cache
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from numpy.polynomial import chebyshev, legendre
from scipy.special import roots_jacobi

from jaxheat._heat.batching import broadcast_along, contract, divide_once


class Modes(NamedTuple):
    """One axis. States are [mode, ..., batch].

    The mass matrix is the identity, and the stiffness matrix is diag(`eigenvalues`).
    """

    eigenvalues: np.ndarray
    surface: np.ndarray  # each mode's value at r = R
    coefficients: np.ndarray  # [mode, j]: of the Chebyshev polynomial T_j(2 (r/R)² − 1)
    # Gauss–Radau nodes, the first of which is the surface. As many as there are modes give the mass matrix exactly.
    squared_radii: np.ndarray
    to_nodes: np.ndarray  # [node, mode]
    to_modes: np.ndarray  # [mode, node]
    nodal_stiffness: np.ndarray

    @property
    def unit(self) -> jax.Array:
        """The state that is 1 everywhere."""
        return self.to_modes.sum(axis=1)

    def probe_weights(self, positions: jax.Array) -> jax.Array:
        """Each mode's value as [mode, probe, batch], at positions r/R as [probe, batch]."""
        return jnp.tensordot(self.coefficients, chebyshev_terms(2 * positions**2 - 1, len(self.eigenvalues)), 1)

    def read(self, weights: jax.Array, state: jax.Array) -> jax.Array:
        return contract(jnp.expand_dims(weights, range(1, state.ndim - 2)), state)[0]

    def at_nodes(self, state: jax.Array) -> jax.Array:
        return jnp.tensordot(self.to_nodes, state, 1)

    def from_nodes(self, values: jax.Array) -> jax.Array:
        return jnp.tensordot(self.to_modes, values, 1)

    def stiffness(self, values: jax.Array) -> jax.Array:
        """Minus the Laplacian with an insulated surface, from nodes to nodes."""
        return jnp.tensordot(self.nodal_stiffness, values, 1)

    def modal_stiffness(self, state: jax.Array) -> jax.Array:
        """Minus the Laplacian with an insulated surface, from modes to modes."""
        return broadcast_along(self.eigenvalues[:, None], 0, state.ndim - 1) * state

    def mean(self, state: jax.Array) -> jax.Array:
        return self.surface[0] * state[0]  # the first mode is uniform

    def outermost(self, values: jax.Array) -> jax.Array:
        return values[:1]

    def at_surface(self, state: jax.Array) -> jax.Array:
        return contract(self.surface[:, None], state)[0]

    def implicit_step(
        self, state: jax.Array, fourier: jax.Array, coupling: jax.Array, flux_weight: float, outside: Any, axis: int = 0
    ) -> jax.Array:
        """(1 + fourier Λ) x = state + φ Q, with flux_weight · Q = coupling · (outside − φ·x), along `axis`.

        Λ are the eigenvalues, and φ the modes' values at the surface. The matrix is diagonal plus rank one, so the
        Sherman–Morrison formula solves it.
        """
        surface, eigenvalues = (
            broadcast_along(vector[:, None], axis, state.ndim - 1) for vector in (self.surface, self.eigenvalues)
        )
        batch_shape = (*[1] * (state.ndim - 1), -1)
        fourier, coupling, outside = (jnp.reshape(value, batch_shape) for value in (fourier, coupling, outside))
        decay = 1 / (1 + fourier * eigenvalues)
        shortfall = outside - contract(surface * decay, state, axis)
        heat = divide_once(coupling * shortfall, flux_weight + coupling * contract(surface**2, decay, axis))
        return (state + surface * heat) * decay

    def padded(self, size: int) -> "Modes":
        """Padded with modes of zero weight, so that one compiled solver serves every smaller basis."""
        return Modes(*(np.pad(array, (0, size - len(array))) for array in self))


@lru_cache(maxsize=64)
def modes(curved_directions: int, count: int) -> Modes:
    """−(r^d φ′)′ = λ r^d φ with φ′(R) = 0: the modes of a slab (d = 0), cylinder (1) or sphere (2), by Galerkin."""
    points, weights = legendre.leggauss(2 * count + 2)
    r = (points + 1) / 2
    volumes = weights / 2 * (curved_directions + 1) * r**curved_directions
    x = 2 * r**2 - 1
    values = chebyshev.chebvander(x, count - 1)
    slopes = chebyshev.chebval(x, chebyshev.chebder(np.eye(count))).T * 4 * r[:, None]
    eigenvalues, coefficients = diagonalise(volumes, values, slopes)
    nodes = np.append(1, roots_jacobi(count - 1, 1, (curved_directions - 1) / 2)[0])
    to_nodes = chebyshev.chebvander(nodes, count - 1) @ coefficients.T
    to_modes = np.linalg.inv(to_nodes)
    nodal = ((nodes + 1) / 2, to_nodes, to_modes, to_nodes * eigenvalues @ to_modes)
    return Modes(eigenvalues, coefficients.sum(axis=1), coefficients, *nodal)


def diagonalise(volumes: np.ndarray, values: np.ndarray, slopes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """K c = λ M c, for the stiffness and mass matrices of functions given at quadrature points as [point, function].

    It gives the rising eigenvalues, and the M-orthonormal eigenvectors as [mode, function]. QR and an SVD avoid
    forming either matrix, which would square its condition number.
    """
    orthonormal = np.linalg.inv(np.linalg.qr(np.sqrt(volumes)[:, None] * values, mode="r"))
    _, roots, rotation = np.linalg.svd(np.sqrt(volumes)[:, None] * slopes @ orthonormal)
    return np.append(0, roots[-2::-1] ** 2), rotation[::-1] @ orthonormal.T


def chebyshev_terms(x: jax.Array, count: int) -> jax.Array:
    """T_0(x) to T_{count − 1}(x) along a new first axis, by T_{j+1} = 2x T_j − T_{j−1}."""

    def recur(pair: tuple[jax.Array, jax.Array], _: None) -> tuple[tuple[jax.Array, jax.Array], jax.Array]:
        return (pair[1], 2 * x * pair[1] - pair[0]), pair[0]

    return jax.lax.scan(recur, (jnp.ones_like(x), x), length=count)[1]
