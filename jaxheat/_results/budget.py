"""Which unknowns cause k's spread: the share of the variance of ln k that knowing each exactly would remove."""

from collections.abc import Mapping

import numpy as np
from scipy import special, stats

_FEWEST_DRAWS = 200


def variance_shares(k: np.ndarray, unknowns: Mapping[str, np.ndarray]) -> tuple[dict[str, float], float] | None:
    """Each unknown's share, and that of all together. Correlated unknowns overlap, so the shares need not add up."""
    outcome = np.log(k.ravel())
    if k.size < _FEWEST_DRAWS or not 0 < outcome.var() < np.inf:
        return None
    curves = {name: _cubic(each.ravel()) for name, each in unknowns.items()}
    together = _explained(outcome, np.hstack([np.empty((k.size, 0)), *curves.values()]))
    return {name: _explained(outcome, each) for name, each in curves.items()}, together


def _cubic(draws: np.ndarray) -> np.ndarray:
    """In normal scores, which follow a curved ridge and ignore heavy tails."""
    return special.ndtri(stats.rankdata(draws) / (len(draws) + 1))[:, None] ** np.arange(1, 4)


def _explained(outcome: np.ndarray, regressors: np.ndarray) -> float:
    design = np.column_stack([np.ones(len(outcome)), regressors])
    left = outcome - design @ np.linalg.lstsq(design.T @ design, design.T @ outcome)[0]
    return float(max(1 - left.var(ddof=min(design.shape[1], len(left) - 1)) / outcome.var(ddof=1), 0))
