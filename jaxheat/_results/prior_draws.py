"""Draws of an experiment's scalars from their priors."""

from collections.abc import Callable, Mapping

import numpy as np

from jaxheat._core.quantity import Quantity
from jaxheat._description.description import Description


def draw_scalars(
    description: Description, quantities: Mapping[str, Quantity], scores: Callable[[], np.ndarray]
) -> dict[str, np.ndarray]:
    """Of those that are inferred. Sizes must come before the positions that they bound."""
    values: dict[str, np.ndarray] = {}
    for name, each in quantities.items():
        if each.prior is not None:
            values[name] = each.prior.quantile(scores(), description.bounds(name, values))
    return values
