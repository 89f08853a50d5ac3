"""Which unknowns cause k's spread.

Knowing an unknown exactly would remove a share R² of the variance of ln k. But it may only be following another, as a
probe's position follows the radius. What its own prior contributes is R² times the share of that prior's variance that
the posterior keeps. For a Gaussian posterior those contributions, and that of the readings, add up to the whole.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

FEWEST_DRAWS = 200  # with fewer, R² is too noisy to report


class VarianceShare(NamedTuple):
    """Two shares of the variance of ln k that belong to an unknown."""

    caused: float  # by the quantity's stated uncertainty
    removable: float  # if it were known exactly


def variance_share(k: np.ndarray, scores: np.ndarray) -> VarianceShare:
    """R² of ln k on one unknown. `scores` are its draws, mapped so that its prior is a standard normal."""
    log_k, draws = np.log(k.ravel()), scores.ravel()
    # A cubic in normal scores follows a curved ridge, and ignores heavy tails.
    design = ndtri((np.searchsorted(np.sort(draws), draws) + 1) / (len(draws) + 1))[:, None] ** np.arange(4)
    residuals = log_k - design @ np.linalg.lstsq(design, log_k)[0]
    removable = float(max(1 - residuals.var(ddof=4) / log_k.var(ddof=1), 0))
    return VarianceShare(removable * min(float(draws.var()), 1.0), removable)


def joint_share(k: np.ndarray, terms: Sequence[np.ndarray]) -> VarianceShare:
    """R² of ln k on the scores of several unknowns that are measured together, and have independent priors."""
    if len(terms) == 1:
        return variance_share(k, terms[0])
    log_k, design = np.log(k.ravel()), np.column_stack([np.ones(k.size), *(term.ravel() for term in terms)])
    residuals = log_k - design @ np.linalg.lstsq(design, log_k)[0]
    removable = float(max(1 - residuals.var(ddof=design.shape[1]) / log_k.var(ddof=1), 0))
    return VarianceShare(min(sum(variance_share(k, term).caused for term in terms), removable), removable)
