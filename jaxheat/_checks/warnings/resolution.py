"""The solver's own error is too large."""

from collections.abc import Iterator

from jaxheat._checks.warnings.check import Check
from jaxheat._experiment.description.description import ACCURACY, Description
from jaxheat._experiment.process.read import Process
from jaxheat._results.caution import DOUBTFUL
from jaxheat._results.predicted import Predicted
from jaxheat._results.sampled import Sampled
from jaxheat._results.view import View

_MAX_PREDICTION_ERROR = 0.01  # relative to the F value, or to the temperature span


class TooCoarse(Check):
    code, heading = "resolution", "The solver is too coarse"
    verdict = DOUBTFUL

    def of_fit(self, description: Description, sampled: Sampled) -> Iterator[str]:
        return resolution_messages(sampled.numerical_error)

    def of_prediction(self, fit: View, process: Process, predicted: Predicted) -> Iterator[str]:
        if (error := max(history.numerical_error for history in predicted.histories)) > _MAX_PREDICTION_ERROR:
            yield (
                f"The solver's own error is about {100 * error:.2g} % of the F value or of the temperature span. "
                "Raise or remove what [numerics] states; if it states nothing, give `modes` (or `elements`) "
                "and `steps`."
            )


def resolution_messages(error: float) -> Iterator[str]:
    if error > ACCURACY:
        yield (
            f"The solver's own error is about {error:.1e} of the temperature span, where 1e-4 is the aim. "
            "Raise or remove what [numerics] states; if it states nothing, give more `modes` (or "
            "`elements`) and `steps`."
        )
