"""The defaults for k itself: its prior, its slope in temperature, and the temperature that it is reported at."""

import math
from dataclasses import replace

import numpy as np

from jaxheat._experiment.description.description import Description
from jaxheat._experiment.description.material_kind import is_moist, material_kind
from jaxheat._experiment.description.run import Run
from jaxheat._experiment.description.temperature_law import Curve, Slope
from jaxheat._experiment.description.temperature_ranges import seen_temperatures
from jaxheat._experiment.materials import at_reference
from jaxheat._experiment.schema import rules
from jaxheat._experiment.tolerances.ordinary import default_normal, with_relative_sd, with_sd
from jaxheat._runtime.scalar_priors import LogNormal
from jaxheat._runtime.units import CURVATURE, TEMPERATURE_SLOPE

_STATED_K = 0.03  # the relative sd of a stated k
_STATED_SLOPE = 5e-4  # 1/K: the sd of a stated slope
_MOIST_SLOPE, _OTHER_SLOPE = (1.5e-3, 1.5e-3), (0.0, 2e-3)  # the mean and the sd, in 1/K
_CURVATURE_SD = 1e-5  # 1/K²
# Caps on the sd of the change in ln k that each term makes, from the reference temperature to the farthest one.
_MAX_SLOPE_EFFECT, _MAX_CURVATURE_EFFECT = 0.5, 0.15


def with_measured_reference(description: Description) -> Description:
    """Report k in the middle of the measured temperatures, where an error in its slope matters least.

    The initial temperature stays the reference in a pressure cycle, which swings about it, and for a stated k.
    """
    conductivity = description.conductivity
    cycled = any(run.pressure_changes for run in description.runs)
    if "at_temperature" in description.document["conductivity"] or cycled or not conductivity.atmospheric.unknown:
        return description
    middle = np.mean([_middle_temperature(description, run) for run in description.runs])
    reference = round(float(middle) - 273.15) + 273.15
    conductivity = replace(conductivity, at_temperature=reference)
    return replace(description, conductivity=conductivity, sample=at_reference(description.sample, reference))


def _middle_temperature(description: Description, run: Run) -> float:
    if run.readings is None:
        return sum(seen_temperatures(replace(description, runs=(run,)))) / 2
    readings = run.readings[description.fitted_rows(run)]
    return float(readings.min() + readings.max()) / 2 if readings.size else run.initial_temperature.value


def with_ordinary_conductivity(description: Description) -> Description:
    """Centre an unknown k on its kind of material, give a stated k its tolerance, and let k follow the temperature."""
    k = description.conductivity.atmospheric
    if k.unknown:
        kind = material_kind(description)
        k = replace(k, value=kind.typical, prior=LogNormal(math.log(kind.typical), kind.spread))
    conductivity = replace(
        description.conductivity, atmospheric=with_relative_sd(k, _STATED_K), slope=_slope(description)
    )
    return replace(description, conductivity=conductivity)


def _slope(description: Description) -> Slope | Curve:
    law, reference = description.conductivity.slope, description.conductivity.at_temperature
    if isinstance(law, Curve):
        return law
    if law and not law.gamma.defaulted:
        return replace(law, gamma=with_sd(law.gamma, _STATED_SLOPE))
    reach = max(abs(end - reference) for end in seen_temperatures(description))
    mean, sd = _MOIST_SLOPE if is_moist(description.sample, reference) else _OTHER_SLOPE
    change = default_normal("temperature_slope.change", TEMPERATURE_SLOPE, 0.0, rules.SLOPE_CHANGE.scale)
    return Slope(
        default_normal("temperature_slope", TEMPERATURE_SLOPE, mean, min(sd, _MAX_SLOPE_EFFECT / reach)),
        change if description.pressure_varies else None,
        default_normal(
            "temperature_slope.curvature", CURVATURE, 0.0, min(_CURVATURE_SD, _MAX_CURVATURE_EFFECT / reach**2)
        ),
    )
