"""There are too few draws for what is asked of them."""

from collections.abc import Iterator, Sequence

from jaxheat._checks.warnings.check import Check
from jaxheat._checks.warnings.not_converged import REMEDY
from jaxheat._experiment.description.description import Description
from jaxheat._experiment.process.read import Process
from jaxheat._results.caution import UNUSABLE
from jaxheat._results.diagnostics import Diagnostic
from jaxheat._results.predicted import TAIL_DRAWS, Predicted
from jaxheat._results.residuals import ResidualCheck
from jaxheat._results.sampled import Sampled
from jaxheat._results.view import View

_FEWEST_PER_CHAIN, _FEWEST_EFFECTIVE, _FEWEST_IN_TAIL = 25, 100, 2.0


class FewDraws(Check):
    code, heading = "few_draws", "There are very few draws"
    verdict = UNUSABLE

    def of_fit(self, description: Description, sampled: Sampled) -> Iterator[str]:
        yield from _too_short(sampled.conductivity.shape[1])
        if (c := sampled.convergence).converged:
            yield from _too_alike(c.slowest, c.min_ess)

    def of_stored(self, view: View) -> Iterator[str]:
        return _too_short(view.tree["posterior"].sizes["draw"])

    def of_report(
        self, view: View, diagnostics: Sequence[Diagnostic], residuals: Sequence[ResidualCheck]
    ) -> Iterator[str]:
        yield from self.of_stored(view)
        for each in diagnostics if view.summary["converged"] else ():
            yield from _too_alike(each.unknown.name, each.bulk_ess)

    def of_prediction(self, fit: View, process: Process, found: Predicted) -> Iterator[str]:
        stored = fit.tree["posterior"].sizes["chain"] * fit.tree["posterior"].sizes["draw"]
        if (hold := found.hold) and stored * (1 - hold["probability"]) < _FEWEST_IN_TAIL:
            yield (
                f"The fit's {stored} draws cannot show a probability of {hold['probability']}, however often they are "
                f"run. Fit again with --ess {TAIL_DRAWS / (1 - hold['probability']):.0f}, or give a lower probability."
            )


def _too_short(length: int) -> Iterator[str]:
    if length < _FEWEST_PER_CHAIN:
        yield (
            f"This result holds very few draws ({length} per chain), too few for an interval or for diagnostics. "
            "Run the fit again with a larger --max-steps and --ess."
        )


def _too_alike(name: str, ess: float) -> Iterator[str]:
    if ess < _FEWEST_EFFECTIVE:
        yield f"The draws of {name} are worth only {ess:.0f} independent ones. {REMEDY}"
