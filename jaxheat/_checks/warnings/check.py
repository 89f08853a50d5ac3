"""The base class of checks. To add one, subclass `Check` in a file of its own, and list it in `CHECKS`."""

from collections.abc import Iterable
from typing import ClassVar

import numpy as np

from jaxheat._experiment.description.description import Description
from jaxheat._experiment.process.read import Process
from jaxheat._results.caution import SOUND, Caution
from jaxheat._results.predicted import Predicted
from jaxheat._results.sampled import Sampled
from jaxheat._results.view import View


class Check:
    """One kind of warning. Each `of_` method gives its messages for one job, with the cause and the remedy."""

    code: ClassVar[str]
    heading: ClassVar[str]  # in reports
    verdict: ClassVar[str] = SOUND  # the best that a fit with this warning can have

    def verdict_for(self, caution: Caution) -> str:
        return self.verdict

    def cautions_of_fit(self, description: Description, sampled: Sampled) -> Iterable[Caution]:
        return (Caution(self.code, message) for message in self.of_fit(description, sampled))

    def of_experiment(self, description: Description) -> Iterable[str]:
        """Messages that need only the experiment. By default both a fit and a design give them."""
        return ()

    def of_fit(self, description: Description, sampled: Sampled) -> Iterable[str]:
        return self.of_experiment(description)

    def of_design(self, description: Description, spread: np.ndarray, prior_spread: np.ndarray) -> Iterable[str]:
        """`spread` and `prior_spread` are the expected posterior and the prior sd of ln k, at each entry of k."""
        return self.of_experiment(description)

    def of_stored(self, view: View) -> Iterable[str]:
        """Messages about a result's present draws, which may have been changed since its summary was made."""
        return ()

    def of_prediction(self, fit: View, process: Process, predicted: Predicted) -> Iterable[str]:
        return ()
