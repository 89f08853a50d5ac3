"""Where a drive stays level, judged from its values alone, so that a noisy log serves as well as a typed table."""

from typing import NamedTuple

import numpy as np

from jaxheat._experiment.description.description import Description
from jaxheat._experiment.description.drive import TRANSDUCER_NOISE, Drive

_SAMPLES = 2001
_KELVIN, _NEAR_KELVIN = 0.5, 5.0  # below its level, where a retort is still at it, and where it may be in a dip
LAST_SHARE = 0.05  # of a hold: the stretch whose level counts as that of its end
_LEAST_HELD, _SAG = 0.04, 0.02  # of a run; of its peak pressure


class Plateau(NamedTuple):
    """From when a retort first reaches its level, to when it last leaves it."""

    start: float
    end: float
    level: float
    last_level: float
    dip: float | None  # the lowest value on the way, if that is below the level
    cut_off: bool  # the run ends before any cooling


def hottest_plateau(outside: Drive, duration: float) -> Plateau:
    even = np.linspace(0, duration, _SAMPLES)
    times, sampled = np.union1d(even, outside.knots[0].clip(0, duration)), outside.at(even)
    level = float(np.median(sampled[sampled >= np.quantile(sampled, 0.98) - _NEAR_KELVIN]))
    start = float(times[outside.at(times) >= level - _KELVIN][0])
    values = np.where(times > start, outside.before(times), outside.at(times))
    cut_off = bool(values[-1] >= level - _NEAR_KELVIN)
    end = duration if cut_off else float(times[values >= level - _KELVIN][-1])
    last = float(np.median(outside.before(np.linspace(end - LAST_SHARE * (end - start), end, 41))))
    lowest = float(values[(times >= start) & (times <= end)].min())
    sunk = cut_off and values[-1] < last - _KELVIN
    dip = lowest if lowest < level - 2 * _KELVIN else None
    return Plateau(start, end, level, float(values[-1]) if sunk else last, dip, cut_off)


def held_pressures(description: Description) -> list[float]:
    """Those at which some run stayed for a while. The readings fix k best there."""
    found: list[float] = []
    for run in description.runs:
        pressures = run.pressure.at(np.linspace(0, run.duration, _SAMPLES))
        tolerance = max(_SAG * pressures.max(), TRANSDUCER_NOISE)
        for stretch in np.lib.stride_tricks.sliding_window_view(pressures, int(_LEAST_HELD * _SAMPLES))[::10]:
            level = float(np.median(stretch))
            if np.ptp(stretch) < tolerance / 2 and all(abs(level - each) > 2 * tolerance for each in found):
                found.append(level)
    return sorted(found)
