"""A result has only one chain."""

from collections.abc import Iterator

from jaxheat._checks.warnings.check import Check
from jaxheat._experiment.description.description import Description
from jaxheat._results.caution import UNUSABLE
from jaxheat._results.sampled import Sampled
from jaxheat._results.view import View

_CAUSE = "This result holds only one chain, so R-hat cannot show whether it converged."


class OneChain(Check):
    code, heading = "one_chain", "There is only one chain"
    verdict = UNUSABLE

    def of_fit(self, description: Description, sampled: Sampled) -> Iterator[str]:
        if len(sampled.conductivity) == 1:
            yield f"{_CAUSE} Run the fit again with --chains 2 or more."

    def of_stored(self, view: View) -> Iterator[str]:
        if view.tree["posterior"].sizes["chain"] == 1:
            yield f"{_CAUSE} Use the result.nc that the fit wrote, with all of its chains, or run the fit again."
