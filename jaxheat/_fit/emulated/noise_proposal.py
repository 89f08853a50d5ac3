"""Proposals for each sensor's noise, apart from every other's. They need no tuning, however many sensors there are."""

from typing import NamedTuple

import numpy as np
from scipy.special import gammaln, softmax

from jaxheat._fit.emulated.series import Series

_REACH, _COARSE_CELLS, _CELLS = 6.0, 192, 96  # the first in prior standard deviations
_NEGLIGIBLE = 1e-6  # of the likeliest cell
_PRIOR_SHARE = 0.003  # of the correlation times come from the prior, which keeps the weights bounded
_DEGREES = 30.0


class NoiseProposal(NamedTuple):
    """The log of a correlation time is even within each cell, and that of the level is a Student-t given it."""

    series: Series
    edges: np.ndarray  # [sensor, edge]
    chances: np.ndarray  # [sensor, cell]
    centres: np.ndarray  # of the level
    sds: np.ndarray

    def draw(self, rng: np.random.Generator, count: int) -> tuple[np.ndarray, np.ndarray]:
        """All levels and then all times as [point, quantity], and the log density of each."""
        drawn = np.array([self._draw(sensor, rng, count) for sensor in range(len(self.edges))])
        return np.vstack([drawn[:, 0], drawn[:, 1]]).T, np.vstack([drawn[:, 2], drawn[:, 3]]).T

    def _draw(self, sensor: int, rng: np.random.Generator, count: int) -> tuple[np.ndarray, ...]:
        edges, chances, prior = self.edges[sensor], self.chances[sensor], self.series.times
        loc, scale = prior.loc[sensor], prior.scale[sensor]
        times = np.interp(rng.random(count), np.append(0, np.cumsum(chances)), edges)
        times = np.where(rng.random(count) < _PRIOR_SHARE, rng.normal(loc, scale, count), times)
        in_cells = np.pad(chances / np.diff(edges), 1)[np.searchsorted(edges, times)]
        in_prior = np.exp(-(((times - loc) / scale) ** 2) / 2) / (scale * np.sqrt(2 * np.pi))
        centre, sd = (np.interp(times, _middles(edges), each[sensor]) for each in (self.centres, self.sds))
        scores = rng.standard_t(_DEGREES, count)
        normaliser = gammaln((_DEGREES + 1) / 2) - gammaln(_DEGREES / 2) - np.log(_DEGREES * np.pi) / 2
        of_level = normaliser - np.log(sd) - (_DEGREES + 1) / 2 * np.log1p(scores**2 / _DEGREES)
        return centre + sd * scores, times, of_level, np.log((1 - _PRIOR_SHARE) * in_cells + _PRIOR_SHARE * in_prior)


def fit_noise_proposal(series: Series, sums: np.ndarray) -> NoiseProposal:
    """The mean of the noise's distributions given each of a few posterior draws, whose `sums` these are."""
    prior = series.times
    coarse = _on_cells(series, sums, prior.loc - _REACH * prior.scale, prior.loc + _REACH * prior.scale, _COARSE_CELLS)
    likely = coarse.chances > _NEGLIGIBLE * coarse.chances.max(axis=1, keepdims=True)
    ends = likely.argmax(axis=1) - 1, _COARSE_CELLS + 1 - likely[:, ::-1].argmax(axis=1)
    low, high = (coarse.edges[np.arange(len(likely)), each.clip(0, _COARSE_CELLS)] for each in ends)
    return _on_cells(series, sums, low, high, _CELLS)


def _on_cells(series: Series, sums: np.ndarray, low: np.ndarray, high: np.ndarray, cells: int) -> NoiseProposal:
    edges = np.linspace(low, high, cells + 1, axis=1)
    given = series.levels_given(sums, _middles(edges))
    chances = softmax(given.log_mass, axis=2) + 1e-30
    shares = chances / chances.sum(axis=0)
    centres = (shares * given.centre).sum(axis=0)
    variances = (shares * (1 / given.precision + (given.centre - centres) ** 2)).sum(axis=0)
    return NoiseProposal(series, edges, chances.mean(axis=0), centres, np.sqrt(variances))


def _middles(edges: np.ndarray) -> np.ndarray:
    return (edges[..., 1:] + edges[..., :-1]) / 2
