"""A change of coordinates that makes each margin of a weighted sample nearly standard normal.

Bounds that the data set on one side only, as on a correlation time, would otherwise cost a factor in
efficiency each. Ridges are straightened and whitened first, so that the margins do not bend them.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from jaxheat._kernels.importance.bends import Bend, find_bends

_SCORES = np.array([-3.0, -2.0, -1.5, -1.0, -0.5, 0.0, 0.5, 1.0, 1.5, 2.0, 3.0])
_LEAST_TAIL_SLOPE = 1.5
_COUNT_FOR_HALF_TRUST = 100.0
_FEWEST_WEIGHTS = 50


class Warp(NamedTuple):
    """points = centre + white @ factor.T, where white is piecewise linear in each normal score; then the bends."""

    centre: np.ndarray
    factor: np.ndarray
    knots: np.ndarray  # [coordinate, score]
    bends: tuple[Bend, ...] = ()

    def to_points(self, scores: np.ndarray) -> np.ndarray:
        white = [_through(column, _SCORES, knots)[0] for column, knots in zip(scores.T, self.knots, strict=True)]
        points = self.centre + np.array(white).T @ self.factor.T
        for bend in reversed(self.bends):
            points += bend.shift(points)
        return points

    def to_scores(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The scores, and the log of the Jacobian's determinant."""
        for bend in self.bends:
            points = points - bend.shift(points)
        white = np.linalg.inv(self.factor) @ (points - self.centre).T
        log_jacobian = np.full(len(points), -np.linalg.slogdet(self.factor)[1])
        for column, knots in zip(white, self.knots, strict=True):
            column[:], slopes = _through(column, knots, _SCORES)
            log_jacobian += np.log(slopes)
        return white.T, log_jacobian


def linear_warp(centre: np.ndarray, factor: np.ndarray) -> Warp:
    """Of all whitenings, the one that mixes the coordinates least."""
    sds = np.linalg.norm(factor, axis=1, keepdims=True)
    axes, lengths, _ = np.linalg.svd(factor / sds, full_matrices=False)
    return Warp(centre, sds * (axes * lengths) @ axes.T, np.tile(_SCORES, (len(centre), 1)))


def fit_warp(points: np.ndarray, weights: np.ndarray, log_densities: np.ndarray, previous: Warp) -> Warp:
    bends, straight = find_bends(points, weights, log_densities, previous.factor)
    warp = linear_warp(*moments(straight, weights, previous.factor))
    quantiles = [_quantiles(column, weights, ndtr(_SCORES)) for column in warp.to_scores(straight)[0].T]
    trust = 1 / (1 + _COUNT_FOR_HALF_TRUST / effective_count(weights))
    knots = trust * np.array(quantiles) + (1 - trust) * _SCORES
    # A tail that looks short may only be unexplored, and squeezing it would keep it so.
    knots[:, 0] = np.minimum(knots[:, 0], knots[:, 1] - _LEAST_TAIL_SLOPE)
    knots[:, -1] = np.maximum(knots[:, -1], knots[:, -2] + _LEAST_TAIL_SLOPE)
    return warp._replace(knots=knots, bends=bends)


def moments(points: np.ndarray, weights: np.ndarray, previous_factor: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The weighted mean and a factor of the covariance, leaning on the previous one when few points count."""
    weights, size = weights / weights.sum(), points.shape[1]
    centre = weights @ points
    white = (points - centre) @ np.linalg.inv(previous_factor).T
    trust = 1 / (1 + size / effective_count(weights))
    return centre, previous_factor @ np.linalg.cholesky(
        trust * (white.T * weights) @ white + (1 - trust) * np.eye(size)
    )


def mean_weight(log_weights: np.ndarray) -> tuple[float, float] | None:
    """Its logarithm, and the standard error of that. None if so few weights count that the error is unknown."""
    weights = np.exp(log_weights - log_weights.max())
    if effective_count(weights) < _FEWEST_WEIGHTS:
        return None
    return float(np.log(weights.mean()) + log_weights.max()), float(
        weights.std() / weights.mean() / np.sqrt(len(weights))
    )


def effective_count(weights: np.ndarray) -> float:
    return float(weights.sum() ** 2 / np.sum(weights**2))


def _quantiles(values: np.ndarray, weights: np.ndarray, levels: np.ndarray) -> np.ndarray:
    order = np.argsort(values)
    return np.interp(levels, np.cumsum(weights[order]) / weights.sum(), values[order])


def _through(values: np.ndarray, x: np.ndarray, y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The broken line through (x, y), continued straight beyond its ends, and its slopes."""
    piece = np.sum(values > x[1:-1, None], axis=0, dtype=np.int8)
    slopes = (np.diff(y) / np.diff(x))[piece]
    return y[piece] + (values - x[piece]) * slopes, slopes
