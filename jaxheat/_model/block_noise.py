"""The noise in means over blocks of readings: exactly that of `noise`'s process, by a Kalman filter.

The filter's state is the correlated noise at a block's last reading. Within a block, readings count as evenly spaced.
"""

from types import ModuleType
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxheat._core.arrays import Array, Number, PyTree
from jaxheat._description.description import Blocks

_SLOWEST_DECAY = 1e-5  # per block; below it the differences here would lose all their digits


class BlockTiming(NamedTuple):
    rows: np.ndarray  # of the run, for each block's middle
    real: np.ndarray  # 1 for a block and 0 for padding
    counts: np.ndarray
    spacings: np.ndarray
    gaps: np.ndarray  # from the block before to this one's first reading


def block_timing(blocks: Blocks, size: int) -> BlockTiming:
    spacings = np.where(blocks.counts > 1, (blocks.last - blocks.first) / (blocks.counts - 1).clip(1), 1e30)
    gaps, more = blocks.first - np.append(-1e30, blocks.last[:-1]), (0, size - len(blocks.counts))
    counts, spacings, gaps = (np.pad(each.astype(float), more, mode="edge") for each in (blocks.counts, spacings, gaps))
    rows = np.pad(blocks.rows[np.where(blocks.counts > 1, 1, 2), np.arange(len(blocks.counts))], more, mode="edge")
    return BlockTiming(rows.astype(np.int32), np.pad(np.ones(len(blocks.counts)), more), counts, spacings, gaps)


class BlockNoise(NamedTuple):
    """Of a reading's sd `level`, `fast` is independent and the rest is correlated. No mean has an sd below `floor`."""

    level: Number
    correlation: Number | None
    floor: Number
    when: BlockTiming
    fast: Number

    def whiten(self, residuals: Array, xp: ModuleType = jnp) -> Array:
        return self.standardise(residuals, xp)[0]

    def standardise(self, residuals: Array, xp: ModuleType = jnp) -> tuple[Array, Array]:
        """The residuals as independent standard normals, and the sum of the logs of their sds."""
        when, n = self.when, self.when.counts
        if self.correlation is None:
            variances = self.level**2 / n + self.floor**2
            return residuals * when.real / xp.sqrt(variances), xp.sum(when.real * xp.log(variances)) / 2
        slow = xp.maximum(self.level**2 - self.fast**2, 0.0)
        decay = xp.clip(when.spacings / self.correlation, _SLOWEST_DECAY / n, 50.0)
        with_an_end = xp.expm1(-n * decay) / (n * xp.expm1(-decay))  # the mean's correlation with an end reading
        own = slow * (1 + 2 * (1 - with_an_end) / xp.expm1(decay)) / n + self.fast**2 / n + self.floor**2
        entering = xp.exp(-xp.minimum(when.gaps / self.correlation, 50.0))
        inputs = (residuals, own, slow * with_an_end, entering * with_an_end, entering * xp.exp(-(n - 1) * decay))
        if xp is jnp:
            _, (surprises, variances) = jax.lax.scan(_filter, (jnp.zeros(()), jnp.zeros(())), inputs)
        else:
            state, found = (0.0, 0.0), []
            for each in zip(*(array.tolist() for array in inputs), strict=True):
                state, output = _filter(state, each)
                found.append(output)
            surprises, variances = np.array(found).T
        return surprises * when.real / xp.sqrt(variances), xp.sum(when.real * xp.log(variances)) / 2


def _filter(state: PyTree, inputs: PyTree) -> tuple[PyTree, PyTree]:
    """The state is the noise's estimate, and the variance that the estimate explains."""
    (estimate, explained), (residual, own, with_last, into_mean, into_last) = state, inputs
    surprise, variance = residual - into_mean * estimate, own - into_mean**2 * explained
    shared = with_last - into_mean * into_last * explained
    gain = shared / variance
    return (into_last * estimate + gain * surprise, into_last**2 * explained + gain * shared), (surprise, variance)
