"""The sampler could only approximate the stated prior."""

from collections.abc import Iterator

from jaxheat._checks.warnings.check import Check
from jaxheat._experiment.description.description import Description
from jaxheat._results.caution import DOUBTFUL
from jaxheat._results.sampled import Sampled


class Approximate(Check):
    code, heading = "approximate", "Part of the fit is approximate"
    verdict = DOUBTFUL

    def of_fit(self, description: Description, sampled: Sampled) -> Iterator[str]:
        yield from sampled.approximations
