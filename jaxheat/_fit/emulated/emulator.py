"""One trace's residuals as a quadratic in the features that move it, fitted to exact solves.

They are kept as the amounts of a few shapes, so a point costs the same however many readings there are.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import solve

_UNSEEN = 3e-3  # the most that a dropped shape may move the trace, over its noise
_FLAT = 1e-13  # a variance of the features, over their largest
_RIDGE = 1e-7


class Emulator(NamedTuple):
    seen: np.ndarray
    centre: np.ndarray
    whitening: np.ndarray  # [score, seen feature]
    coefficients: np.ndarray  # [shape, term]. The first shape is the constant term's
    shapes: np.ndarray  # [shape, reading]

    def amounts(self, features: np.ndarray, curved: bool = True) -> np.ndarray:
        """[shape, point], from [feature, point]."""
        terms = _terms(self.whitening @ (features[self.seen] - self.centre), curved)
        return self.coefficients[:, : len(terms)] @ terms

    def slopes(self, moves: np.ndarray) -> np.ndarray:
        """[shape, move]: of the amounts at the centre, along each of the `moves` [feature, move]."""
        return self.coefficients[:, 1 : 1 + len(self.whitening)] @ self.whitening @ moves[self.seen]


def term_count(features: int) -> int:
    return (features + 1) * (features + 2) // 2


def fit_emulator(
    seen: np.ndarray, features: np.ndarray, residuals: np.ndarray, weights: np.ndarray, noise: float
) -> Emulator:
    """By weighted least squares, from `features` [feature, point] and `residuals` [point, reading]."""
    weights = weights / weights.sum()
    offsets = features[seen] - (centre := features[seen] @ weights[:, None])
    sds = np.sqrt(offsets**2 @ weights).clip(1e-150)
    variances, axes = np.linalg.eigh((offsets * weights) @ offsets.T / np.outer(sds, sds))
    kept = variances > _FLAT * variances.max(initial=0)
    whitening = (axes[:, kept] / np.sqrt(variances[kept])).T / sds
    terms, mean = _terms(whitening @ offsets), weights @ residuals
    weighted = terms * weights
    fitted = solve(weighted @ terms.T + _RIDGE * np.eye(len(terms)), weighted @ (residuals - mean), assume_a="pos")
    sizes, mixes = np.linalg.eigh(fitted[1:] @ fitted[1:].T)
    mixes = mixes[:, sizes > (_UNSEEN * noise) ** 2].T
    coefficients = np.vstack([np.eye(1, len(terms)), np.pad(mixes, ((0, 0), (1, 0)))])
    return Emulator(seen, centre, whitening, coefficients, np.vstack([mean + fitted[0], mixes @ fitted[1:]]))


def _terms(scores: np.ndarray, curved: bool = True) -> np.ndarray:
    products = (each * scores[row:] for row, each in enumerate(scores) if curved)
    return np.vstack([np.ones((1, scores.shape[1])), scores, *products])
