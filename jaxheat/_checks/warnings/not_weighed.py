"""The rival descriptions were asked for, and could not be weighed."""

from collections.abc import Iterator

from jaxheat._checks.warnings.check import Check
from jaxheat._experiment.description.description import Description
from jaxheat._results.caution import DOUBTFUL
from jaxheat._results.sampled import Sampled


class NotWeighed(Check):
    code, heading = "not_weighed", "No other description could be weighed"
    verdict = DOUBTFUL

    def of_fit(self, description: Description, sampled: Sampled) -> Iterator[str]:
        if sampled.rivals.failed:
            yield (
                "The solver gave no usable temperatures near the best fit, so a slip in the description may have gone "
                "unseen. Check the size and the unit of each quantity, and look at the residuals."
            )
