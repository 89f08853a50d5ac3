"""How k must change when the body is resized, for its readings to stay the same."""

from collections.abc import Sequence

import numpy as np

from jaxheat._experiment.description.description import Description
from jaxheat._runtime.arrays import Number

_FIRST_ROOTS = (np.pi / 2, 2.405, np.pi)  # the slowest mode's μ for a slab, a cylinder and a sphere


def conductivity_factor(description: Description, stretches: Sequence[Number]) -> np.ndarray:
    """Σ (μ/L)² / Σ (μ/sL)² over the axes: the factor on k that makes up for stretching each half-width L by s.

    It is exact if the stretches are equal, and otherwise keeps the decay rate of the slowest mode.
    """
    widths = description.half_widths(description.runs[0])
    rates = [
        (_FIRST_ROOTS[axis.curved] / width) ** 2 for axis, width in zip(description.sample.axes, widths, strict=True)
    ]
    return np.asarray(sum(rates) / sum(rate / stretch**2 for rate, stretch in zip(rates, stretches, strict=True)))


def follows_diffusivity(description: Description) -> bool:
    """Whether the readings give only k / (ρCp L²). A known heat flux gives k itself."""
    return not any(run.fluxes for run in description.runs)
