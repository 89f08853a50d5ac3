"""A description as typed → that of an ordinary rig, in which nothing is grossly wrong and nothing is exact.

The table in docs/tolerances.md gives each number in this folder, with its reason.
"""

from dataclasses import replace

from jaxheat._experiment.description.description import LEAST_MODEL_ERROR, Description
from jaxheat._experiment.tolerances.body import with_body_tolerances
from jaxheat._experiment.tolerances.conductivity import with_measured_reference, with_ordinary_conductivity
from jaxheat._experiment.tolerances.drives import with_drive_tolerances
from jaxheat._experiment.tolerances.probes import with_probe_tolerances


def with_tolerances(typed: Description) -> Description:
    """Of an experiment."""
    if typed.exact:
        return typed
    ordinary = with_process_tolerances(with_measured_reference(typed))
    return replace(with_ordinary_conductivity(with_probe_tolerances(ordinary)), model_error=LEAST_MODEL_ERROR)


def with_process_tolerances(typed: Description) -> Description:
    """Of the food and what it undergoes. A process has no probes to err, and its k is the fit's."""
    return typed if typed.exact else with_drive_tolerances(with_body_tolerances(typed))
