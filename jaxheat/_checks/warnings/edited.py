"""The stored draws are not those that the summary describes."""

from collections.abc import Iterator

import numpy as np

from jaxheat._checks.warnings.check import Check
from jaxheat._results.caution import UNUSABLE
from jaxheat._results.view import View


class Edited(Check):
    code, heading = "edited", "The draws were changed after the fit"
    verdict = UNUSABLE

    def of_stored(self, view: View) -> Iterator[str]:
        draws = view.tree["posterior"].data_vars["conductivity"].values
        stored_means = np.array([entry["mean"] for entry in view.summary["conductivity"]], dtype=float)
        if not np.allclose(draws.mean(axis=(0, 1)), stored_means, rtol=1e-9, atol=0, equal_nan=True):
            yield (
                "The draws in this result were cut or changed after the fit. The values, intervals and fitted curves "
                "are those of the original draws, and the diagnostics those of the present ones. "
                "Use the result.nc that the fit wrote."
            )
