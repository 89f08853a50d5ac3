"""The bounds of a prior's support."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import numpy as np


class Walls(NamedTuple):
    """The prior is 0 unless `normals @ point + offsets` and `curved(point)` are nowhere negative."""

    normals: np.ndarray
    offsets: np.ndarray
    curved: Callable[[jax.Array], jax.Array]  # a pytree, such as `jax.tree_util.Partial`
