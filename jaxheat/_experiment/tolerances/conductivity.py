"""What is ordinary of k itself: its prior, its slope in temperature, and the temperature that it is reported at."""

import math
from dataclasses import replace

import numpy as np

from jaxheat._experiment.description.description import Description, Run
from jaxheat._experiment.description.material_kind import is_moist, material_kind
from jaxheat._experiment.description.ranges import seen_temperatures
from jaxheat._experiment.description.temperature_law import Curve, Slope
from jaxheat._experiment.materials import at_reference
from jaxheat._experiment.tolerances.ordinary import left_out, within, within_share
from jaxheat._runtime.scalar_priors import LogNormal
from jaxheat._runtime.units import CURVATURE, TEMPERATURE_SLOPE

_STATED_K, _STATED_SLOPE = 0.03, 5e-4
_MOIST_SLOPE, _OTHER_SLOPE = (1.5e-3, 1.5e-3), (0.0, 2e-3)  # the mean and the sd, in 1/K
_CHANGE, _CURVATURE = 1e-3, 1e-5
_STEEPEST, _MOST_BENT = 0.5, 0.15  # the sds of ln k's change by each term, from the middle of the range to its end


def with_measured_reference(description: Description) -> Description:
    """k is reported in the middle of the temperatures that measured it, where an error in its slope matters least.

    A pressure cycle swings about its start already. A stated k is that at the start.
    """
    conductivity = description.conductivity
    cycled = any(run.pressure_changes for run in description.runs)
    if "at_temperature" in description.document["conductivity"] or cycled or not conductivity.atmospheric.unknown:
        return description
    middle = np.mean([_middle(description, run) for run in description.runs])
    reference = round(float(middle) - 273.15) + 273.15
    conductivity = replace(conductivity, at_temperature=reference)
    return replace(description, conductivity=conductivity, sample=at_reference(description.sample, reference))


def _middle(description: Description, run: Run) -> float:
    if run.readings is None:
        return sum(seen_temperatures(replace(description, runs=(run,)))) / 2
    readings = run.readings[description.fitted_rows(run)]
    return float(readings.min() + readings.max()) / 2 if readings.size else run.initial_temperature.value


def with_ordinary_conductivity(description: Description) -> Description:
    k = description.conductivity.atmospheric
    if k.unknown:
        kind = material_kind(description)
        k = replace(k, value=kind.typical, prior=LogNormal(math.log(kind.typical), kind.spread))
    conductivity = replace(description.conductivity, atmospheric=within_share(k, _STATED_K), slope=_slope(description))
    return replace(description, conductivity=conductivity)


def _slope(description: Description) -> Slope | Curve:
    law, reference = description.conductivity.slope, description.conductivity.at_temperature
    if isinstance(law, Curve):
        return law
    if law and not law.gamma.defaulted:
        return replace(law, gamma=within(law.gamma, _STATED_SLOPE))
    reach = max(abs(end - reference) for end in seen_temperatures(description))
    mean, sd = _MOIST_SLOPE if is_moist(description.sample, reference) else _OTHER_SLOPE
    change = left_out("temperature_slope.change", TEMPERATURE_SLOPE, 0.0, _CHANGE)
    return Slope(
        left_out("temperature_slope", TEMPERATURE_SLOPE, mean, min(sd, _STEEPEST / reach)),
        change if description.pressure_varies else None,
        left_out("temperature_slope.curvature", CURVATURE, 0.0, min(_CURVATURE, _MOST_BENT / reach**2)),
    )
