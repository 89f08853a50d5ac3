"""Values for what a plan leaves unknown. Logs are asked where there are any; otherwise it is the prior's median."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from jaxheat._core.errors import InputError
from jaxheat._description.description import Description, Sensor
from jaxheat._design.linear import Linear
from jaxheat._design.traces import block_sums

_FEWEST_READINGS, _TRIMS, _OUTLYING = 20, 4, 5.0
_LEAST_NOISE = 0.005  # K; a smoother log has been filtered
_MOST_PASSES = 12
_LONGEST_STEP, _SETTLED, _INFORMED = 0.5, 0.01, 0.9  # in prior standard deviations


def scatter(description: Description, column: int) -> float | None:
    """A probe's noise in its logs, from third differences, which hold next to no signal. None without a log."""
    logs = [
        run.readings[description.fitted_rows(run)[:, column], column]
        for run in description.runs
        if run.readings is not None
    ]
    differences = np.abs(np.concatenate([[], *(np.diff(each, 3) for each in logs)]))
    if len(differences) < _FEWEST_READINGS:
        return None
    for _ in range(_TRIMS):  # the largest span a gap in the log or a corner of the signal
        differences = differences[differences <= _OUTLYING * differences.mean()]
    return max(float(differences.mean() * np.sqrt(np.pi / 2 / 20)), _LEAST_NOISE)


def with_noise(description: Description) -> Description:
    """An unknown correlation is none, as in `simulate`."""

    def settled(column: int, sensor: Sensor) -> Sensor:
        if sensor.noise.unknown and (level := scatter(description, column)):
            sensor = replace(sensor, noise=replace(sensor.noise, value=level))
        return with_unknown_correlation(sensor, 0.0)

    return replace(description, sensors=tuple(settled(*each) for each in enumerate(description.sensors)))


def with_unknown_correlation(sensor: Sensor, seconds: float) -> Sensor:
    unknown = sensor.correlation.unknown
    return replace(sensor, correlation=replace(sensor.correlation, value=seconds)) if unknown else sensor


def heat_transfer_in_logs(
    description: Description, linear: Linear, linear_at: Callable[[np.ndarray], Linear]
) -> dict[str, float]:
    """Each unknown h that some log bears on, by name, from Gauss–Newton steps in which k is free too."""
    logged = {number: run for number, run in enumerate(description.runs) if run.readings is not None}
    names = {h.name for run in logged.values() for h in run.coefficients.values() if h.unknown}
    if not names:
        return {}
    means = {}
    for (number, column), trace in linear.traces.items():
        if (run := logged.get(number)) and run.readings is not None and column in run.positions:
            fitted = np.where(description.fitted_rows(run)[:, column], run.readings[:, column], 0.0)
            counts = trace.rows.counts[trace.used, column]
            weights = np.sqrt(counts) / description.sensors[column].noise.value
            means[number, column] = block_sums(fitted, trace.rows.ends)[trace.used] / counts, weights
    point = np.zeros(next(iter(linear.traces.values())).jacobian.shape[1])
    watched = [i for i, each in enumerate(linear.nuisances) if each.name in names]
    for _ in range(_MOST_PASSES):
        rows, misses = [np.eye(len(point))], [-point]
        for key, (readings, weights) in means.items():
            trace = linear.traces[key]
            rows.append(trace.means(trace.jacobian) * weights[:, None])
            misses.append((readings - trace.means(trace.curve)) * weights)
        step = np.linalg.lstsq(np.vstack(rows), np.concatenate(misses))[0]
        # The priors of h and of k's level are so wide that a whole step could leave the linear range far behind.
        longest = np.abs(step[[*watched, len(linear.nuisances)]]).max()
        point = point + step / max(longest / _LONGEST_STEP, 1.0)
        if longest < _SETTLED:
            spreads = np.linalg.norm(np.linalg.pinv(np.vstack(rows)), axis=1)
            found = ((linear.nuisances[i], point[i]) for i in watched if spreads[i] < _INFORMED)
            return {each.name: float(each.value * np.exp(each.scale * z)) for each, z in found}
        try:
            linear = linear_at(point)
        except InputError:
            break
    return {}
