"""The model does not pass through the readings."""

from collections.abc import Iterator

import numpy as np

from jaxheat._checks.warnings.check import Check
from jaxheat._experiment.description.description import Description
from jaxheat._experiment.description.run import Run, Sensor
from jaxheat._results.caution import DOUBTFUL
from jaxheat._results.residuals import smooth_wave
from jaxheat._results.sampled import Sampled

_FEWEST_READINGS = 10  # of a probe, for it to be judged
_MOST_MODEL_ERROR = 5e-3  # over the curves' spans
_EXCESS_NOISE = 1.5  # the residuals' rms over the stated noise
_LARGE_RESIDUALS = 0.015  # their rms over the probe's range
_SMOOTH_RESIDUALS = 2.5  # their rms over the scatter from one reading to the next
_STRETCHES = 16  # of a run. The drift is the rms of the mean residual in each
_LEAST_DRIFT = 3e-4  # over the probe's range
_DRIFT_FACTOR = 2.0  # over the drift of the replicated readings


class PoorFit(Check):
    code, heading = "misfit", "The model does not explain the readings"
    verdict = DOUBTFUL

    def of_fit(self, description: Description, sampled: Sampled) -> Iterator[str]:
        """Judge the raw residuals, since a correlated noise model can absorb a wrong curve.

        With tolerances, the interval has already widened for a misfit, so only a large one gives cause to doubt.
        """
        runs = zip(description.runs, sampled.fitted, sampled.replicates, strict=True)
        for number, (run, fitted, replicates) in enumerate(runs, 1):
            assert run.readings is not None
            fitted_rows = description.fitted_rows(run).T
            for column, (sensor, rows) in enumerate(zip(description.sensors, fitted_rows, strict=True)):
                if rows.sum() < _FEWEST_READINGS:
                    continue
                readings, curve = run.readings[rows, column], fitted.mean[rows, column]
                residuals, span = readings - curve, np.ptp(readings)
                if description.model_error:
                    fault = _beyond_model_error(residuals, span) if sampled.model_error > _MOST_MODEL_ERROR else ""
                else:
                    fault = (
                        _too_large(sensor, run, residuals, span)
                        or _wavy(residuals, readings)
                        or _drifting(residuals, replicates[:, rows, column] - curve, span)
                    )
                if fault:
                    add_tolerances = " Give a ± to whatever is not known exactly." if description.exact else ""
                    yield (
                        f'The model misses the readings of "{sensor.name}" in run {number} by '
                        f"{np.sqrt(np.mean(residuals**2)):.2g} K (rms), {fault}. k may be wrong by more than its "
                        "interval. Check the size, the probe's position, `heat_transfer`, `outside` and, under "
                        f"pressure, the material and the probes' `lag`.{_left_out(description)}{add_tolerances}"
                    )


def _left_out(description: Description) -> str:
    sample = description.sample
    if sample.is_finite:
        return ""
    ends = {"cylinder": ["heat through the ends (`length`)"], "slab": ['heat through the edges (shape = "brick")']}
    parts = ends.get(sample.shape, [])
    if not description.walls:
        parts.append("a holder ([wall])")
    return f" The description leaves out {' and '.join(parts)}." if parts else ""


def _beyond_model_error(residuals: np.ndarray, span: float) -> str:
    """The misfit in words, if this probe's is large. All probes share one model error, so this picks which to name."""
    rms = np.sqrt(max(np.mean(residuals**2) - np.var(np.diff(residuals)) / 2, 0.0))
    return f"which is {100 * rms / span:.2g} % of their range" if rms > _MOST_MODEL_ERROR / 2 * span > 0 else ""


def _too_large(sensor: Sensor, run: Run, residuals: np.ndarray, span: float) -> str:
    rms, noise = np.sqrt(np.mean(residuals**2)), sensor.noise
    if noise.unknown:
        scatter = np.diff(residuals).std() / np.sqrt(2)
        poor = rms > max(_LARGE_RESIDUALS * span, _SMOOTH_RESIDUALS * scatter)
        return f"far beyond their own scatter of {scatter:.2g} K" if poor else ""
    # Few independent readings can exceed their sd by chance.
    count = min(len(residuals), 1 + run.duration / max(sensor.correlation.value, 1e-9))
    poor = rms > (noise.value + 2 * noise.sd) * max(_EXCESS_NOISE, 1 + 3 / np.sqrt(2 * count))
    return f"where the stated noise is {noise.value:.2g} K" if poor else ""


def _wavy(residuals: np.ndarray, readings: np.ndarray) -> str:
    scatter = smooth_wave(residuals, readings)
    return f"in a smooth wave far beyond their own scatter of {scatter:.2g} K" if scatter else ""


def _drifting(residuals: np.ndarray, replicated: np.ndarray, span: float) -> str:
    """Residuals can be as small as the noise, and yet stay on one side for far longer than noise would."""
    stretches = np.array_split(np.vstack([residuals, replicated]), min(_STRETCHES, len(residuals)), axis=1)
    drift, *expected = np.sqrt(np.mean([stretch.mean(axis=1) ** 2 for stretch in stretches], axis=0))
    by_chance = np.exp(np.log(expected).mean() + max(np.log(_DRIFT_FACTOR), 4 * np.log(expected).std()))
    poor = drift > max(by_chance * (1 + 2 / len(expected)), _LEAST_DRIFT * span)
    return f"with a slow drift of {drift:.2g} K where its noise would give {np.median(expected):.2g} K" if poor else ""
