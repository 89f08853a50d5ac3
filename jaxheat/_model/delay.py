"""The readings of a run whose start is inferred. The solver counts time from that start, so the readings move."""

from types import ModuleType
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np

from jaxheat._runtime.arrays import Array, Number

_PARTS = 3  # equal parts of each step, whose four ends fix the cubic that the temperatures follow within it


class Delay(NamedTuple):
    nodes: np.ndarray  # the ends of the time steps. They keep rising through any padding
    end: np.ndarray  # the last real node
    times: np.ndarray  # when the readings were taken, by the log's clock

    def __call__(self, temperatures: Array, start: Number, xp: ModuleType = jnp) -> Array:
        """Newton's forward-difference cubic within each step, at the readings' times less `start`.

        `temperatures` are [moment, probe], at the `moments_within` the steps. The result is [reading, probe].
        """
        nodes, elapsed = xp.asarray(self.nodes), xp.clip(self.times - start, 0, self.end)
        step = xp.clip(xp.searchsorted(nodes, elapsed) - 1, 0, len(nodes) - 2)
        offset = (_PARTS * (elapsed - nodes[step]) / (nodes[step + 1] - nodes[step]))[:, None]
        first, second, third, last = (temperatures[_PARTS * step + part] for part in range(_PARTS + 1))
        higher_differences = third - 2 * second + first + (offset - 2) / 3 * (last - 3 * third + 3 * second - first)
        return first + offset * (second - first + (offset - 1) / 2 * higher_differences)


def moments_within(nodes: np.ndarray) -> np.ndarray:
    """The times that cut each step into `_PARTS` equal parts, with the nodes themselves."""
    return np.interp(np.arange(_PARTS * (len(nodes) - 1) + 1) / _PARTS, np.arange(len(nodes)), nodes)


def make_delay(nodes: np.ndarray, times: np.ndarray, steps: int, readings: int) -> Delay:
    """A `Delay` that is padded to so many `steps` and `readings`."""
    beyond = nodes[-1] + np.arange(1, steps - len(nodes) + 1)
    return Delay(
        np.append(nodes, beyond), np.asarray(nodes[-1]), np.pad(times, (0, readings - len(times)), mode="edge")
    )
