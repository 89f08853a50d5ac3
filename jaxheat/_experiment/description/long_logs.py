"""The priors on the noise of a log that is fitted as block averages."""

from dataclasses import replace

import numpy as np

from jaxheat._experiment.description.description import Description, Sensor
from jaxheat._runtime.scalar_priors import LogNormal

MOST_ROWS = 10_000
_FEWEST_READINGS = 20
_EXCESS_MEDIAN, _EXCESS_SCALE = 0.01, 4.0  # K; in quadrature with the fast noise, about the usual wide prior
_SLOW_SCALE = 1.0  # of ln τ; with the usual 2.5, a slow part that is not there would hide as an offset


def has_long_log(description: Description) -> bool:
    return any(len(run.times) > MOST_ROWS for run in description.runs)


def with_sampled_priors(description: Description) -> Description:
    """Means cannot tell a level from a correlation time, so the rows' own scatter gives the fast part."""
    if not has_long_log(description):
        return description
    sensors = (
        _with_fast_part(each, _fast_noise(description, column))
        if each.noise.unknown and each.correlation.unknown and not each.noise.least
        else each
        for column, each in enumerate(description.sensors)
    )
    return replace(description, sensors=tuple(sensors))


def _fast_noise(description: Description, column: int) -> float:
    """From second differences, where a long log has next to no signal. All runs share it, so the quietest sets it."""
    logs = [
        run.readings[description.fitted_rows(run)[:, column], column]
        for run in description.runs
        if run.readings is not None
    ]
    if max(map(len, logs)) <= MOST_ROWS // 2:
        return 0.0
    bends = [np.abs(np.diff(each, 2)) for each in logs if len(each) >= _FEWEST_READINGS]
    # The few largest are the signal's corners.
    return float(min(np.sqrt(np.mean(np.minimum(each, np.quantile(each, 0.999)) ** 2) / 6) for each in bends))


def _with_fast_part(sensor: Sensor, fast: float) -> Sensor:
    if not fast:
        return sensor
    noise = replace(
        sensor.noise, value=fast + _EXCESS_MEDIAN, prior=LogNormal(np.log(_EXCESS_MEDIAN), _EXCESS_SCALE, fast)
    )
    slow = LogNormal(np.log(sensor.correlation.value), _SLOW_SCALE)
    return replace(sensor, noise=noise, correlation=replace(sensor.correlation, prior=slow))
