"""There are too few draws for what is asked of them."""

from collections.abc import Iterator, Sequence

from jaxheat._checks.check import Check
from jaxheat._checks.not_converged import REMEDY
from jaxheat._experiment.process import Process
from jaxheat._results.diagnostics import Diagnostic
from jaxheat._results.predicted import TAIL_DRAWS, Predicted
from jaxheat._results.residuals import ResidualCheck
from jaxheat._results.view import View

_FEWEST_PER_CHAIN, _FEWEST_EFFECTIVE, _FEWEST_IN_TAIL = 25, 100, 2.0


class FewDraws(Check):
    code, heading = "few_draws", "There are very few draws"
    grave = True

    def of_stored(self, view: View) -> Iterator[str]:
        if (length := view.tree["posterior"].sizes["draw"]) < _FEWEST_PER_CHAIN:
            yield (
                f"This result holds very few draws ({length} per chain), too few for an interval or for diagnostics. "
                "Run the fit again with a larger --max-steps and --ess."
            )

    def of_report(
        self, view: View, diagnostics: Sequence[Diagnostic], residuals: Sequence[ResidualCheck]
    ) -> Iterator[str]:
        yield from self.of_stored(view)
        for each in diagnostics if view.summary["converged"] else ():
            if each.bulk_ess < _FEWEST_EFFECTIVE:
                yield f"The draws of {each.unknown.name} are worth only {each.bulk_ess:.0f} independent ones. {REMEDY}"

    def of_prediction(self, fit: View, process: Process, found: Predicted) -> Iterator[str]:
        stored = fit.tree["posterior"].sizes["chain"] * fit.tree["posterior"].sizes["draw"]
        if (hold := found.hold) and stored * (1 - hold["probability"]) < _FEWEST_IN_TAIL:
            yield (
                f"The fit's {stored} draws cannot show a probability of {hold['probability']}, however often they are "
                f"run. Fit again with --ess {TAIL_DRAWS / (1 - hold['probability']):.0f}, or give a lower probability."
            )
