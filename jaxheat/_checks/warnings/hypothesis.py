"""The prior on k assumes something that the experiment does not bear out."""

from collections.abc import Iterator

from jaxheat._checks.warnings.check import Check
from jaxheat._experiment.description.description import Description
from jaxheat._results.caution import DOUBTFUL
from jaxheat._results.sampled import Sampled


class Hypothesis(Check):
    code, heading = "hypothesis", "A hypothesis of the paper is in doubt"
    verdict = DOUBTFUL

    def of_experiment(self, description: Description) -> Iterator[str]:
        return description.prior.broken_hypotheses(description)

    def of_fit(self, description: Description, sampled: Sampled) -> Iterator[str]:
        yield from self.of_experiment(description)
        yield from sampled.binding_bounds
