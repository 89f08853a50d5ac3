"""A described body in modes or points. One size sets them all, so that refining it refines every part."""

import math

import numpy as np

from jaxheat._description.description import Description
from jaxheat._physics import finite_difference, modal
from jaxheat._physics.body import Body
from jaxheat._physics.layer import layer
from jaxheat._physics.plan import Space

_FOOD_DIFFUSIVITY = 1.4e-7
_FEWEST_MODES, _LEAST_SHARE = 3, 0.25


def space(description: Description, size: int, padded: int) -> Space:
    """With `size` points, or that many modes in the part that needs most, and room for `padded`."""
    sample, shares = description.sample, _shares(description)
    axes: tuple[modal.Modes | finite_difference.Points, ...]
    if description.numerics.method == "modal":
        axes = tuple(
            modal.modes(axis.curved, _count(size, share)).padded(_count(padded, share))
            for axis, share in zip(sample.axes, shares, strict=False)
        )
    else:
        axes = (finite_difference.points(sample.axes[0].curved, size),)
        size = padded = math.isqrt(4 * size)
    wall = None
    if description.wall:
        wall = layer(sample.axes[0].curved, _count(size, shares[-1])).padded(_count(padded, shares[-1]))
    shrinking = (0,) * len(axes) if sample.is_constant else sample.shrinking
    return Space(Body(axes, shrinking), np.array([axis.curved + 1.0 for axis in sample.axes]), wall)


def _shares(description: Description) -> np.ndarray:
    """For each axis, and then a wall. To resolve the same boundary layer, modes go as the root of the length."""
    lengths = np.mean([description.reaches(run) for run in description.runs], axis=0)
    if wall := description.wall:
        # Doubled, since a wall has two boundary layers and no symmetry.
        as_food = wall.thickness.value * math.sqrt(_FOOD_DIFFUSIVITY * wall.heat_capacity / wall.conductivity.value)
        lengths = np.append(lengths, 2 * as_food)
    return np.maximum(np.round(8 * np.sqrt(lengths / lengths.max())) / 8, _LEAST_SHARE)


def _count(size: int, share: float) -> int:
    return max(math.ceil(size * share), min(size, _FEWEST_MODES))
