"""A result was cut down to one chain."""

from collections.abc import Iterator

from jaxheat._checks.check import Check
from jaxheat._results.view import View


class OneChain(Check):
    code, heading = "one_chain", "There is only one chain"
    grave = True

    def of_stored(self, view: View) -> Iterator[str]:
        if view.tree["posterior"].sizes["chain"] == 1:
            yield (
                "This result holds only one chain, so R-hat cannot show whether it converged. "
                "Use the result.nc that the fit wrote, with all of its chains, or run the fit again."
            )
