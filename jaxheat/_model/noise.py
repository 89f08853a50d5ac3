"""A probe's noise: Gaussian, and correlated between readings as exp(−Δt/τ)."""

from types import ModuleType
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from numpyro.distributions import Distribution, constraints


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


def memory(when: Timing, correlation: Any, xp: ModuleType = jnp) -> tuple[Any, Any]:
    """Per distinct gap: how much of a residual carries over, and the share of the sd that is new."""
    return xp.exp(-when.gaps / correlation), xp.sqrt(-xp.expm1(-2 * when.gaps / correlation))


def whiten(residuals: Any, when: Timing, noise: Any, correlation: Any, xp: ModuleType = jnp) -> Any:
    """Residuals as independent standard normals. A `correlation` of None means that there is none."""
    if correlation is None:
        return residuals * (when.real / noise)
    carried, fresh = memory(when, correlation, xp)
    innovations = residuals - carried[when.gap_index] * xp.roll(residuals, 1, axis=-1)
    return innovations * (1 / (noise * fresh))[when.gap_index] * when.real


class Readings(Distribution):
    """One probe's readings in one run, about the curve `loc`."""

    support = constraints.real_vector
    pytree_data_fields = ("loc", "noise", "correlation", "when")

    def __init__(self, loc: jax.Array, noise: jax.Array, correlation: jax.Array | None, when: Timing) -> None:
        self.loc, self.noise, self.correlation, self.when = loc, noise, correlation, when
        super().__init__((), jnp.shape(loc))

    def whiten(self, value: jax.Array) -> jax.Array:
        return whiten(value - self.loc, self.when, self.noise, self.correlation)

    def log_prob(self, value: jax.Array) -> jax.Array:
        log_scale = self.when.gap_counts.sum() * jnp.log(self.noise * np.sqrt(2 * np.pi))
        if self.correlation is not None:
            log_scale += jnp.sum(self.when.gap_counts * jnp.log(memory(self.when, self.correlation)[1]))
        return -jnp.sum(self.whiten(value) ** 2, axis=-1) / 2 - log_scale

    def sample(self, key: jax.Array, sample_shape: tuple[int, ...] = ()) -> jax.Array:
        normals = jax.random.normal(key, (*self.event_shape, *sample_shape))
        if self.correlation is not None:
            carried, fresh = (each[self.when.gap_index] for each in memory(self.when, self.correlation))

            def step(previous: jax.Array, inputs: tuple[jax.Array, ...]) -> tuple[jax.Array, jax.Array]:
                current = inputs[0] * previous + inputs[1] * inputs[2]
                return current, current

            _, normals = jax.lax.scan(step, jnp.zeros(sample_shape), (carried, fresh, normals))
        return self.loc + self.noise * jnp.moveaxis(normals, 0, -1)
