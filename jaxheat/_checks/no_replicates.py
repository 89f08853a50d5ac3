"""A prediction knows nothing of how one specimen differs from the next."""

from collections.abc import Iterator

from jaxheat._checks.check import Check
from jaxheat._experiment.process import Process
from jaxheat._results.predicted import Predicted
from jaxheat._results.view import View


class NoReplicates(Check):
    code, heading = "no_replicates", "The spread between specimens is left out"

    def of_prediction(self, fit: View, process: Process, found: Predicted) -> Iterator[str]:
        if not process.description.conductivity.between_runs:
            yield (
                "The fit has no replicates, so the spread of k from one specimen to the next is left out. The "
                "intervals and any hold are for the specimen that was measured, and a slower one gets less. Fit "
                'several with between_runs = "unknown", or state it, like "3 %", in the process\'s [conductivity].'
            )
