"""Sampling ended before the chains agreed."""

from collections.abc import Iterator

from jaxheat._checks.warnings.check import Check
from jaxheat._experiment.description.description import Description
from jaxheat._results.caution import UNUSABLE
from jaxheat._results.rivals import clearly_better_rival
from jaxheat._results.sampled import Sampled

_UNMIXED_RHAT = 1.05  # too high whatever --r-hat allows. Its default is stricter


class NotConverged(Check):
    code, heading = "not_converged", "The fit did not converge"
    verdict = UNUSABLE

    def of_fit(self, description: Description, sampled: Sampled) -> Iterator[str]:
        state = sampled.convergence
        if not state.converged:
            if state.min_ess >= state.wanted_ess and state.max_rhat <= state.wanted_rhat:
                cause = "a few proposals carry most of the weight"
            else:
                cause = (
                    f"the least ESS is {state.min_ess:.0f} ({state.slowest}) where {state.wanted_ess} is wanted, and "
                    f"the largest R-hat is {state.max_rhat:.3f} where {state.wanted_rhat} is allowed"
                )
            remedy = "Raise --max-steps, or try another --kernel."
            if clearly_better_rival(sampled.rivals.weighed or ()):
                remedy = "Another description fits far better, so correct this one first."
            yield (
                f"Sampling stopped after {state.steps} steps without converging: {cause}. "
                f"Do not rely on these numbers. {remedy}"
            )
        elif state.max_rhat > _UNMIXED_RHAT:
            yield (
                f"The chains disagree: the largest R-hat is {state.max_rhat:.2f}. "
                "Run the fit again with a lower --r-hat."
            )
