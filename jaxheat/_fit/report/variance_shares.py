"""Which unknowns cause k's spread.

Knowing an unknown exactly would remove a share R² of the variance of ln k. But it may only be following another, as a
probe's position follows the radius. What its own prior contributes is R² times the share of that prior's variance that
the posterior keeps. For a Gaussian posterior those contributions, and that of the readings, add up to the whole.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import special, stats

from jaxheat._core.quantity import Quantity

FEWEST_DRAWS = 200


class Share(NamedTuple):
    caused: float  # by the quantity's stated uncertainty
    removable: float  # if it were known exactly


def variance_share(k: np.ndarray, draws: np.ndarray, quantity: Quantity) -> Share:
    """Both arrays are in SI units."""
    outcome, draws = np.log(k.ravel()), draws.ravel()
    # A cubic in normal scores follows a curved ridge, and ignores heavy tails.
    design = special.ndtri(stats.rankdata(draws) / (len(draws) + 1))[:, None] ** np.arange(4)
    left = outcome - design @ np.linalg.lstsq(design, outcome)[0]
    removable = float(max(1 - left.var(ddof=4) / outcome.var(ddof=1), 0))
    return Share(removable * min(_kept(draws, quantity), 1.0), removable)


def joint_share(k: np.ndarray, terms: Sequence[tuple[np.ndarray, Quantity]]) -> Share:
    """Of the terms of one curve, which can only be measured together. They have independent normal priors."""
    if len(terms) == 1:
        return variance_share(k, *terms[0])
    outcome, design = np.log(k.ravel()), np.column_stack([np.ones(k.size), *(draws.ravel() for draws, _ in terms)])
    left = outcome - design @ np.linalg.lstsq(design, outcome)[0]
    removable = float(max(1 - left.var(ddof=design.shape[1]) / outcome.var(ddof=1), 0))
    return Share(min(sum(variance_share(k, *term).caused for term in terms), removable), removable)


def _kept(draws: np.ndarray, quantity: Quantity) -> float:
    if quantity.family == "uniform":  # a position, whose central value is half the radius
        return float(draws.var() / (quantity.value**2 / 3))
    if quantity.family == "truncated-normal":
        return float(draws.var() / stats.truncnorm.var(-quantity.loc / quantity.scale, np.inf, scale=quantity.scale))
    return float(
        (np.log((draws - quantity.least).clip(1e-300)) if quantity.family == "lognormal" else draws).var()
        / quantity.scale**2
    )
