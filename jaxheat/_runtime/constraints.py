"""The bounds of a prior's support."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import numpy as np


class SupportConstraints(NamedTuple):
    """Inequality constraints: the prior is 0 unless `normals @ point + offsets >= 0` and `curved(point) >= 0`."""

    normals: np.ndarray
    offsets: np.ndarray
    curved: Callable[[jax.Array], jax.Array]  # a pytree, such as `jax.tree_util.Partial`
