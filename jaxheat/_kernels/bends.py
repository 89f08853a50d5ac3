"""Straightening curved ridges, such as that of two resistances in series, in a weighted sample."""

from functools import cache
from typing import NamedTuple

import numpy as np
from scipy.interpolate import CubicSpline

_KNOTS = 8
_TAIL = 0.002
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
        return np.outer(_basis(points[:, self.lead], self.low, self.high) @ self.values, self.direction)


def find_bends(points: np.ndarray, weights: np.ndarray, factor: np.ndarray) -> tuple[tuple[Bend, ...], np.ndarray]:
    """The clearest bends, and the points with them taken out. `factor` whitens the points roughly."""
    weights, size = weights / weights.sum(), points.shape[1]
    by_chance = 3 * (_KNOTS + size) * np.sum(weights**2)
    bends: list[Bend] = []
    for _ in range(_MOST_BENDS):
        centred = points - weights @ points
        white = np.linalg.qr(np.sqrt(weights)[:, None] * centred @ np.linalg.inv(factor).T)[0]
        candidates = [_bend_along(lead, points, centred, white, weights) for lead in range(size)]
        explained, bend = max(candidates, key=lambda candidate: candidate[0])
        if explained < max(_LEAST_EXPLAINED, by_chance):
            break
        bends.append(bend)
        points = points - bend.shift(points)
    return tuple(bends), points


def weighted_quantiles(values: np.ndarray, weights: np.ndarray, levels: np.ndarray) -> np.ndarray:
    order = np.argsort(values)
    return np.interp(levels, np.cumsum(weights[order]) / weights.sum(), values[order])


def _bend_along(
    lead: int, points: np.ndarray, centred: np.ndarray, white: np.ndarray, weights: np.ndarray
) -> tuple[float, Bend]:
    """The top canonical correlation, squared, between the points and the curved functions of one coordinate."""
    low, high = weighted_quantiles(points[:, lead], weights, np.array([_TAIL, 1 - _TAIL]))
    roots = np.sqrt(weights)[:, None]
    basis = roots * _basis(points[:, lead], low, high)
    # In this change of basis the first two splines are the constant and the straight line.
    change = np.column_stack([np.ones(_KNOTS), np.linspace(0, 1, _KNOTS), np.eye(_KNOTS)[:, 1:-1]])
    gram = change.T @ (basis.T @ basis) @ change + 1e-9 * np.eye(_KNOTS)
    curved = (change @ np.linalg.inv(np.linalg.cholesky(gram)).T)[:, 2:]
    left, correlations, _ = np.linalg.svd(curved.T @ (basis.T @ white), full_matrices=False)
    values = curved @ left[:, 0]
    direction = (basis @ values) @ (roots * centred)
    direction[lead] = 0
    return float(correlations[0] ** 2), Bend(lead, low, high, values, direction)


def _basis(x: np.ndarray, low: float, high: float) -> np.ndarray:
    """[point, knot]: natural cubic splines on even knots, straight beyond them."""
    place = (x - low) / (high - low)
    inside, spline = place.clip(0, 1), _cardinal_splines()
    values = spline(inside)
    beyond = np.flatnonzero(place != inside)
    values[beyond] += (place - inside)[beyond, None] * spline(inside[beyond], 1)
    return values


@cache
def _cardinal_splines() -> CubicSpline:
    return CubicSpline(np.linspace(0, 1, _KNOTS), np.eye(_KNOTS), bc_type="natural")
