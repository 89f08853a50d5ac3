"""A time column had no unit."""

from collections.abc import Iterator

from jaxheat._checks.warnings.check import Check
from jaxheat._experiment.description.description import Description
from jaxheat._results.caution import DOUBTFUL
from jaxheat._results.sampled import Sampled


class AssumedUnit(Check):
    code, heading = "assumed_unit", "A unit was assumed"
    verdict = DOUBTFUL

    def of_fit(self, description: Description, sampled: Sampled) -> Iterator[str]:
        for number, run in enumerate(description.runs, 1):
            if run.time_unit_assumed:
                yield (
                    f"A time column of run {number} ({run.log}) has no unit and was read as seconds. Any other unit "
                    'would make k wrong in proportion. State it in the run, like units = { time = "s" }.'
                )
