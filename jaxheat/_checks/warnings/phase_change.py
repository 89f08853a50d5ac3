"""The food may freeze or thaw, which is not modelled."""

from collections.abc import Iterator
from itertools import islice

from jaxheat._checks.warnings.check import Check
from jaxheat._experiment.description import water
from jaxheat._experiment.description.description import Description
from jaxheat._experiment.description.ranges import visited
from jaxheat._experiment.process.read import Process
from jaxheat._results.caution import DOUBTFUL
from jaxheat._results.predicted import Predicted
from jaxheat._results.view import View

_MARGIN = 1.0  # K


class PhaseChange(Check):
    code, heading = "phase_change", "The sample may have changed phase"
    verdict = DOUBTFUL

    def of_experiment(self, description: Description) -> Iterator[str]:
        if not description.prior.warns_of_ice:
            return
        for number, run in enumerate(description.runs, 1):
            temperatures, pressures = visited(description, run)
            above = temperatures - water.melting_point(pressures)
            # A sample that is not said to be water may be frozen throughout, and that is no change.
            unfrozen = description.sample.material or description.sample.composition
            if above.min() < -_MARGIN and (unfrozen or above.max() > _MARGIN):
                worst = above.argmin()
                yield (
                    f"Run {number} goes beyond water's melting line: the sample or its outside is at "
                    f"{temperatures[worst] - 273.15:.1f} °C and {max(pressures[worst], 0) / 1e6:.0f} MPa, where ice "
                    f"melts at {temperatures[worst] - above[worst] - 273.15:.1f} °C. Latent heat is not modelled, so "
                    "k is wrong if any of the sample froze or thawed. Run warmer, or end the run earlier with "
                    "`ignore_after`."
                )

    def of_prediction(self, fit: View, process: Process, found: Predicted) -> Iterator[str]:
        return islice(_in_process(process.description, found), 1)


def _in_process(description: Description, found: Predicted) -> Iterator[str]:
    """By the predicted temperatures, since a release can cool the food below both its start and its outside."""
    unfrozen = description.sample.material or description.sample.composition
    for (run, times, temperatures, _), which in zip(
        found.histories, ("The", "With the needed hold, the"), strict=False
    ):
        pressures = run.pressure.before(times)
        above = temperatures - water.melting_point(pressures)[:, None]
        if above.min() < -_MARGIN and (unfrozen or above.max() > _MARGIN):
            worst = above.min(axis=1).argmin()
            coldest = temperatures[worst].min() - 273.15
            yield (
                f"{which} process goes beyond water's melting line: after {times[worst]:.0f} s the food is at "
                f"{coldest:.1f} °C and {max(pressures[worst], 0) / 1e6:.0f} MPa, where ice melts at "
                f"{coldest - above.min():.1f} °C. Latent heat is not modelled, so the prediction is wrong if any of "
                "the food freezes or thaws. Run warmer."
            )
