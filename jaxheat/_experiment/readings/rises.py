"""A probe's column that holds the rise since the start, as many needle instruments log it."""

import re
from typing import NamedTuple

import numpy as np

from jaxheat._runtime.errors import InputError
from jaxheat._runtime.units import Unit

_NAME = re.compile(
    r"(.*[\W_])?(([Δδ∆]|delta|d)[ _-]?(t|temp\w*|θ|theta)[0-9]*|(temp\w*?)?(rise|increase|excess|anstieg)"
    r"|t ?[-−] ?t_?[0₀oi])([\W_].*)?",
    re.I,
)
_NEAR_ZERO, _FAR_KELVIN = 0.5, 3.0  # degrees of the column's own scale; from the stated start


class Baseline(NamedTuple):
    """What the experiment says that bears on one probe."""

    rise: bool | None  # the sensor's key
    start: float | None  # the sample's stated temperature
    heated: bool  # by a heater or a flux


def zero_of(name: str, values: np.ndarray, unit: Unit, baseline: Baseline, place: str) -> float:
    """The temperature in kelvin that a reading of 0 stands for. `values` are as written."""
    first = values[~np.isnan(values)][:3]
    starts_at_zero = len(first) > 0 and np.abs(first).min() < _NEAR_ZERO
    named, rise = _NAME.fullmatch(name) is not None, baseline.rise
    if rise is None and named and starts_at_zero:
        rise = True
    elif rise is None:
        may_be_true = baseline.start is not None and abs(baseline.start - unit.zero) < _FAR_KELVIN
        if named or (baseline.heated and starts_at_zero and not may_be_true):
            raise InputError(
                f"{place} {'is named like a difference' if named else 'starts at zero'}, so it may hold temperatures "
                "or their rise since the start. For a rise, add rise = true to the sensor, and state the run's "
                "`initial_temperature`. Otherwise add rise = false."
            )
    if not rise:
        return unit.zero
    if baseline.start is None:
        raise InputError(
            f"{place} holds the rise since the start, which does not say how warm the sample was. State the run's "
            '`initial_temperature`, like "25 °C". If it holds temperatures, add rise = false to the sensor.'
        )
    return baseline.start
