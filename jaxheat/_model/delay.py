"""The readings of a run whose start is inferred. The solver counts time from that start, so the readings move."""

from types import ModuleType
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np

from jaxheat._runtime.arrays import Array, Number

_PARTS = 3  # of each step. The solver's temperatures are a cubic within one


class Delay(NamedTuple):
    nodes: np.ndarray  # of the steps, and rising on through any padding
    end: np.ndarray  # the last real node
    times: np.ndarray  # of the readings, by the log's clock

    def __call__(self, temperatures: Array, start: Number, xp: ModuleType = jnp) -> Array:
        """From [moment, probe] at `moments_within` the steps, to [reading, probe]."""
        nodes, elapsed = xp.asarray(self.nodes), xp.clip(self.times - start, 0, self.end)
        step = xp.clip(xp.searchsorted(nodes, elapsed) - 1, 0, len(nodes) - 2)
        at = (_PARTS * (elapsed - nodes[step]) / (nodes[step + 1] - nodes[step]))[:, None]
        first, second, third, last = (temperatures[_PARTS * step + part] for part in range(_PARTS + 1))
        bends = third - 2 * second + first + (at - 2) / 3 * (last - 3 * third + 3 * second - first)
        return first + at * (second - first + (at - 1) / 2 * bends)


def moments_within(nodes: np.ndarray) -> np.ndarray:
    return np.interp(np.arange(_PARTS * (len(nodes) - 1) + 1) / _PARTS, np.arange(len(nodes)), nodes)


def make_delay(nodes: np.ndarray, times: np.ndarray, steps: int, readings: int) -> Delay:
    """Padded to `steps` and `readings`."""
    beyond = nodes[-1] + np.arange(1, steps - len(nodes) + 1)
    return Delay(
        np.append(nodes, beyond), np.asarray(nodes[-1]), np.pad(times, (0, readings - len(times)), mode="edge")
    )
