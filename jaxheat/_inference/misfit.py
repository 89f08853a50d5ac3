"""How far the readings stay from a model's curves, beyond what their own scatter explains."""

from collections.abc import Sequence
from typing import NamedTuple

import jax
import numpy as np

from jaxheat._experiment.readings.denoise import robust_sd
from jaxheat._model.numpyro_model import Model

STRETCHES = 24  # of each curve. Means over them keep a slow misfit, and average the scatter away
_BY_CHANCE = 2.0  # sds of the χ² that scatter alone would give


class SlowMisfit(NamedTuple):
    """The root mean square of the residuals' means over `STRETCHES` of each probe's curve, in two units."""

    share: float  # over the curves' spans
    over_scatter: float  # over the scatter of single readings


def slow_misfit(model: Model, curves: Sequence[np.ndarray]) -> SlowMisfit:
    """√(Σ (m² − s²)/Σ unit²), for each stretch's mean residual m, whose standard error s is raised to allow for chance.

    `curves` are per run, as [1, row, probe].
    """
    means, errors, spans, scatters = [], [], [], []
    for run, solved in zip(model.runs, curves, strict=True):
        for column, probe in enumerate(jax.device_get(run.probes)):
            real, (rows, taps) = probe.when.real > 0, probe.means
            residuals = (probe.readings - np.sum(solved[0, rows, column] * taps, axis=0))[real]
            if len(residuals) < 4:
                continue
            scatter = max(robust_sd(np.diff(residuals, 2)) / np.sqrt(6), 1e-4)
            weights = 1 / (scatter**2 + probe.white[real] ** 2)
            firsts = np.unique(np.arange(STRETCHES) * len(residuals) // STRETCHES)
            totals = np.add.reduceat(weights, firsts)
            usable = totals > 0.1 * totals.max()  # not those whose readings the log leaves unresolved
            means.append((np.add.reduceat(weights * residuals, firsts) / totals)[usable])
            errors.append(totals[usable] ** -0.5)
            spans.append(np.full(usable.sum(), max(np.ptp(probe.readings), scatter)))
            scatters.append(np.full(usable.sum(), scatter * np.sqrt(probe.when.counts.max())))
    if not means:
        return SlowMisfit(0.0, 0.0)
    mean, error, span, scatter = map(np.concatenate, (means, errors, spans, scatters))
    excess = mean**2 - error**2 * (1 + _BY_CHANCE * np.sqrt(2 / len(mean)))
    return SlowMisfit(*(float(np.sqrt(max(excess.sum(), 0.0) / np.sum(unit**2))) for unit in (span, scatter)))
