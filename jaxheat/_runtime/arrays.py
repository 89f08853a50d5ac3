"""Type aliases for arrays that may be NumPy's or JAX's. Importing them does not load JAX."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, TypeAlias, Union

import numpy as np

if TYPE_CHECKING:
    import jax

Array: TypeAlias = Union[np.ndarray, "jax.Array"]
Number: TypeAlias = Union[float, np.ndarray, "jax.Array"]  # one value, or a batch of them
Values: TypeAlias = Mapping[str, Number]  # of the model's quantities, by name and in SI units
TracedValues: TypeAlias = Mapping[str, "jax.Array"]  # `Values` inside a compiled function
Draws: TypeAlias = Mapping[str, np.ndarray]  # `Values` with leading axes of chains or draws
PyTree: TypeAlias = Any  # arrays in any nest of tuples, mappings and registered classes, as JAX has it
