"""The priors on the noise of a log that is fitted as block averages."""

from dataclasses import replace

import numpy as np

from jaxheat._experiment.description.description import Description
from jaxheat._experiment.description.run import Sensor
from jaxheat._runtime.scalar_priors import LogNormal

MOST_ROWS = 10_000  # a longer log is fitted as block averages
_FEWEST_READINGS = 20  # from which to estimate the noise
# The lognormal prior on the noise's excess over its white part. In quadrature, it is about the usual wide prior.
_EXCESS_MEDIAN = 0.01  # K
_EXCESS_SCALE = 4.0
_CORRELATION_SCALE = 1.0  # sd of ln τ; with the usual 2.5, correlated noise that is not there would hide as an offset


def has_long_log(description: Description) -> bool:
    return any(len(run.times) > MOST_ROWS for run in description.runs)


def with_long_log_priors(description: Description) -> Description:
    """The description with each unknown noise bounded below by the white noise in a long log's rows.

    Block means alone cannot tell the noise's level from its correlation time.
    """
    if not has_long_log(description):
        return description
    sensors = (
        _with_white_part(sensor, _white_noise(description, column))
        if sensor.noise.unknown and sensor.correlation.unknown and not sensor.noise.least
        else sensor
        for column, sensor in enumerate(description.sensors)
    )
    return replace(description, sensors=tuple(sensors))


def _white_noise(description: Description, column: int) -> float:
    """sd = √(mean(d²)/6) of the second differences d, in which a long log has next to no signal.

    All runs share a sensor's noise, so the quietest sets it. It is 0 if the sensor has no long log.
    """
    logs = [
        run.readings[description.fitted_rows(run)[:, column], column]
        for run in description.runs
        if run.readings is not None
    ]
    if max(map(len, logs)) <= MOST_ROWS // 2:
        return 0.0
    differences = [np.abs(np.diff(readings, 2)) for readings in logs if len(readings) >= _FEWEST_READINGS]
    # The few largest are the signal's corners, so they are clipped.
    return float(min(np.sqrt(np.mean(np.minimum(d, np.quantile(d, 0.999)) ** 2) / 6) for d in differences))


def _with_white_part(sensor: Sensor, white_sd: float) -> Sensor:
    if not white_sd:
        return sensor
    noise = replace(
        sensor.noise, value=white_sd + _EXCESS_MEDIAN, prior=LogNormal(np.log(_EXCESS_MEDIAN), _EXCESS_SCALE, white_sd)
    )
    correlation_prior = LogNormal(np.log(sensor.correlation.value), _CORRELATION_SCALE)
    return replace(sensor, noise=noise, correlation=replace(sensor.correlation, prior=correlation_prior))
