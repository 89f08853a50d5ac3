"""A smooth function, tabulated on an even grid."""

from types import ModuleType
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np

from jaxheat._runtime.arrays import Array


class HermiteTable(NamedTuple):
    """Cubic Hermite interpolation between the nodes, and linear extrapolation beyond them."""

    start: float
    spacing: float
    values: np.ndarray
    slopes: np.ndarray

    def __call__(self, x: Array, xp: ModuleType = jnp) -> Array:
        values, slopes = xp.asarray(self.values), xp.asarray(self.slopes) * self.spacing
        place = (x - self.start) / self.spacing
        i = xp.clip(xp.floor(place), 0, len(values) - 2).astype(int)
        t = place - i
        rise = values[i + 1] - values[i]
        left, right = slopes[i], slopes[i + 1]
        cubic = t * (left + t * (3 * rise - 2 * left - right + t * (left + right - 2 * rise)))
        return values[i] + xp.where(t < 0, t * left, xp.where(t > 1, rise + (t - 1) * right, cubic))
