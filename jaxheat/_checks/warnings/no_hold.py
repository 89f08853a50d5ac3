"""A target was given, and the schedule has nothing to lengthen."""

from collections.abc import Iterator

from jaxheat._checks.warnings.check import Check
from jaxheat._experiment.process.read import Process
from jaxheat._results.hold_text import hold_sentence
from jaxheat._results.predicted import Predicted
from jaxheat._results.view import View


class NoHold(Check):
    code, heading = "no_hold", "The schedule has no hold"

    def of_prediction(self, fit: View, process: Process, predicted: Predicted) -> Iterator[str]:
        if predicted.hold and predicted.hold["status"] == self.code:
            yield hold_sentence(predicted.hold, process.description.record.units)
