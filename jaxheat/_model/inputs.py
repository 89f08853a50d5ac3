"""Pieces of the pytrees that the model is made of."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxheat._experiment.description.sample import Property
from jaxheat._runtime.arrays import TracedValues
from jaxheat._runtime.quantity import Quantity
from jaxheat._runtime.units import NUMBER


def static() -> Any:
    """A dataclass field that is part of a pytree's structure, so that changing it recompiles."""
    return field(metadata={"static": True})


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class TableValues:
    """A table's values. Single entries may be inferred, and so may an `error` that all of them share."""

    values: np.ndarray
    inferred: tuple[tuple[int, str], ...] = static()  # (index, name)
    error: tuple[str, bool] | None = field(default=None, metadata={"static": True})  # (name, is relative)

    def resolve(self, values: TracedValues) -> jax.Array:
        table = jnp.asarray(self.values)
        for index, name in self.inferred:
            table = table.at[index].set(values[name])
        if self.error is None:
            return table
        name, relative = self.error
        return table * (1 + values[name]) if relative else table + values[name]


def entries(
    quantities: Sequence[Quantity], values: np.ndarray | None = None, error: Quantity | None = None
) -> TableValues:
    central = np.array([quantity.value for quantity in quantities]) if values is None else values
    inferred = tuple((i, quantity.name) for i, quantity in enumerate(quantities) if quantity.inferred)
    return TableValues(central, inferred, (error.name, error.kind == NUMBER) if error else None)


def property_entries(table: Property) -> TableValues:
    return entries(table.entries, error=table.error)
