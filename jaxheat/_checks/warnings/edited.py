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
        if view.is_edited or _parameters_changed(view):
            yield (
                "The draws in this result were cut or changed after the fit. The values, intervals and fitted curves "
                "are those of the original draws, and the diagnostics those of the present ones. "
                "Use the result.nc that the fit wrote."
            )


def _parameters_changed(view: View) -> bool:
    """Whether the draws of any of the experiment's quantities no longer have the mean that the summary gives."""
    posterior, quantities = view.tree["posterior"].data_vars, view.description.quantities()
    for name, mean in view.means.items():
        if name in quantities:
            draws = posterior[name].values
            if not np.isclose(draws.mean(), mean, rtol=1e-9, atol=1e-9 * draws.std()):
                return True
    return False
