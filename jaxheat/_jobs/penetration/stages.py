"""The stages of a retort's cycle, from its own temperature: steam on, the hold, and the cooling."""

from typing import NamedTuple

import numpy as np

from jaxheat._experiment.description.drive import Drive
from jaxheat._experiment.description.plateaus import hottest_plateau

_SAMPLES = 2001  # even times at which the outside is read
_MOST_OF_THE_WAY = 0.6  # of the rise: steam came on before the outside last passed this
_WINDOW = 0.1  # of the come-up's time, over which its rate is measured
_IDLE = 0.1  # of the fastest rate: a slower retort is idle
_NEAR_KELVIN = 5.0  # the margin by which the outside has cooled, or is back at its hold
_STEADY_KELVIN = 2.0  # how far steady cooling water may wander


class HeatingStage(NamedTuple):
    steam_on: float
    reached: float  # the end of the come-up
    steam_off: float
    level: float  # the hold's temperature
    cut_off: bool  # the log ends before any cooling
    end: float  # of the log, or of its first cycle


class CoolingStage(NamedTuple):
    first: float  # the times between which the water is steady
    last: float
    level: float  # its temperature


def heating_stage(outside: Drive, duration: float) -> HeatingStage:
    """The come-up and the hold of the log's first cycle."""
    hold, times = hottest_plateau(outside, duration), np.linspace(0, duration, _SAMPLES)
    values = outside.at(times)
    cold = times[(times > hold.start) & (times < hold.end) & (values < (hold.level + values.min()) / 2 - _NEAR_KELVIN)]
    if len(cold):
        again = times[(times > cold[0]) & (values > hold.level - _NEAR_KELVIN)].min(initial=hold.end)
        duration = float(cold[cold < again][-1])
        hold = hottest_plateau(outside, duration)
    return HeatingStage(
        _steam_on(outside, hold.start, hold.level), hold.start, hold.end, hold.level, hold.cut_off, duration
    )


def _steam_on(outside: Drive, reached: float, level: float) -> float:
    """When the outside was last idle before its rise. The logger may have started long before."""
    times = np.linspace(0, reached, _SAMPLES)
    values = outside.before(times)
    below = times[values < values.min() + _MOST_OF_THE_WAY * (level - values.min())]
    if not len(below) or below[-1] >= times[-2]:
        return reached
    window, times = _WINDOW * (reached - below[-1]) / (1 - _MOST_OF_THE_WAY), times[times <= below[-1]]
    rises = outside.at(times) - outside.at((times - window).clip(0))
    return float(max(times[rises <= _IDLE * rises.max()][-1] - _IDLE * window, 0.0))


def cooling_stage(outside: Drive, first: float, last: float, times: np.ndarray, readings: np.ndarray) -> CoolingStage:
    """The steady stretch in which the food cools most. The log may go on after the cans have left the water."""
    moments = np.linspace(first, last, _SAMPLES)
    values, food = outside.at(moments), np.interp(moments, times, readings)

    def stretch(middle: int) -> slice:
        apart = np.flatnonzero(np.abs(values - values[middle]) > _STEADY_KELVIN)
        return slice(apart[apart < middle].max(initial=-1) + 1, apart[apart > middle].min(initial=_SAMPLES))

    best = max(map(stretch, range(0, _SAMPLES, 20)), key=lambda rows: (food[rows][0] - food[rows][-1], rows.stop))
    best = stretch(best.start + int(np.abs(values[best] - np.median(values[best])).argmin()))
    return CoolingStage(float(moments[best][0]), float(moments[best][-1]), float(np.median(values[best])))
