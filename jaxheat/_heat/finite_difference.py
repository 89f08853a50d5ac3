"""The paper's scheme: central differences on evenly spaced radii, in conservative form."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np


class FiniteDifferenceAxis(NamedTuple):
    """One axis, with the methods of `modal.Modes`. States are [point, batch], from the centre to the surface."""

    volumes: np.ndarray  # around each point, as shares of the whole
    conductances: np.ndarray  # between neighbours

    def probe_weights(self, positions: jax.Array) -> jax.Array:
        """Cubic Lagrange weights as [point, probe, batch], so that a probe between points keeps the scheme's order."""
        count = len(self.volumes)
        place = positions * (count - 1)
        first = jnp.clip(jnp.floor(place) - 1, 0, count - 4)
        x = place - first
        lagrange = (
            -(x - 1) * (x - 2) * (x - 3) / 6,
            x * (x - 2) * (x - 3) / 2,
            -x * (x - 1) * (x - 3) / 2,
            x * (x - 1) * (x - 2) / 6,
        )
        offsets = jnp.arange(count, dtype=float)[:, None, None] - first[None]
        return jnp.select([offsets == tap for tap in range(4)], [weight[None] for weight in lagrange])

    def read(self, weights: jax.Array, state: jax.Array) -> jax.Array:
        return jnp.sum(weights * state, axis=0)

    @property
    def squared_radii(self) -> np.ndarray:
        return np.linspace(0, 1, len(self.volumes)) ** 2

    def at_nodes(self, state: jax.Array) -> jax.Array:
        return state

    def from_nodes(self, values: jax.Array) -> jax.Array:
        return values

    def stiffness(self, values: jax.Array) -> jax.Array:
        """−r^-d ∂/∂r (r^d ∂/∂r) of `values`, with an insulated surface."""
        inward = jnp.pad(self.conductances[:, None] * jnp.diff(values, axis=0), ((1, 1), (0, 0)))
        return -jnp.diff(inward, axis=0) / self.volumes[:, None]

    def modal_stiffness(self, state: jax.Array) -> jax.Array:
        return self.stiffness(state)

    def mean(self, state: jax.Array) -> jax.Array:
        return self.volumes @ state

    def outermost(self, values: jax.Array) -> jax.Array:
        return values[-1:]

    def at_surface(self, state: jax.Array) -> jax.Array:
        return state[-1]

    def implicit_step(
        self, state: jax.Array, fourier: jax.Array, coupling: jax.Array, flux_weight: float, outside: jax.Array
    ) -> jax.Array:
        """(V + fourier K) x = V state, with V the volumes and K the conductances: a tridiagonal solve.

        The surface's row is multiplied by `flux_weight`, and gains coupling · (outside − x).
        """
        volumes = self.volumes[:, None]
        links = jnp.broadcast_to(fourier * self.conductances[:, None], state[1:].shape)
        inward, outward = jnp.pad(links, ((1, 0), (0, 0))), jnp.pad(links, ((0, 1), (0, 0)))
        lower = -inward.at[-1].multiply(flux_weight)
        diagonal = (volumes + inward + outward).at[-1].multiply(flux_weight).at[-1].add(coupling)
        load = (volumes * state).at[-1].multiply(flux_weight).at[-1].add(coupling * outside)
        return jax.lax.linalg.tridiagonal_solve(lower.T, diagonal.T, -outward.T, load.T[..., None])[..., 0].T


def points(curved_directions: int, count: int) -> FiniteDifferenceAxis:
    """`count` points along a slab (0), cylinder (1) or sphere (2)."""
    faces = (np.arange(count - 1) + 0.5) / (count - 1)
    volumes = np.diff(np.concatenate([[0], faces, [1]]) ** (curved_directions + 1))
    return FiniteDifferenceAxis(volumes, (curved_directions + 1) * faces**curved_directions * (count - 1))
