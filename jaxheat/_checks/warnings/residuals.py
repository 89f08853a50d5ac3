"""The residuals are unlike those of readings that the fitted model makes."""

from collections.abc import Iterator

from jaxheat._checks.warnings.check import Check
from jaxheat._experiment.description.description import Description
from jaxheat._results.caution import DOUBTFUL
from jaxheat._results.residuals import check_fit
from jaxheat._results.sampled import Sampled

_MOST_NAMED = 6  # probes


class UnusualResiduals(Check):
    code, heading = "residuals", "Some residuals are unlike the model's noise"
    verdict = DOUBTFUL

    def of_fit(self, description: Description, sampled: Sampled) -> Iterator[str]:
        # The `misfit` warning reports a smooth wave.
        checks = [check._replace(wave=False) for check in check_fit(description, sampled)]
        failures = [
            f'"{check.probe.name}" in run {check.probe.run} ({", ".join(check.faults)})'
            for check in checks
            if check.faults
        ]
        if failures:
            more = f" and {len(failures) - _MOST_NAMED} more" if len(failures) > _MOST_NAMED else ""
            yield (
                f"The posterior predictive check fails for {', '.join(failures[:_MOST_NAMED])}{more}, so k's interval "
                "may be too narrow. Look at the residuals in the report. Remove spikes from the log. Where they are "
                "too large or too smooth, check the description, or leave out the sensor's `noise` and `correlation`, "
                "to infer them."
            )
