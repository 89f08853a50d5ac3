"""How k must change when the body is resized, for its readings to stay the same."""

from collections.abc import Sequence

import numpy as np

from jaxheat._experiment.description.description import Description
from jaxheat._runtime.arrays import Number

_FIRST_ROOTS = (np.pi / 2, 2.405, np.pi)  # of the slowest mode, by an axis's curvature


def conductivity_factor(description: Description, stretches: Sequence[Number]) -> np.ndarray:
    """For a stretch of each axis. It is exact if they are equal, and otherwise keeps the slowest mode's rate."""
    widths = description.half_widths(description.runs[0])
    rates = [
        (_FIRST_ROOTS[axis.curved] / width) ** 2 for axis, width in zip(description.sample.axes, widths, strict=True)
    ]
    return np.asarray(sum(rates) / sum(rate / each**2 for rate, each in zip(rates, stretches, strict=True)))


def follows_diffusivity(description: Description) -> bool:
    """A known flux gives k itself, and not only k over ρCp and a size squared."""
    return not any(run.fluxes for run in description.runs)
