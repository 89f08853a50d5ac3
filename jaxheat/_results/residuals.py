"""The posterior predictive check: do the residuals look like those of readings that the fitted model makes?"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from jaxheat._experiment.description.description import Description
from jaxheat._results.sampled import Sampled
from jaxheat._results.view import Probe, View, probes_of

STATISTICS = ("Size (rms) [K]", "Largest [K]", "Roughness")
SIZE, LARGEST, ROUGHNESS = range(3)
FEW_REPLICATES = 20  # with fewer, the margins below are squared
_FEWEST_READINGS = 10  # of a probe, to compare it with its replicates
_FEWEST_FOR_WAVE = 40  # readings, so that the Ljung–Box test has four for each lag
_LAGS = 10  # of the Ljung–Box test
_WAVE_OVER_SCATTER = 2.5  # a wave's least sd, over the readings' own scatter
_LEAST_WAVE = 1.5e-3  # a wave's least sd, over the readings' range
# A long log shows the slightest flaw, and one of many probes strays by chance. So a residual has to lie beyond
# every replicate, and also this factor from their median.
_MARGINS = np.array([1.25, 1.5, 1.25])


class ResidualCheck(NamedTuple):
    """The `STATISTICS` of one probe's residuals, beside those of its replicates."""

    probe: Probe
    observed: np.ndarray  # [statistic]
    replicated: np.ndarray | None  # [draw, statistic]
    wave: bool = False  # see `smooth_wave`
    may_be_smooth: bool = False  # the model has a slow error of its own

    @property
    def sides(self) -> np.ndarray:
        """Per statistic: 1 if it is clearly above the replicates', -1 if clearly below, else 0."""
        if self.replicated is None:
            return np.zeros(len(STATISTICS), int)
        median = np.median(self.replicated, axis=0)
        margins = _MARGINS ** (2 if len(self.replicated) < FEW_REPLICATES else 1)
        above = self.observed > np.maximum(self.replicated.max(axis=0), median * margins)
        below = self.observed < np.minimum(self.replicated.min(axis=0), median / margins)
        if self.may_be_smooth:  # the slow error is an allowance, which the readings need not use
            return above * (np.arange(len(STATISTICS)) != ROUGHNESS).astype(int)
        return above.astype(int) - below

    @property
    def faults(self) -> list[str]:
        """The outcomes that would make k's interval too narrow."""
        sides = self.sides
        outcomes = {
            "too large": sides[SIZE] > 0,
            "a spike": sides[LARGEST] > 0 >= sides[SIZE],
            "too smooth": sides[ROUGHNESS] < 0 or (self.wave and not self.may_be_smooth),
        }
        return [words for words, present in outcomes.items() if present]

    @property
    def outcome(self) -> str:
        if self.replicated is None:
            return "not checked"
        harmless = []
        if self.sides[SIZE] < 0:
            harmless.append("smaller than expected")
        if self.sides[ROUGHNESS] > 0:
            harmless.append("rougher than expected")
        return ", ".join(self.faults + harmless) or "as expected"


def check_residuals(view: View) -> Iterator[ResidualCheck]:
    """The check of each probe of a stored result."""
    for run in range(1, len(view.description.runs) + 1):
        yield from _check(
            view.probes(run), view.stored("posterior_predictive", f"run.{run}.readings"), view.description
        )


def check_fit(description: Description, sampled: Sampled) -> Iterator[ResidualCheck]:
    """The check of each probe of a fit that is not yet stored."""
    for number, (run, fitted) in enumerate(zip(description.runs, sampled.fitted, strict=True), 1):
        assert run.readings is not None
        yield from _check(
            probes_of(description, number, run.readings, fitted), sampled.replicates[number - 1], description
        )


def _check(probes: Sequence[Probe], replicates: np.ndarray | None, description: Description) -> Iterator[ResidualCheck]:
    for probe in probes:
        rows = np.isfinite(residuals := probe.residuals)
        if not rows.any():  # the fitted curve is not finite
            continue
        replicated = None
        if replicates is not None and rows.sum() >= _FEWEST_READINGS:
            of_probe = replicates[..., probe.column].reshape(-1, len(rows))
            replicated = np.array([_statistics((draw - probe.mean)[rows]) for draw in of_probe])
            replicated = replicated[np.isfinite(replicated).all(axis=1)]
        usable = replicated is not None and len(replicated) > 1
        wave = smooth_wave(residuals[rows], probe.readings[rows])
        yield ResidualCheck(
            probe, _statistics(residuals[rows]), replicated if usable else None, wave is not None, not description.exact
        )


def smooth_wave(residuals: np.ndarray, readings: np.ndarray) -> float | None:
    """The readings' own scatter if the residuals are a smooth wave far above it, and otherwise None.

    AR(1) noise has white innovations r[t] − ρ r[t−1], and a wave has not. The Ljung–Box test tells them apart.
    """
    if len(residuals) < _FEWEST_FOR_WAVE:
        return None
    # The noise from second differences, or the rounding error of the logger if that is larger.
    gaps = np.diff(np.unique(readings))
    scatter = max(np.sqrt(np.mean(np.diff(residuals, 2) ** 2) / 6), gaps.min(initial=np.ptp(readings)) / np.sqrt(12))
    if residuals.std() < max(_WAVE_OVER_SCATTER * scatter, _LEAST_WAVE * np.ptp(readings)):
        return None
    centred = residuals - residuals.mean()
    innovations = centred[1:] - centred[:-1] * (centred[1:] @ centred[:-1]) / (centred[:-1] @ centred[:-1])
    lags = np.arange(1, min(_LAGS, len(innovations) // 4) + 1)
    correlations = np.array([innovations[lag:] @ innovations[:-lag] for lag in lags]) / (innovations @ innovations)
    ljung_box = len(innovations) * (len(innovations) + 2) * np.sum(correlations**2 / (len(innovations) - lags))
    # Wilson and Hilferty's quantile of χ², at a chance of 3e-5.
    critical_value = len(lags) * (1 - 2 / (9 * len(lags)) + 4 * np.sqrt(2 / (9 * len(lags)))) ** 3
    return float(scatter) if ljung_box > critical_value else None


def _statistics(residuals: np.ndarray) -> np.ndarray:
    """The rms, the largest magnitude, and the roughness rms(Δr) / (√2 rms(r)), which is 1 for white noise."""
    size = np.sqrt(np.mean(residuals**2))
    steps = np.sqrt(np.mean(np.diff(residuals) ** 2) / 2) if len(residuals) > 1 else np.nan
    return np.array([size, np.abs(residuals).max(), steps / size if size > 0 else 1.0])
