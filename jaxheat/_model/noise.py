"""A probe's noise: Gaussian, and correlated between readings as exp(−Δt/τ)."""

from types import ModuleType
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from numpyro.distributions import Distribution, constraints
from scipy.linalg import solve_banded

from jaxheat._core.arrays import Array, Number
from jaxheat._physics.batching import batch_last


class Timing(NamedTuple):
    """When one probe's readings were taken. Loggers have few distinct gaps, so each is worked on once."""

    rows: np.ndarray  # of the run, for each reading that is not missing
    real: np.ndarray  # 1 for a reading and 0 for padding
    gaps: np.ndarray  # the distinct times since the reading before
    gap_counts: np.ndarray
    gap_index: np.ndarray  # per reading


def timing(times: np.ndarray, present: np.ndarray, size: int) -> Timing:
    """The timing of the readings where `present` is true, padded to `size`."""
    rows = np.flatnonzero(present)
    # Nothing comes before the first reading: a gap this long leaves it uncorrelated.
    fractions, powers = np.frexp(np.diff(times[rows], prepend=-1e30))
    rounded = np.ldexp(np.round(fractions, 9), powers)
    gaps, index, counts = np.unique(rounded, return_inverse=True, return_counts=True)
    more, more_gaps = (0, size - len(rows)), (0, max(1 << (len(gaps) - 1).bit_length(), 8) - len(gaps))
    return Timing(
        np.pad(rows, more, mode="edge").astype(np.int32),
        np.pad(np.ones(len(rows)), more),
        np.pad(gaps, more_gaps, mode="edge"),
        np.pad(counts, more_gaps).astype(float),
        np.pad(index, more).astype(np.int32),
    )


class Noise(NamedTuple):
    """`correlation` is None for independent readings. No reading's new part has an sd below `floor`."""

    level: Number
    correlation: Number | None
    floor: Number
    when: Timing

    def memory(self, xp: ModuleType = jnp) -> tuple[Array, Array]:
        """Per distinct gap: the share of a residual that carries over, and the sd of the new part."""
        decay = xp.full(self.when.gaps.shape, xp.inf) if self.correlation is None else self.when.gaps / self.correlation
        return xp.exp(-decay), xp.sqrt(self.floor**2 - self.level**2 * xp.expm1(-2 * decay))

    def whiten(self, residuals: Array, xp: ModuleType = jnp) -> Array:
        """Residuals as independent standard normals."""
        (carried, fresh), when = self.memory(xp), self.when
        if self.correlation is None:
            return residuals * (when.real / fresh[0])
        if xp is jnp and residuals.ndim == 1:
            return _innovations_of_one(when, (residuals, carried, fresh))
        return _innovations(when, (residuals[..., None], carried[:, None], fresh[:, None]), xp)[..., 0]

    def standardise(self, residuals: Array) -> tuple[Array, Array]:
        """`whiten`'s result, and the sum of the logs of the sds."""
        return self.whiten(residuals), jnp.sum(self.when.gap_counts * jnp.log(self.memory()[1]))

    def colour(self, normals: np.ndarray) -> np.ndarray:
        """The inverse of `whiten`, in NumPy and without padding."""
        carried, fresh = self._per_reading()
        return solve_banded((1, 0), np.array([np.ones(len(fresh)), -np.roll(carried, -1)]), fresh * normals)

    def given_the_rest(self, residuals: np.ndarray) -> np.ndarray:
        """The log density of each residual given all the others, in NumPy and without padding."""
        carried, fresh = self._per_reading()
        white, onward = self.whiten(residuals, np)[: len(fresh)], np.append(carried[1:] / fresh[1:], 0)
        precision = 1 / fresh**2 + onward**2
        pull = white / fresh - onward * np.roll(white, -1)
        return (np.log(precision / (2 * np.pi)) - pull**2 / precision) / 2

    def _per_reading(self) -> tuple[np.ndarray, np.ndarray]:
        index = self.when.gap_index[self.when.real > 0]
        carried, fresh = self.memory(np)
        return np.asarray(carried)[index], np.asarray(fresh)[index]


def _innovations(when: Timing, parts: tuple[Array, Array, Array], xp: ModuleType = jnp) -> Array:
    """Each of `parts` ends in a batch axis, as the solver's temperatures do. Turning that round would be slow."""
    residuals, carried, fresh = parts
    innovations = residuals - carried[when.gap_index] * xp.roll(residuals, 1, axis=-2)
    return innovations * (1 / fresh)[when.gap_index] * when.real[:, None]


_innovations_of_one = batch_last(_innovations)


class Readings(Distribution):
    """One probe's readings in one run, about the curve `loc`. Means of blocks cannot be sampled."""

    support = constraints.real_vector
    pytree_data_fields = ("loc", "noise")

    def __init__(self, loc: jax.Array, noise: Any) -> None:
        self.loc, self.noise = loc, noise
        super().__init__((), jnp.shape(loc))

    def whiten(self, value: jax.Array) -> jax.Array:
        return self.noise.whiten(value - self.loc)

    def log_prob(self, value: jax.Array) -> jax.Array:
        white, log_scale = self.noise.standardise(value - self.loc)
        return -(jnp.sum(white**2, axis=-1) + jnp.sum(self.noise.when.real) * np.log(2 * np.pi)) / 2 - log_scale

    def sample(self, key: jax.Array, sample_shape: tuple[int, ...] = ()) -> jax.Array:
        def step(previous: jax.Array, inputs: tuple[jax.Array, ...]) -> tuple[jax.Array, jax.Array]:
            carried, fresh, normal = inputs
            current = carried * previous + fresh * normal
            return current, current

        normals = jax.random.normal(key, (*self.event_shape, *sample_shape))
        carried, fresh = (each[self.noise.when.gap_index] for each in self.noise.memory())
        _, residuals = jax.lax.scan(step, jnp.zeros(sample_shape), (carried, fresh, normals))
        return self.loc + jnp.moveaxis(residuals, 0, -1)
