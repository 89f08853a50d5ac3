"""What a check gives. To add one, subclass `Check` in a file of its own, and list it in `CHECKS`."""

from collections.abc import Iterable, Sequence
from typing import ClassVar

import numpy as np

from jaxheat._experiment.description.description import Description
from jaxheat._experiment.process.read import Process
from jaxheat._results.caution import SOUND, Caution
from jaxheat._results.diagnostics import Diagnostic
from jaxheat._results.predicted import Predicted
from jaxheat._results.residuals import ResidualCheck
from jaxheat._results.sampled import Sampled
from jaxheat._results.view import View


class Check:
    """One kind of warning. Each method gives its messages at one moment, with the cause and the remedy."""

    code: ClassVar[str]
    heading: ClassVar[str]  # in reports
    verdict: ClassVar[str] = SOUND  # the best that a fit with this warning can have

    def verdict_for(self, caution: Caution) -> str:
        return self.verdict

    def cautions_of_fit(self, description: Description, sampled: Sampled) -> Iterable[Caution]:
        return (Caution(self.code, message) for message in self.of_fit(description, sampled))

    def of_experiment(self, description: Description) -> Iterable[str]:
        """What the runs alone show. A fit and a design both ask."""
        return ()

    def of_fit(self, description: Description, sampled: Sampled) -> Iterable[str]:
        return self.of_experiment(description)

    def of_design(self, description: Description, spread: np.ndarray, prior_spread: np.ndarray) -> Iterable[str]:
        """The spreads are of ln k, at each entry."""
        return self.of_experiment(description)

    def of_stored(self, view: View) -> Iterable[str]:
        """What a result's draws show at a glance, whatever its summary says."""
        return ()

    def of_report(
        self, view: View, diagnostics: Sequence[Diagnostic], residuals: Sequence[ResidualCheck]
    ) -> Iterable[str]:
        """For a stored result from before fits made this check, or one that was cut since."""
        return self.of_stored(view)

    def of_prediction(self, fit: View, process: Process, found: Predicted) -> Iterable[str]:
        return ()
