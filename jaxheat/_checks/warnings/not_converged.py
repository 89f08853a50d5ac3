"""Sampling ended before the chains agreed."""

from collections.abc import Iterator, Sequence

import numpy as np

from jaxheat._checks.warnings.check import Check
from jaxheat._experiment.description.description import Description
from jaxheat._results.caution import UNUSABLE
from jaxheat._results.diagnostics import Diagnostic
from jaxheat._results.residuals import ResidualCheck
from jaxheat._results.rivals import plainly_better
from jaxheat._results.sampled import Sampled
from jaxheat._results.view import View

REMEDY = "Run the fit again with a larger --max-steps and --ess, or try another --kernel."
_PLAINLY_UNMIXED = 1.05  # the fit's own rule is stricter by default


class NotConverged(Check):
    code, heading = "not_converged", "The fit did not converge"
    verdict = UNUSABLE

    def of_fit(self, description: Description, sampled: Sampled) -> Iterator[str]:
        c = sampled.convergence
        if not c.converged:
            met = c.min_ess >= c.wanted_ess and c.max_rhat <= c.wanted_rhat
            cause = (
                "a few proposals carry most of the weight"
                if met
                else f"the least ESS is {c.min_ess:.0f} ({c.slowest}) where {c.wanted_ess} is wanted, and the largest "
                f"R-hat is {c.max_rhat:.3f} where {c.wanted_rhat} is allowed"
            )
            remedy = "Raise --max-steps, or try another --kernel."
            if plainly_better(sampled.rivals.weighed or ()):
                remedy = "Another description fits far better, so correct this one first."
            yield (
                f"Sampling stopped after {c.steps} steps without converging: {cause}. Do not rely on these numbers. "
                f"{remedy}"
            )
        elif c.max_rhat > _PLAINLY_UNMIXED:
            yield f"The chains disagree: the largest R-hat is {c.max_rhat:.2f}. Run the fit again with a lower --r-hat."

    def of_report(
        self, view: View, diagnostics: Sequence[Diagnostic], residuals: Sequence[ResidualCheck]
    ) -> Iterator[str]:
        if not view.summary["converged"]:
            yield f"Sampling stopped without converging. {REMEDY}"
        for each in diagnostics:
            if each.rhat > _PLAINLY_UNMIXED:
                yield f"The chains disagree: R-hat is {each.rhat:.2f} for {each.unknown.name}. {REMEDY}"
            elif each.unknown.draws.size > 1 and not 0 < np.ptp(each.unknown.draws) < np.inf:
                yield f"The draws of {each.unknown.name} are stuck or not finite. {REMEDY}"
