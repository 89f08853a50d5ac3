"""The model does not pass through the readings."""

from collections.abc import Iterator

import numpy as np

from jaxheat._checks.warnings.check import Check
from jaxheat._experiment.description.description import Description, Run, Sensor
from jaxheat._results.caution import DOUBTFUL
from jaxheat._results.residuals import smooth_wave
from jaxheat._results.sampled import Sampled

_FEWEST_READINGS = 10
_MOST_MODEL_ERROR = 5e-3  # of the curves' spans
_EXCESS_NOISE = 1.5  # residuals over the stated noise
_LARGE_RESIDUALS, _SMOOTH_RESIDUALS = 0.015, 2.5  # over the probe's range, and over its scatter
_STRETCHES, _LEAST_DRIFT, _DRIFT_FACTOR = 16, 3e-4, 2.0  # the last two over the probe's range, and over the replicates'


class Misfit(Check):
    code, heading = "misfit", "The model does not explain the readings"
    verdict = DOUBTFUL

    def of_fit(self, description: Description, sampled: Sampled) -> Iterator[str]:
        """Judged on the residuals themselves, since a correlated noise model can absorb a wrong curve.

        With tolerances, the interval has already widened for a misfit, so only a large one gives cause to doubt.
        """
        runs = zip(description.runs, sampled.fitted, sampled.replicates, strict=True)
        for number, (run, fitted, replicates) in enumerate(runs, 1):
            assert run.readings is not None
            for column, (sensor, rows) in enumerate(
                zip(description.sensors, description.fitted_rows(run).T, strict=True)
            ):
                if rows.sum() < _FEWEST_READINGS:
                    continue
                curve, span = fitted.mean[rows, column], np.ptp(run.readings[rows, column])
                residuals = run.readings[rows, column] - curve
                if description.model_error:
                    against = _beyond_floor(residuals, span) * (sampled.model_error > _MOST_MODEL_ERROR)
                else:
                    against = _too_large(sensor, run, residuals, span) or _wavy(residuals, run.readings[rows, column])
                    against = against or _drifting(residuals, replicates[:, rows, column] - curve, span)
                if against:
                    yield (
                        f'The model misses the readings of "{sensor.name}" in run {number} by '
                        f"{np.sqrt(np.mean(residuals**2)):.2g} K (rms), {against}. k may be wrong by more than its "
                        "interval. Check the size, the probe's position, `heat_transfer`, `outside` and, under "
                        f"pressure, the material and the probes' `lag`.{_left_out(description)}"
                        + " Give a ± to whatever is not known exactly."
                        * description.exact
                    )


def _left_out(description: Description) -> str:
    sample = description.sample
    if sample.is_finite:
        return ""
    ends = {"cylinder": ["heat through the ends (`length`)"], "slab": ['heat through the edges (shape = "brick")']}
    parts = ends.get(sample.shape, []) + ["a holder ([wall])"] * (not description.walls)
    return f" The description leaves out {' and '.join(parts)}." if parts else ""


def _beyond_floor(residuals: np.ndarray, span: float) -> str:
    """The model's error is common to all probes, so it names those that are at least as poor as is allowed."""
    size = np.sqrt(max(np.mean(residuals**2) - np.var(np.diff(residuals)) / 2, 0.0))
    return f"which is {100 * size / span:.2g} % of their range" if size > _MOST_MODEL_ERROR / 2 * span > 0 else ""


def _too_large(sensor: Sensor, run: Run, residuals: np.ndarray, span: float) -> str:
    size, noise = np.sqrt(np.mean(residuals**2)), sensor.noise
    if noise.unknown:
        scatter = np.diff(residuals).std() / np.sqrt(2)
        poor = size > max(_LARGE_RESIDUALS * span, _SMOOTH_RESIDUALS * scatter)
        return f"far beyond their own scatter of {scatter:.2g} K" * bool(poor)
    # Few independent readings can exceed their sd by chance.
    count = min(len(residuals), 1 + run.duration / max(sensor.correlation.value, 1e-9))
    poor = size > (noise.value + 2 * noise.sd) * max(_EXCESS_NOISE, 1 + 3 / np.sqrt(2 * count))
    return f"where the stated noise is {noise.value:.2g} K" * bool(poor)


def _wavy(residuals: np.ndarray, readings: np.ndarray) -> str:
    scatter = smooth_wave(residuals, readings)
    return f"in a smooth wave far beyond their own scatter of {scatter:.2g} K" if scatter else ""


def _drifting(residuals: np.ndarray, replicated: np.ndarray, span: float) -> str:
    """Residuals can be as small as the noise, and yet stay on one side for far longer than noise would."""
    stretches = np.array_split(np.vstack([residuals, replicated]), min(_STRETCHES, len(residuals)), axis=1)
    drift, *expected = np.sqrt(np.mean([each.mean(axis=1) ** 2 for each in stretches], axis=0))
    by_chance = np.exp(np.log(expected).mean() + max(np.log(_DRIFT_FACTOR), 4 * np.log(expected).std()))
    poor = drift > max(by_chance * (1 + 2 / len(expected)), _LEAST_DRIFT * span)
    return f"with a slow drift of {drift:.2g} K where its noise would give {np.median(expected):.2g} K" * bool(poor)
