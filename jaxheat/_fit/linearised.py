"""Replicates bring dozens of unknowns, in which the readings are nearly linear. Most work is done on their tangent."""

from dataclasses import replace
from functools import partial
from typing import Any

import jax
import numpy as np

from jaxheat._description.description import Description
from jaxheat._fit.curves import solved_curves
from jaxheat._kernels.modes import Mode, find_modes
from jaxheat._kernels.target import Target
from jaxheat._model.tangent import tangent_at

_MANY_UNKNOWNS, _BATCH = 20, 256
_MOST_ROUNDS, _SETTLED = 30, 0.05  # the latter is a gain in log density
_LONGEST_STEP, _SHORTENINGS = 0.7, (1.0, 0.4, 0.1)  # the former in the cloud's standard deviations


def suits(description: Description) -> bool:
    many = sum(each.inferred for each in description.scalars().values()) >= _MANY_UNKNOWNS
    plain = not (description.prior.any_shape or description.prior.wall_count(description))
    return bool(description.conductivity.between_runs) and many and plain


def linearised(description: Description, target: Target, point: np.ndarray) -> Target:
    """It equals `target` at `point`."""
    model: Any = target.model
    tangent = tangent_at(description, target.constrain(point[None]), partial(solved_curves, model))
    # Without the solver's arrays, each call has far fewer to pass.
    runs = tuple(replace(run, inputs=None) for run in model.runs)
    return Target(replace(model, runs=runs, material=None, tangent=jax.device_put(tangent)), _BATCH)


def climbed(
    description: Description, target: Target, cloud: np.ndarray, point: np.ndarray
) -> tuple[list[Mode], Target]:
    """The nearest mode, by climbing one tangent after another; and the last of those."""

    def at(point: np.ndarray) -> tuple[Target, float]:
        found = linearised(description, target, point)
        return found, float(found.residuals(point[None])[0][0])

    (cheap, height), modes = at(point), []
    for _ in range(_MOST_ROUNDS):
        if not (modes := find_modes(cheap, cloud, point[None])):
            break
        step = modes[0].point - point
        step /= max(np.abs(step / cloud.std(axis=0)).max() / _LONGEST_STEP, 1)
        trials = ((point + share * step, *at(point + share * step)) for share in _SHORTENINGS)
        if not (better := next((each for each in trials if each[2] > height + _SETTLED), None)):
            break
        point, cheap, height = better
    return modes, cheap
