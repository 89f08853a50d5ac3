"""Draws of an experiment's scalars from their priors."""

from collections.abc import Callable, Mapping
from types import MappingProxyType

import numpy as np

from jaxheat._experiment.description.description import Description
from jaxheat._runtime.arrays import Draws
from jaxheat._runtime.quantity import Quantity


def draw_scalars(
    description: Description,
    quantities: Mapping[str, Quantity],
    scores: Callable[[], np.ndarray],
    given: Draws = MappingProxyType({}),
) -> dict[str, np.ndarray]:
    """Prior draws of the inferred `quantities`, added to those `given`. `scores` returns standard normal draws.

    Sizes must come before the positions that they bound.
    """
    values = dict(given)
    for name, quantity in quantities.items():
        if quantity.prior is not None:
            widening = values[quantity.spread] / quantity.scale if quantity.spread in values else 1.0
            values[name] = quantity.prior.quantile(widening * scores(), description.bounds(name, values))
    return values
