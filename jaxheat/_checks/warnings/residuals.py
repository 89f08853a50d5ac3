"""The residuals are unlike those of readings that the fitted model makes."""

from collections.abc import Iterator, Sequence

from jaxheat._checks.warnings.check import Check
from jaxheat._experiment.description.description import Description
from jaxheat._results.caution import DOUBTFUL
from jaxheat._results.diagnostics import Diagnostic
from jaxheat._results.residuals import ResidualCheck, check_fit
from jaxheat._results.sampled import Sampled
from jaxheat._results.view import View

_MOST_NAMED = 6


class Residuals(Check):
    code, heading = "residuals", "Some residuals are unlike the model's noise"
    verdict = DOUBTFUL

    def of_fit(self, description: Description, sampled: Sampled) -> Iterator[str]:
        """A smooth wave is `misfit`'s to report."""
        return _failures([each._replace(wave=False) for each in check_fit(description, sampled)])

    def of_report(
        self, view: View, diagnostics: Sequence[Diagnostic], residuals: Sequence[ResidualCheck]
    ) -> Iterator[str]:
        return _failures(residuals)


def _failures(residuals: Sequence[ResidualCheck]) -> Iterator[str]:
    named = [f'"{c.probe.name}" in run {c.probe.run} ({", ".join(c.faults)})' for c in residuals if c.faults]
    if named:
        more = f" and {len(named) - _MOST_NAMED} more" if len(named) > _MOST_NAMED else ""
        yield (
            f"The posterior predictive check fails for {', '.join(named[:_MOST_NAMED])}{more}, so k's interval "
            "may be too narrow. Look at the residuals in the report. Remove spikes from the log. Where they are too "
            "large or too smooth, check the description, or leave out the sensor's `noise` and `correlation`, to "
            "infer them."
        )
