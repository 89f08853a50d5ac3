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
    """Of those that are inferred, beside any that are `given`. Sizes must come before the positions that they bound."""
    values = dict(given)
    for name, each in quantities.items():
        if each.prior is not None:
            wider = values[each.spread] / each.scale if each.spread in values else 1.0
            values[name] = each.prior.quantile(wider * scores(), description.bounds(name, values))
    return values
