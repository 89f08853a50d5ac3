"""The map from the sampler's coordinates u to points near one best fit. It is triangular, so its density is exact.

The readings fix a few *tight* directions far better than the prior does, and leave the rest *loose*. The posterior
is then a thin, curved ridge. Loose directions are drawn from the Laplace approximation. The tight ones follow in
*tiers*, the least tight first: Gauss–Newton moves them to the ridge, and they are drawn from the Gaussian there.
With no tiers, the map is the Laplace approximation itself. The noise has coordinates of its own.

Related: Bardsley, Cui, Marzouk and Wang (2020), and Cui, Martin, Marzouk, Solonen and Spantini (2014).
"""

from collections.abc import Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from scipy.linalg import qr

from jaxheat._inference.ridge.noise_map import NoiseMap

LOOSE = -1  # in place of a tier


class LaplaceFrame(NamedTuple):
    """The Laplace approximation as a map, point = centre + factor @ u, with a separate map for the noise."""

    centre: np.ndarray  # a point, with the noise at its best
    factor: np.ndarray  # [coordinate, u]: the Laplace approximation's. It is 0 for the noise
    log_determinant: np.ndarray
    noise: NoiseMap

    def with_noise(self, points: jax.Array, noise: jax.Array) -> jax.Array:
        """`points`, with their noise coordinates taken from `noise`."""
        return jnp.where(self.noise.selector.sum(axis=(0, 1))[None] > 0, noise, points)


def make_frame(centre: np.ndarray, free: np.ndarray, factor: np.ndarray, noise: NoiseMap) -> LaplaceFrame:
    """Embed a `factor` over the `free` coordinates among all of them, so that u is indexed like a point."""
    embedded = np.zeros((len(centre), len(centre)))
    embedded[np.ix_(free, free)] = factor
    return LaplaceFrame(centre, embedded, np.asarray(np.linalg.slogdet(factor)[1]), noise)


def least_mixing(factor: np.ndarray) -> np.ndarray:
    """factor @ Q, with Q the rotation that best aligns the columns with coordinate axes (orthogonal Procrustes).

    Pivoted QR picks the axes, widest first. A prior's long tails lie along its own coordinates, where the proposal's
    margins can then follow them.
    """
    if not factor.size:
        return factor
    nearest = np.sort(qr(factor.T, mode="r", pivoting=True)[1][: factor.shape[1]])
    left, _, right = np.linalg.svd(factor[nearest] / np.linalg.norm(factor[nearest], axis=1, keepdims=True))
    return factor @ (left @ right).T


class DirectionSplit(NamedTuple):
    """The Laplace approximation's factor, in units of the prior's spread, with the tight directions first."""

    factor: np.ndarray
    singular_values: np.ndarray  # of the tight directions, largest first

    def tiers(self, thresholds: Sequence[float]) -> np.ndarray:
        """The tier of each tight direction: 0 from the first threshold on, 1 from the second, and so on."""
        return np.searchsorted(thresholds, self.singular_values, "right") - 1


def split(jacobian: np.ndarray, scales: np.ndarray, least_tight: float) -> DirectionSplit:
    """Diagonalise the precision J Jᵀ + I. A direction is tight if its singular value of J is at least `least_tight`.

    `scales` marks the coordinates that set the prior of others. They stay loose, whatever the readings say.
    """
    precision, others = jacobian @ jacobian.T + np.eye(len(jacobian)), np.flatnonzero(~scales)
    curvatures, axes = np.linalg.eigh(precision[np.ix_(others, others)])
    curvatures = curvatures[::-1].clip(1)
    given_scales = np.eye(len(scales))[:, others] @ axes[:, ::-1]
    covariance, tight = np.linalg.inv(precision)[:, scales], np.sqrt(curvatures - 1) >= least_tight
    scale_columns = covariance @ np.linalg.inv(np.linalg.cholesky(covariance[scales])).T
    given_scales /= np.sqrt(curvatures)
    return DirectionSplit(
        np.hstack([given_scales[:, tight], least_mixing(given_scales[:, ~tight]), scale_columns]),
        np.sqrt(curvatures[tight] - 1),
    )
