"""Values for what a plan leaves unknown: from its logs if it has any, or else the prior's median."""

from dataclasses import replace

import numpy as np

from jaxheat._experiment.description.description import Description
from jaxheat._experiment.description.run import Sensor
from jaxheat._inference.modes import find_modes, laplace_mode
from jaxheat._inference.posterior import Posterior
from jaxheat._model.averaging import averaged
from jaxheat._model.numpyro_model import build_model
from jaxheat._model.resolution import rough_resolution

_FEWEST_READINGS = 20  # for an estimate of the noise
_TRIMS = 4  # passes that drop outlying differences
_OUTLYING = 5.0  # times the mean absolute difference
_LEAST_NOISE = 0.005  # K; a smoother log has been filtered
_INFORMED = 0.9  # a log informs h if it brings its sd below this share of the prior's


def scatter(description: Description, column: int) -> float | None:
    """A probe's noise, σ = mean|Δ³T| √(π/2 / 20), or None if its logs are missing or too short.

    Third differences hold almost no signal, and those of white noise have variance 20 σ².
    """
    logs = [
        run.readings[description.fitted_rows(run)[:, column], column]
        for run in description.runs
        if run.readings is not None
    ]
    differences = np.abs(np.concatenate([[], *(np.diff(readings, 3) for readings in logs)]))
    if len(differences) < _FEWEST_READINGS:
        return None
    for _ in range(_TRIMS):  # the largest span a gap in the log or a corner of the signal
        differences = differences[differences <= _OUTLYING * differences.mean()]
    return max(float(differences.mean() * np.sqrt(np.pi / 2 / 20)), _LEAST_NOISE)


def with_noise(description: Description) -> Description:
    """The description with each unknown noise level taken from its log, and each unknown correlation as 0."""

    def filled_in(column: int, sensor: Sensor) -> Sensor:
        if sensor.noise.unknown and (level := scatter(description, column)):
            sensor = replace(sensor, noise=replace(sensor.noise, value=level))
        return with_unknown_correlation(sensor, 0.0)

    return replace(
        description, sensors=tuple(filled_in(column, sensor) for column, sensor in enumerate(description.sensors))
    )


def with_unknown_correlation(sensor: Sensor, seconds: float) -> Sensor:
    unknown = sensor.correlation.unknown
    return replace(sensor, correlation=replace(sensor.correlation, value=seconds)) if unknown else sensor


def heat_transfer_in_logs(description: Description) -> dict[str, float]:
    """The best-fit value of each unknown h that the logs inform, by name."""
    runs = tuple(run for run in description.runs if run.readings is not None)
    if not (names := {h.name for run in runs for h in run.coefficients.values() if h.unknown}):
        return {}
    logged = averaged(replace(description, runs=runs))
    posterior = Posterior(logged, build_model(logged, [rough_resolution(logged, run) for run in logged.runs]))
    if not (fits := find_modes(posterior)):
        return {}
    mode = laplace_mode(fits[0])
    values, sds = posterior.constrain(mode.point[None]), np.linalg.norm(mode.factor, axis=1)
    return {name: float(values[name][0]) for name in sorted(names) if sds[posterior.scalars[name]] < _INFORMED}
