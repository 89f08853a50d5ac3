"""The likelihood of one probe's readings in one run. A reading less the modelled curve is

    e(t) + f(t) + white noise,

where e is the probe's noise, with covariance σ² exp(−Δt/τ), and f is the model's own slow error, with the Matérn
covariance s² (1 + x) exp(−x) at x = √3 Δt/ℓ. Both are Markov processes, so a Kalman filter gives the exact density.
It takes means over blocks of evenly spaced readings. In a short log, each block is one reading.
"""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from numpyro.distributions import Distribution, constraints

from jaxheat._runtime.arrays import Array, Number, PyTree

ERROR_LENGTH = 1 / 8  # ℓ, as a share of the run
_SLOWEST_DECAY = 1e-5  # per block; below it the differences here would lose all their digits
_NEVER = 1e30  # s
_FEWEST_KINDS = 8

Vector = Sequence[Any]  # of the filter's state: e, and then f and ℓ f′/√3 if the model errs
Matrix = Sequence[Vector]


class Timing(NamedTuple):
    """When each block was read. Loggers have few distinct gaps, so like blocks are one *kind*, worked on once."""

    real: np.ndarray  # per block: 1, or 0 for padding
    kinds: np.ndarray  # likewise
    counts: np.ndarray  # per kind: its readings
    spacings: np.ndarray  # between those
    gaps: np.ndarray  # from the last reading of the block before
    strides: np.ndarray  # x, from the middle of the block before to its own

    def padded(self, blocks: int, kinds: int) -> "Timing":
        per_block = (np.pad(each, (0, blocks - len(each))) for each in self[:2])
        return Timing(*per_block, *(np.pad(each, (0, kinds - len(each)), mode="edge") for each in self[2:]))


def timing(first: np.ndarray, last: np.ndarray, counts: np.ndarray, duration: float) -> Timing:
    """Of blocks of `counts` readings from the times `first` to `last`, in a run of that `duration`."""
    spacings = np.where(counts > 1, (last - first) / np.maximum(counts - 1, 1), _NEVER)
    strides = math.sqrt(3) * np.diff((first + last) / 2, prepend=-_NEVER) / (ERROR_LENGTH * duration)
    fractions, powers = np.frexp([counts, spacings, first - np.append(-_NEVER, last[:-1]), strides])
    kinds, index = np.unique(np.ldexp(np.round(fractions, 9), powers), axis=1, return_inverse=True)
    found = Timing(np.ones(len(first)), index.astype(np.int32), kinds[0].round(), *kinds[1:])
    return found.padded(len(first), max(1 << (kinds.shape[1] - 1).bit_length(), _FEWEST_KINDS))


def timing_of_rows(times: np.ndarray, duration: float) -> Timing:
    return timing(times, times, np.ones(len(times)), duration)


class _Block(NamedTuple):
    """How a block's mean y, and the state after it, follow from the state before."""

    variance: Any  # of y
    observed: Vector  # y's regression on the state before
    transition: Matrix
    with_state: Vector  # y's covariance with the state after


class Noise(NamedTuple):
    """`correlation` is None for independent readings, and `model_error` is None for a model that is exact."""

    level: Number  # a reading's sd
    correlation: Number | None  # τ
    when: Timing
    white: Number = 0.0  # of each block's mean, however many readings that has: one sd, or one per block
    fast: Number = 0.0  # the part of `level` that is white
    model_error: Number | None = None  # s, in kelvin

    def standardise(self, residuals: Array) -> tuple[jax.Array, jax.Array]:
        """The blocks' residuals as independent standard normals, and the sum of the logs of their sds."""
        surprises, variances, _ = self._filter(residuals, are_residuals=True)
        real = self.when.real
        return surprises * real * jax.lax.rsqrt(variances), jnp.sum(real * jnp.log(variances)) / 2

    def colour(self, normals: Array) -> jax.Array:
        """The inverse of `standardise`."""
        return self._filter(normals, are_residuals=False)[0]

    def given_the_rest(self, residuals: Array) -> jax.Array:
        """The log density of each residual given all the others, by de Jong's (1988) backward pass."""
        surprises, variances, gains = self._filter(residuals, are_residuals=True)
        table = jax.tree.map(lambda each: jnp.broadcast_to(each, self.when.counts.shape), self._blocks())
        observed, transition = jnp.array(table.observed), jnp.array(table.transition)

        def back(later: PyTree, block: PyTree) -> tuple[PyTree, jax.Array]:
            (pull, information), (kind, surprise, variance, gain) = later, block
            own_pull, precision = surprise / variance - gain @ pull, 1 / variance + gain @ information @ gain
            h = observed[:, kind]
            onward = transition[..., kind] - jnp.outer(gain, h)
            earlier = (
                h * surprise / variance + pull @ onward,
                jnp.outer(h, h) / variance + onward.T @ information @ onward,
            )
            return earlier, (jnp.log(precision / (2 * np.pi)) - own_pull**2 / precision) / 2

        blocks = (self.when.kinds, surprises, variances / self.when.real, jnp.array(gains).T * self.when.real[:, None])
        return jax.lax.scan(back, (jnp.zeros(len(gains)), jnp.zeros((len(gains),) * 2)), blocks, reverse=True)[1]

    def _blocks(self) -> _Block:
        """By kind."""
        when, n = self.when, self.when.counts
        if self.correlation is None:
            of_noise = _Block(self.level**2 / n, [0.0], [[0.0]], [0.0])
        else:
            slow = jnp.maximum(self.level**2 - self.fast**2, 0.0)
            decay = jnp.clip(when.spacings / self.correlation, _SLOWEST_DECAY / n, 50.0)
            with_an_end = jnp.expm1(-n * decay) / (n * jnp.expm1(-decay))  # the mean's correlation with an end reading
            variance = (slow * (1 + 2 * (1 - with_an_end) / jnp.expm1(decay)) + self.fast**2) / n
            entering = jnp.exp(-jnp.minimum(when.gaps / self.correlation, 50.0))
            across = entering * jnp.exp(-(n - 1) * decay)
            of_noise = _Block(variance, [entering * with_an_end], [[across]], [slow * with_an_end])
        if self.model_error is None:
            return of_noise
        x = jnp.minimum(when.strides, 50.0)
        value, slope = ([jnp.exp(-x) * each for each in row] for row in ((1 + x, x), (-x, 1 - x)))
        return _Block(
            of_noise.variance + self.model_error**2,
            [*of_noise.observed, *value],
            [[*of_noise.transition[0], 0.0, 0.0], [0.0, *value], [0.0, *slope]],
            [*of_noise.with_state, self.model_error**2, 0.0],
        )

    def _filter(self, given: Array, are_residuals: bool) -> tuple[jax.Array, jax.Array, Vector]:
        """Per block: its surprise, or its residual if standard normals are `given`; its variance; and the gain."""
        table = self._blocks()
        if self.correlation is None and self.model_error is None:  # there is nothing to remember
            variances = jnp.asarray(table.variance)[self.when.kinds] + self.white**2
            return jnp.asarray(given) * (1.0 if are_residuals else jnp.sqrt(variances)), variances, [0 * variances]

        def step(state: PyTree, block: PyTree) -> tuple[PyTree, PyTree]:
            """The state is an estimate, and the covariance that the estimate explains."""
            (estimate, explained), (kind, white, value) = state, block
            own, observed, transition, with_state = jax.tree.map(
                lambda each: jnp.asarray(each)[kind] if jnp.ndim(each) else each, table
            )
            expected, pulled = _dot(observed, estimate), _times(explained, observed)
            variance = own + white**2 - _dot(observed, pulled)
            surprise = value - expected if are_residuals else value * jnp.sqrt(variance)
            shared = [whole - known for whole, known in zip(with_state, _times(transition, pulled), strict=True)]
            gain = [each / variance for each in shared]
            estimate = [ahead + each * surprise for ahead, each in zip(_times(transition, estimate), gain, strict=True)]
            moved = [_times(explained, row) for row in transition]
            lower = [[_dot(transition[i], moved[j]) + gain[i] * shared[j] for j in range(i + 1)] for i in range(size)]
            explained = [[lower[max(i, j)][min(i, j)] for j in range(size)] for i in range(size)]
            return (estimate, explained), (surprise if are_residuals else expected + surprise, variance, gain)

        size = len(table.observed)
        nothing = [jnp.zeros(())] * size
        blocks = (self.when.kinds, jnp.broadcast_to(self.white, self.when.kinds.shape), jnp.asarray(given))
        return jax.lax.scan(step, (nothing, [nothing] * size), blocks)[1]


def _dot(row: Vector, vector: Vector) -> Any:
    """Written out, since XLA fuses that over a batch, and without the terms that are known to be 0."""
    return sum(
        a * b for a, b in zip(row, vector, strict=True) if not any(isinstance(x, float) and not x for x in (a, b))
    )


def _times(matrix: Matrix, vector: Vector) -> list[Any]:
    return [_dot(row, vector) for row in matrix]


class Readings(Distribution):
    """One probe's readings in one run, or their means over blocks, about the curve `loc`."""

    support = constraints.real_vector
    pytree_data_fields = ("loc", "noise")

    def __init__(self, loc: jax.Array, noise: Noise) -> None:
        self.loc, self.noise = loc, noise
        super().__init__((), jnp.shape(loc))

    def standardise(self, value: Array) -> tuple[jax.Array, jax.Array]:
        """The residuals as independent standard normals, and the log density."""
        white, log_scale = self.noise.standardise(value - self.loc)
        return white, -(jnp.sum(white**2) + jnp.sum(self.noise.when.real) * np.log(2 * np.pi)) / 2 - log_scale

    def log_prob(self, value: jax.Array) -> jax.Array:
        return jnp.vectorize(lambda each: self.standardise(each)[1], signature="(n)->()")(value)

    def sample(self, key: jax.Array, sample_shape: tuple[int, ...] = ()) -> jax.Array:
        normals = jnp.moveaxis(jax.random.normal(key, (*self.event_shape, *sample_shape)), 0, -1)
        return self.loc + jnp.vectorize(self.noise.colour, signature="(n)->(n)")(normals)
