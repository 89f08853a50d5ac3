"""Straightening the ridges that a probe's offset and gain follow.

A long log fixes each probe's mean level far better than anything else. The offset must then make up for every product
of the other unknowns, such as h times the outside's temperature, which no Gaussian and no single bend can follow.
"""

from typing import NamedTuple

import numpy as np

from jaxheat._kernels.modes import Mode
from jaxheat._kernels.target import Target

_PILOTS = 32
_WORTH_IT = 0.5  # the curved part of the ridge, in standard deviations across it
_POINTS_PER_TERM, _MOST_LEADS = 2, 48


class Shear(NamedTuple):
    """A shift of some coordinates that is a quadratic form in others, which it leaves alone. Its Jacobian is 1."""

    centre: np.ndarray
    whitening: np.ndarray  # [coordinate, lead]; 0 for those that are shifted
    coefficients: np.ndarray  # [pair of leads, coordinate]

    def shift(self, points: np.ndarray) -> np.ndarray:
        return _products((points - self.centre) @ self.whitening) @ self.coefficients


def find_shear(target: Target, mode: Mode, shifted: np.ndarray, held: np.ndarray) -> Shear | None:
    """From the Gauss–Newton step of the `shifted` coordinates alone, with the `held` ones at the mode.

    None if that step is nearly linear in the others.
    """
    size, rng = len(mode.point), np.random.default_rng(0)
    leads = np.setdiff1d(np.arange(size), [*shifted, *held])
    if not (len(shifted) and 0 < len(leads) <= _MOST_LEADS):
        return None
    root, sds = np.asarray(np.linalg.qr(mode.factor[leads].T, "r")), np.linalg.norm(mode.factor[shifted], axis=1)
    along = np.linalg.solve(root.T, mode.factor[leads] @ mode.factor.T) * ~np.isin(np.arange(size), held)
    moved = target.residuals(mode.point + np.vstack([np.zeros(size), np.eye(size)[shifted] * sds[:, None]]))[1]
    jacobian = moved[1:] - moved[0]
    precision = jacobian @ jacobian.T + np.eye(len(shifted))

    def curved_steps(scores: np.ndarray) -> np.ndarray:
        """In `sds`. Opposite points cancel the linear part."""
        offsets = scores @ along
        pulls = [target.residuals(mode.point + sign * offsets)[1] @ jacobian.T for sign in (1, -1)]
        return np.linalg.solve(precision, (moved[0] @ jacobian.T - (pulls[0] + pulls[1]) / 2).T).T

    pilots = curved_steps(rng.standard_normal((_PILOTS, len(leads))))
    if not np.median(np.einsum("pi,ij,pj->p", pilots, precision, pilots)) > _WORTH_IT**2:
        return None
    scores = rng.standard_normal((_POINTS_PER_TERM * len(leads) * (len(leads) + 1) // 2 + _PILOTS, len(leads)))
    steps = curved_steps(scores)
    finite = np.isfinite(steps).all(axis=1)
    whitening, coefficients = np.zeros((size, len(leads))), np.zeros((_products(scores[:1]).size, size))
    whitening[leads] = np.linalg.inv(root)
    coefficients[:, shifted] = np.linalg.lstsq(_products(scores[finite]), steps[finite])[0] * sds
    return Shear(mode.point, whitening, coefficients)


def _products(scores: np.ndarray) -> np.ndarray:
    first, second = np.triu_indices(scores.shape[1])
    return scores[:, first] * scores[:, second]
