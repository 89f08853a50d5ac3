"""A prediction knows nothing of how one specimen differs from the next."""

from collections.abc import Iterator

from jaxheat._checks.warnings.check import Check
from jaxheat._experiment.process.read import Process
from jaxheat._results.hold_text import percent
from jaxheat._results.predicted import Predicted
from jaxheat._results.view import View


class NoReplicates(Check):
    code, heading = "no_replicates", "The spread between specimens was not measured"

    def of_prediction(self, fit: View, process: Process, predicted: Predicted) -> Iterator[str]:
        remedy = 'Fit several with between_runs = "unknown", or state it, like "3 %", in the process\'s [conductivity].'
        if process.assumed_spread:
            yield (
                "The fit has no replicates, so the intervals are for the specimen that was measured. The lower bound "
                "and any hold allow for an ordinary spread of k between specimens, of "
                f"{percent(process.assumed_spread)}. Yours may be wider. {remedy}"
            )
        elif not process.description.conductivity.between_runs:
            yield (
                "The fit has no replicates, and the process allows for no spread between specimens. The intervals and "
                f"any hold are for the specimen that was measured, and a slower one gets less. {remedy}"
            )
