"""A probe's column that holds the rise since the start, as many needle instruments log it."""

import re
from typing import NamedTuple

import numpy as np

from jaxheat._runtime.errors import InputError
from jaxheat._runtime.units import Unit

_RISE_HEADING = re.compile(
    r"(.*[\W_])?(([Δδ∆]|delta|d)[ _-]?(t|temp\w*|θ|theta)[0-9]*|(temp\w*?)?(rise|increase|excess|anstieg)"
    r"|t ?[-−] ?t_?[0₀oi])([\W_].*)?",
    re.I,
)
_NEAR_ZERO = 0.5  # degrees of the column's own scale: a column that starts below this starts at zero
_FAR_KELVIN = 3.0  # a stated start this far from the scale's zero cannot read as zero


class Baseline(NamedTuple):
    """What the experiment says about whether one probe's column is a rise, and from what."""

    rise: bool | None  # the sensor's `rise`, if that is stated
    start: float | None  # the sample's stated temperature
    heated: bool  # by a heater or a flux


def zero_of(name: str, values: np.ndarray, unit: Unit, baseline: Baseline, place: str) -> float:
    """The temperature in kelvin that a reading of 0 stands for. `values` are as written."""
    first = values[~np.isnan(values)][:3]
    starts_at_zero = len(first) > 0 and np.abs(first).min() < _NEAR_ZERO
    named_as_rise, rise = _RISE_HEADING.fullmatch(name) is not None, baseline.rise
    if rise is None and named_as_rise and starts_at_zero:
        rise = True
    elif rise is None:
        may_be_temperature = baseline.start is not None and abs(baseline.start - unit.zero) < _FAR_KELVIN
        if named_as_rise or (baseline.heated and starts_at_zero and not may_be_temperature):
            clue = "is named like a difference" if named_as_rise else "starts at zero"
            raise InputError(
                f"{place} {clue}, so it may hold temperatures or their rise since the start. For a rise, add "
                "rise = true to the sensor, and state the run's `initial_temperature`. Otherwise add rise = false."
            )
    if not rise:
        return unit.zero
    if baseline.start is None:
        raise InputError(
            f"{place} holds the rise since the start, which does not say how warm the sample was. State the run's "
            '`initial_temperature`, like "25 °C". If it holds temperatures, add rise = false to the sensor.'
        )
    return baseline.start
