"""Straightening curved ridges, such as that of two resistances in series, in a weighted sample."""

from typing import NamedTuple

import numpy as np

_ROUGH_PIECES, _PIECES = 8, 16  # of the spline that finds a bend, and of the one that follows it to its ends
_DEPTH = 5.0  # points whose log density is further below the typical one are off the ridge
_ENOUGH_POINTS = 8
_MOST_BENDS = 3
_LEAST_EXPLAINED = 0.1  # of the variance along some direction


class Bend(NamedTuple):
    """A shift along `direction` that is a spline in coordinate `lead`, which it leaves alone. Its Jacobian is 1."""

    lead: int
    low: float
    high: float
    values: np.ndarray
    direction: np.ndarray

    def shift(self, points: np.ndarray) -> np.ndarray:
        return np.outer(self.values @ _basis(points[:, self.lead], self.low, self.high, _PIECES), self.direction)


def find_bends(
    points: np.ndarray, weights: np.ndarray, log_densities: np.ndarray, factor: np.ndarray
) -> tuple[tuple[Bend, ...], np.ndarray]:
    """The clearest bends, and the points with them taken out. `factor` whitens the points roughly."""
    weights, size = weights / weights.sum(), points.shape[1]
    by_chance = 3 * (_ROUGH_PIECES + size) * np.sum(weights**2)
    on_ridge = (log_densities > weights @ log_densities - _DEPTH) & (weights > 0)
    bends: list[Bend] = []
    for _ in range(_MOST_BENDS if on_ridge.sum() > 1 else 0):
        white = _white(points, weights, factor)
        explained = [_curve(x, white, weights, on_ridge, _ROUGH_PIECES)[0] for x in np.ascontiguousarray(points.T)]
        if max(explained) < max(_LEAST_EXPLAINED, by_chance):
            break
        # The ends of a ridge hold little weight, yet only a good fit there lets the next round go further.
        lead = int(np.argmax(explained))
        even = _even_along(points[:, lead], weights, on_ridge)
        x, centred = points[:, lead], np.sqrt(even)[:, None] * (points - even @ points)
        _, values, curve = _curve(x, _white(points, even, factor), even, on_ridge, _PIECES)
        direction = curve @ centred * (np.arange(size) != lead)
        bends.append(Bend(lead, x[on_ridge].min(), x[on_ridge].max(), values, direction))
        points = points - bends[-1].shift(points)
    return tuple(bends), points


def _white(points: np.ndarray, weights: np.ndarray, factor: np.ndarray) -> np.ndarray:
    return np.linalg.qr(np.sqrt(weights)[:, None] * (points - weights @ points) @ np.linalg.inv(factor).T)[0]


def _even_along(x: np.ndarray, weights: np.ndarray, on_ridge: np.ndarray) -> np.ndarray:
    """The weights of the points on the ridge, rescaled so that each stretch of `x` has about the same say."""
    stretch = np.digitize(x[on_ridge], np.linspace(x[on_ridge].min(), x[on_ridge].max(), 2 * _PIECES + 1)[1:-1])
    totals, counts = np.bincount(stretch, weights[on_ridge]), np.bincount(stretch)
    even = np.zeros(len(x))
    even[on_ridge] = weights[on_ridge] / totals[stretch] * np.minimum(counts, _ENOUGH_POINTS)[stretch]
    return even / even.sum()


def _curve(
    x: np.ndarray, white: np.ndarray, weights: np.ndarray, on_ridge: np.ndarray, pieces: int
) -> tuple[float, np.ndarray, np.ndarray]:
    """The curved function of `x` that best explains the points: its R², its coefficients, and its weighted values."""
    basis = _basis(x, x[on_ridge].min(), x[on_ridge].max(), pieces)
    basis *= np.sqrt(weights)
    gram = basis @ basis.T
    curved = np.linalg.inv(np.linalg.cholesky(gram + 1e-9 * np.diag(1 + np.diag(gram)))).T[:, 2:]
    left, correlations, _ = np.linalg.svd(curved.T @ (basis @ white), full_matrices=False)
    values, explained = curved @ left[:, 0], float(correlations[0] ** 2)
    curve = values @ basis
    # A few heavy points in a tail correlate with anything, the more so in many dimensions.
    return explained if explained > 2 * (white.shape[1] - 1) * weights @ curve**2 else 0.0, values, curve


def _basis(x: np.ndarray, low: float, high: float, pieces: int) -> np.ndarray:
    """[function, point]: 1, x, and quadratic splines. They keep curving beyond the sample, as ridges do."""
    basis = (x - low) / (high - low) - (np.arange(-2, pieces).clip(0) / pieces)[:, None]
    basis[0] = 1
    np.maximum(basis[3:], 0, out=basis[3:])
    basis[2:] *= basis[2:]
    return basis
