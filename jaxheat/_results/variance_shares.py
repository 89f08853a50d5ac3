"""Which unknowns cause k's spread.

Knowing an unknown exactly would remove a share R² of the variance of ln k. But it may only be following another, as a
probe's position follows the radius. What its own prior contributes is R² times the share of that prior's variance that
the posterior keeps. For a Gaussian posterior those contributions, and that of the readings, add up to the whole.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

FEWEST_DRAWS = 200


class Share(NamedTuple):
    caused: float  # by the quantity's stated uncertainty
    removable: float  # if it were known exactly


def variance_share(k: np.ndarray, scores: np.ndarray) -> Share:
    """`scores` are an unknown's draws, mapped so that its prior is a standard normal."""
    outcome, draws = np.log(k.ravel()), scores.ravel()
    # A cubic in normal scores follows a curved ridge, and ignores heavy tails.
    design = ndtri((np.searchsorted(np.sort(draws), draws) + 1) / (len(draws) + 1))[:, None] ** np.arange(4)
    left = outcome - design @ np.linalg.lstsq(design, outcome)[0]
    removable = float(max(1 - left.var(ddof=4) / outcome.var(ddof=1), 0))
    return Share(removable * min(float(draws.var()), 1.0), removable)


def joint_share(k: np.ndarray, terms: Sequence[np.ndarray]) -> Share:
    """Of several unknowns that are measured together. They have independent priors."""
    if len(terms) == 1:
        return variance_share(k, terms[0])
    outcome, design = np.log(k.ravel()), np.column_stack([np.ones(k.size), *(each.ravel() for each in terms)])
    left = outcome - design @ np.linalg.lstsq(design, outcome)[0]
    removable = float(max(1 - left.var(ddof=design.shape[1]) / outcome.var(ddof=1), 0))
    return Share(min(sum(variance_share(k, term).caused for term in terms), removable), removable)
