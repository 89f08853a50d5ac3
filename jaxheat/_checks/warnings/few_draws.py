"""There are too few draws for what is asked of them."""

from collections.abc import Iterator

from jaxheat._checks.warnings.check import Check
from jaxheat._experiment.description.description import Description
from jaxheat._experiment.process.read import Process
from jaxheat._results.caution import UNUSABLE
from jaxheat._results.predicted import TAIL_DRAWS, Predicted
from jaxheat._results.sampled import Sampled
from jaxheat._results.view import View

_FEWEST_PER_CHAIN = 25  # draws, for R-hat and the ESS to mean anything
_FEWEST_EFFECTIVE = 100  # the ESS that a 95 % interval needs
_FEWEST_IN_TAIL = 2.0  # of the fit's draws, expected beyond a hold's probability


class FewDraws(Check):
    code, heading = "few_draws", "There are very few draws"
    verdict = UNUSABLE

    def of_fit(self, description: Description, sampled: Sampled) -> Iterator[str]:
        yield from _too_short(sampled.conductivity.shape[1])
        convergence = sampled.convergence
        if convergence.converged and convergence.min_ess < _FEWEST_EFFECTIVE:
            yield (
                f"The draws of {convergence.slowest} are worth only {convergence.min_ess:.0f} independent ones. "
                "Run the fit again with a larger --max-steps and --ess, or try another --kernel."
            )

    def of_stored(self, view: View) -> Iterator[str]:
        return _too_short(view.tree["posterior"].sizes["draw"])

    def of_prediction(self, fit: View, process: Process, predicted: Predicted) -> Iterator[str]:
        draw_count = fit.tree["posterior"].sizes["chain"] * fit.tree["posterior"].sizes["draw"]
        if (hold := predicted.hold) and draw_count * (1 - hold["probability"]) < _FEWEST_IN_TAIL:
            yield (
                f"The fit's {draw_count} draws cannot show a probability of {hold['probability']}, however often "
                f"they are run. Fit again with --ess {TAIL_DRAWS / (1 - hold['probability']):.0f}, or give a lower "
                "probability."
            )


def _too_short(length: int) -> Iterator[str]:
    if length < _FEWEST_PER_CHAIN:
        yield (
            f"This result holds very few draws ({length} per chain), too few for an interval or for diagnostics. "
            "Run the fit again with a larger --max-steps and --ess."
        )
