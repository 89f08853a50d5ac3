"""The default priors that a result was fitted with, if it does not store its own.

These numbers are frozen: never change one, and never take one from `schema/rules.py`, whose defaults may change.
"""

import math
import re
from dataclasses import replace

import numpy as np

from jaxheat._experiment.description.description import Description
from jaxheat._experiment.description.long_logs import with_long_log_priors
from jaxheat._experiment.description.run import Run
from jaxheat._experiment.materials import from_composition
from jaxheat._runtime.quantity import Quantity, map_quantities
from jaxheat._runtime.scalar_priors import LogNormal, Normal, Uniform

# What "unknown" meant: the median and the scale, by a pattern for the name without its run or its row of a table.
_LOGNORMAL = {
    r"k": (0.5, 1.5),
    r"heat_transfer": (200.0, 2.0),
    r"radius|thickness|length|size": (0.02, 1.0),
    r"density": (1000.0, 0.5),
    r"specific_heat": (3000.0, 0.5),
    r"(wall\.)?expansion": (4e-4, 1.0),
    r"(wall\.)?compression_heating": (3.5e-8, 0.7),
    r"wall\.thickness": (1e-3, 1.0),
    r"wall\.conductivity": (1.0, 2.0),
    r"wall\.density": (2000.0, 0.8),
    r"wall\.specific_heat": (1000.0, 0.6),
    r".*\.noise": (0.1, 2.0),
    r".*\.correlation": (10.0, 2.5),
    r".*\.lag": (2.0, 1.0),
}
_NORMAL = {
    r"temperature_slope": (0.0, 4e-3),
    r"temperature_slope\.change": (0.0, 1e-3),
    r"temperature_slope\.curvature": (0.0, 2e-5),
    r"outside": (300.0, 50.0),
    r"pressure": (300e6, 300e6),
    r"pressure\.offset": (0.0, 10e6),
    r".*\.offset": (0.0, 5.0),
    r"(.*\.)?shift": (0.0, 30.0),
}
_HEATING_FACTOR_SCALES = (0.6, 0.3, 0.12, 0.06, 0.03)  # the sds of a heating curve's terms
_OUTSIDE_OFFSET = 0.5  # K: the sd of a logged outside temperature's offset
_LEAST_INITIAL_SD = 5.0  # K: of an unknown initial temperature


def with_priors(description: Description) -> Description:
    """The description with these defaults in place of the current ones."""
    sample, overrides = description.sample, dict[str, Quantity]()
    if sample.composition:
        overrides |= {
            quantity.name: quantity for quantity in from_composition(sample.composition, sample.reference, False)
        }
    if sample.heating_curve:
        for term, scale in zip(sample.heating_curve.terms, _HEATING_FACTOR_SCALES, strict=False):
            overrides[term.name] = replace(term, prior=Normal(0.0, scale))
    for run in description.runs:
        if (logged := run.drives["outside"].logged) and logged.offset.defaulted:
            overrides[logged.offset.name] = replace(
                logged.offset, sd=_OUTSIDE_OFFSET, prior=Normal(0.0, _OUTSIDE_OFFSET)
            )
        for quantity in (run.initial_temperature, *run.initial_profile) if run.initial_temperature.unknown else ():
            overrides[quantity.name] = replace(quantity, prior=Normal(quantity.value, _initial_sd(description, run)))
    return with_long_log_priors(
        map_quantities(lambda quantity: overrides.get(quantity.name) or _with_wide_prior(quantity), description)
    )


def _initial_sd(description: Description, run: Run) -> float:
    if not run.ignore_before or run.readings is None:
        return _LEAST_INITIAL_SD
    seen = np.append(run.readings[description.fitted_rows(run)], run.drives["outside"].during(run.duration))
    return max(float(np.abs(seen - run.initial_temperature.value).max()), _LEAST_INITIAL_SD)


def _with_wide_prior(quantity: Quantity) -> Quantity:
    if not quantity.unknown:
        return quantity
    name = re.sub(r"^run\.\d+\.|\.\d+$", "", quantity.name)
    for pattern, (median, scale) in (_LOGNORMAL | _NORMAL).items():
        if re.fullmatch(pattern, name, re.S):
            prior = LogNormal(math.log(median), scale) if pattern in _LOGNORMAL else Normal(median, scale)
            return replace(quantity, value=median, prior=prior)
    return replace(quantity, prior=Uniform())  # a position
