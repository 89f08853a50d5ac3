"""Reasons for distrust that the stored draws show, whatever the stored summary says."""

from collections.abc import Iterator

import numpy as np

from jaxheat._results.caution import Caution
from jaxheat._results.view import View

_FEWEST_PER_CHAIN = 25


def from_stored_draws(view: View) -> Iterator[Caution]:
    draws = view.tree["posterior"].data_vars["conductivity"].values
    chains, length, _ = draws.shape
    if chains == 1:
        yield Caution(
            "one_chain",
            "This result holds only one chain, so R-hat cannot show whether it converged. "
            "Use the result.nc that the fit wrote, with all of its chains, or run the fit again.",
        )
    if length < _FEWEST_PER_CHAIN:
        yield Caution(
            "few_draws",
            f"This result holds very few draws ({length} per chain), too few for an interval or for diagnostics. "
            "Run the fit again with a larger --max-steps and --ess.",
        )
    stated = np.array([entry["mean"] for entry in view.summary["conductivity"]], dtype=float)
    if not np.allclose(draws.mean(axis=(0, 1)), stated, rtol=1e-9, atol=0, equal_nan=True):
        yield Caution(
            "edited",
            "The draws in this result were cut or changed after the fit. The values, intervals and fitted curves "
            "are those of the original draws, and the diagnostics those of the present ones. "
            "Use the result.nc that the fit wrote.",
        )
