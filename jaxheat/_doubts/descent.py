"""Least squares along curved valleys, for a model that solves several points for the price of one.

It is Levenberg and Marquardt's method with every damping tried at once. Each step is then bent back into the valley,
as in Transtrum and Sethna's geodesic acceleration. Without that, k and h crawl along their ridge for hundreds of steps.
"""

from collections.abc import Callable
from typing import NamedTuple, Self

import numpy as np

_STEP = 1e-5  # of a score, for differences
_DAMPINGS = np.array([0, 2, 10, 60, 500, 1e4, 1e6, 1e8])
_BENDS, _STRAIGHT = 2, 0.9  # a step that gains this share of its promise needs no bend
_LONGEST, _FARTHEST = 1.5, 8.0  # a step; a score
_SETTLED = 0.01  # a gain in log density

Function = Callable[[np.ndarray], np.ndarray]  # from scores [point, score] to [point, reading]


class Reach(NamedTuple):
    """The runs that each of the leading scores moves. Scores that share none are differenced in one solve."""

    moved: np.ndarray  # [score, run]
    runs: np.ndarray  # of each reading

    @classmethod
    def of(cls, slopes: np.ndarray, runs: np.ndarray) -> Self:
        return cls((slopes != 0) @ (runs[:, None] == np.unique(runs)), np.unique(runs, return_inverse=True)[1])

    def differences(
        self, function: Function, scores: np.ndarray, moving: np.ndarray | slice = slice(None)
    ) -> tuple[np.ndarray, np.ndarray]:
        """Its value, and its slopes [score, reading] in the `moving` scores."""
        moved = np.pad(self.moved, ((0, len(scores) - len(self.moved)), (0, 0)), constant_values=True)
        moved = (moved | ~moved.any(axis=1, keepdims=True))[moving]  # one that moves nothing may do so under a rival
        taken, solves = np.zeros_like(moved), []
        for each in moved:
            solves.append(int(np.argmin((taken & each).any(axis=1))))
            taken[solves[-1]] |= each
        steps = np.eye(max(solves) + 1)[solves].T @ np.eye(len(scores))[moving]
        values = function(np.vstack([scores, scores + _STEP * steps]))
        return values[0], (values[1:] - values[0])[solves] * moved[:, self.runs] / _STEP


def differences(function: Function, scores: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Its value, and its slopes [score, reading]."""
    values = function(np.vstack([scores, scores + _STEP * np.eye(len(scores))]))
    return values[0], (values[1:] - values[0]) / _STEP


def descend(
    misses: Function,
    reach: Reach,
    scores: np.ndarray,
    moving: np.ndarray,
    bounded: np.ndarray,
    steps: int,
    affordable: Callable[[], bool],
) -> np.ndarray:
    """Towards the least |misses|² + |scores|², in the `moving` scores. The `bounded` ones are never negative."""
    farthest = np.maximum(np.abs(scores[moving]), _FARTHEST)
    lowest = np.where(bounded[moving], 0.0, -farthest)
    for _ in range(steps * moving.any()):
        miss, slopes = reach.differences(misses, scores, moving)
        cost, pull = (miss @ miss + scores @ scores) / 2, -slopes @ miss - scores[moving]
        if not np.isfinite(pull).all():
            break
        free = (scores[moving] > lowest) | (pull > 0)
        sizes, axes = np.linalg.eigh((slopes @ slopes.T) * np.outer(free, free))
        inverses = np.einsum("ik,dk,jk->dij", axes, 1 / (sizes.clip(0) + 1 + _DAMPINGS[:, None]), axes * free[:, None])
        moves = inverses @ pull
        # A rival that is far from fitting needs no polish.
        promised, settled = moves[0] @ pull / 2, _SETTLED * max(1.0, 2 * cost / len(miss)) ** 1.5
        if promised < settled:
            break
        moves /= np.maximum(np.abs(moves).max(axis=1, keepdims=True) / _LONGEST, 1)
        aimed_at, tried, costs = miss + moves @ slopes, [], []
        for _ in range(_BENDS + 1):
            points = np.tile(scores, (len(moves), 1))
            points[:, moving] = np.clip(scores[moving] + moves, lowest, farthest)
            found = misses(points)
            tried.append(points)
            costs.append(np.nan_to_num((np.sum(found**2, axis=1) + np.sum(points**2, axis=1)) / 2, nan=np.inf))
            if cost - np.min(costs) > _STRAIGHT * promised:
                break
            bends = np.einsum("dij,dj->di", inverses, np.nan_to_num(aimed_at - found) @ slopes.T)
            moves = moves + bends.clip(-_LONGEST, _LONGEST)
        gain = cost - np.min(costs)
        scores = np.vstack(tried)[np.argmin(costs)] if gain > 0 else scores
        if gain < settled or not affordable():
            break
    return scores
