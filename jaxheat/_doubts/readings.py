"""The readings that rivals are weighed on, as one vector, and the noise that they can be seen to have."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from jaxheat._description.description import Description

_MOST_POINTS, _PER_PROBE = 6000, (64, 300)  # more readings are averaged, which loses nothing of a slow misfit
_STRETCHES = 16
_SOLVER_ERROR = 1e-4  # of a probe's span. No noise is taken as less, or that error would pass for a cause
_LONGEST_MEMORY = 0.995
_PRIOR_READINGS = 2  # that the scatter counts as, so that a short log cannot seem free of noise


class Noise(NamedTuple):
    """Per point: the share of the residual before it that carries over, and the sd of the rest."""

    carried: np.ndarray
    fresh: np.ndarray

    def whiten(self, residuals: np.ndarray) -> np.ndarray:
        """Along the last axis."""
        return (residuals - self.carried * np.roll(residuals, 1, axis=-1)) / self.fresh

    def log_likelihood(self, residuals: np.ndarray) -> float:
        return float(-np.sum(self.whiten(residuals) ** 2) / 2 - np.log(self.fresh).sum())


class _Series(NamedTuple):
    """One probe in one run. A point is the sum of some readings over the root of their number."""

    run: int
    probe: int
    rows: np.ndarray  # [tap, reading]
    weights: np.ndarray
    firsts: np.ndarray  # of each point's readings

    def of(self, curves: np.ndarray) -> np.ndarray:
        return np.add.reduceat((curves[:, self.rows, self.probe] * self.weights).sum(axis=1), self.firsts, axis=1)


class Readings:
    def __init__(self, description: Description) -> None:
        count = sum(len(run.positions) for run in description.runs)
        most, self._series, observed, spans = int(np.clip(_MOST_POINTS // count, *_PER_PROBE)), [], [], []
        for number, run in enumerate(description.runs):
            assert run.readings is not None
            for probe, column in enumerate(run.positions):
                if run.blocks:
                    rows, weights, means, counts, *_ = run.blocks[column]
                else:
                    rows = np.flatnonzero(description.fitted_rows(run)[:, column])[None]
                    weights, means, counts = np.ones(rows.shape), run.readings[rows[0], column], np.ones(rows.size)
                if len(means):
                    firsts = np.arange(0, len(means), -(-len(means) // most))
                    totals = np.add.reduceat(counts, firsts)
                    shares = counts / np.sqrt(totals).repeat(np.diff(firsts, append=len(means)))
                    self._series.append(_Series(number, probe, rows, weights * shares, firsts))
                    observed.append(np.add.reduceat(means * shares, firsts))
                    spans.append(max(np.ptp(means), 1e-2) * np.sqrt(totals.mean()))
        self.observed, self._spans = np.concatenate(observed), np.array(spans)
        self._counts = np.array([len(each) for each in observed])
        self.runs = np.repeat([each.run for each in self._series], self._counts)
        self._firsts = np.cumsum(self._counts) - self._counts
        self._onward = ~np.isin(np.arange(len(self.observed)), self._firsts)
        within = [np.unique(np.arange(_STRETCHES) * count // _STRETCHES) for count in self._counts]
        self._stretches = np.concatenate([first + each for first, each in zip(self._firsts, within, strict=True)])

    def of(self, curves: Sequence[np.ndarray]) -> np.ndarray:
        """From each run's curves [point, row, probe], to [point, reading]."""
        return np.hstack([each.of(curves[each.run]) for each in self._series])

    def scatter(self, residuals: np.ndarray) -> Noise:
        """Independent noise, at the level of the second differences, in which a smooth misfit hardly shows."""
        parts = np.split(residuals, self._firsts[1:])
        levels = [np.sqrt(np.mean(np.diff(each, 2) ** 2) / 6 if len(each) > 4 else np.mean(each**2)) for each in parts]
        return Noise(np.zeros(len(residuals)), np.hypot(levels, _SOLVER_ERROR * self._spans).repeat(self._counts))

    def noise(self, residuals: np.ndarray, scatter: Noise) -> Noise:
        """The likeliest for each probe, with a memory as in the fit itself."""
        before = np.roll(residuals, 1) * self._onward
        least = self._counts * (_SOLVER_ERROR * self._spans) ** 2
        memory = (self._sums(residuals * before) / (self._sums(before**2) + least)).clip(0, _LONGEST_MEMORY)
        carried = memory.repeat(self._counts)
        unit = Noise(carried * self._onward, np.where(self._onward, 1.0, (1 - carried**2) ** -0.5))
        squares = self._sums(unit.whiten(residuals) ** 2) + _PRIOR_READINGS * scatter.fresh[self._firsts] ** 2
        levels = np.sqrt((squares + least) / (self._counts + _PRIOR_READINGS))
        return unit._replace(fresh=unit.fresh * levels.repeat(self._counts))

    def slow_excess(self, residuals: np.ndarray, scatter: Noise) -> float:
        """χ² of the means over long stretches, beyond what `scatter` would give."""
        sums = np.add.reduceat(scatter.whiten(residuals), self._stretches)
        return float(np.sum(sums**2 / np.diff(self._stretches, append=len(residuals))) - len(sums))

    def share_of_span(self, differences: np.ndarray) -> float:
        """Their rms, for the probe at which that is the largest share."""
        return float((np.sqrt(self._sums(differences**2) / self._counts) / self._spans).max())

    def _sums(self, terms: np.ndarray) -> np.ndarray:
        return np.add.reduceat(terms, self._firsts)
