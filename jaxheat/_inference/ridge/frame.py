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
from scipy.special import ndtr

from jaxheat._inference.noise_fit import NoiseTable
from jaxheat._inference.ridge.proposal import SCORES, broken_line

LOOSE = -1  # in place of a tier


class NoiseMap(NamedTuple):
    """Arrays are [sensor, ...]."""

    placing: np.ndarray  # [level or correlation, sensor, coordinate]: 1 where it is that coordinate
    quantiles: np.ndarray  # of the correlation, at the `SCORES`
    levels: np.ndarray  # the level's mean and the log of its sd, at those quantiles
    log_sds: np.ndarray

    def __call__(self, u: jax.Array) -> tuple[jax.Array, jax.Array]:
        """The noise's coordinates, with 0 at all others; and the log of the map's Jacobian."""
        (of_level, of_correlation), inferred = u @ self.placing.transpose(0, 2, 1), self.placing.sum(axis=2)
        corners, held = np.broadcast_to(SCORES, self.quantiles.shape), jnp.clip(of_correlation, SCORES[0], SCORES[-1])
        correlations, slopes = broken_line(of_correlation, corners, self.quantiles)
        means, log_sds = (
            broken_line(of_correlation, corners, self.levels)[0],
            broken_line(held, corners, self.log_sds)[0],
        )
        placed = (means + jnp.exp(log_sds) * of_level) @ self.placing[0] + correlations @ self.placing[1]
        return placed, log_sds @ inferred[0] + jnp.log(slopes) @ inferred[1]


class Frame(NamedTuple):
    centre: np.ndarray  # a point, with the noise at its best
    factor: np.ndarray  # [coordinate, u]: the Laplace approximation's. It is 0 for the noise
    log_determinant: np.ndarray
    noise: NoiseMap

    def with_noise(self, points: jax.Array, noise: jax.Array) -> jax.Array:
        return jnp.where(self.noise.placing.sum(axis=(0, 1))[None] > 0, noise, points)


def make_frame(centre: np.ndarray, free: np.ndarray, factor: np.ndarray, noise: NoiseTable) -> Frame:
    """`factor` is over the `free` coordinates. Each coordinate of u has the place of one of a point's."""
    whole = np.zeros((len(centre), len(centre)))
    whole[np.ix_(free, free)] = factor
    return Frame(centre, whole, np.asarray(np.linalg.slogdet(factor)[1]), _noise_map(noise, len(centre)))


def _noise_map(table: NoiseTable, size: int) -> NoiseMap:
    found = []
    for weights, nodes, levels, sds in zip(
        table.weights, table.correlations, table.levels, table.level_sds, strict=True
    ):
        shares = np.append(0, np.cumsum(weights[1:] + weights[:-1] + 1e-12))
        quantiles = np.interp(ndtr(SCORES), shares / shares[-1], nodes)
        found.append([quantiles, np.interp(quantiles, nodes, levels), np.log(1.05 * np.interp(quantiles, nodes, sds))])
    placing = (table.coordinates.T[..., None] == np.arange(size)).astype(float)
    return NoiseMap(placing, *np.reshape(found, (-1, 3, len(SCORES))).swapaxes(0, 1))


def least_mixing(factor: np.ndarray) -> np.ndarray:
    """Of all factors of the same covariance, that whose columns are nearest to the coordinates that it leaves widest.

    A prior's long tails lie along its own coordinates, where the proposal's margins can then follow them.
    """
    if not factor.size:
        return factor
    nearest = np.sort(qr(factor.T, mode="r", pivoting=True)[1][: factor.shape[1]])
    left, _, right = np.linalg.svd(factor[nearest] / np.linalg.norm(factor[nearest], axis=1, keepdims=True))
    return factor @ (left @ right).T


class Split(NamedTuple):
    """The Laplace approximation's factor, in units of the prior's spread, with the tight directions first."""

    factor: np.ndarray
    singular_values: np.ndarray  # of those, falling

    def tiers(self, thresholds: Sequence[float]) -> np.ndarray:
        """Each tight direction's, from 0 for those above the first threshold."""
        return np.searchsorted(thresholds, self.singular_values, "right") - 1


def split(jacobian: np.ndarray, scales: np.ndarray, least_tight: float) -> Split:
    """`scales` marks the coordinates that set others' prior. They stay loose, whatever the readings say."""
    precision, others = jacobian @ jacobian.T + np.eye(len(jacobian)), np.flatnonzero(~scales)
    curvatures, axes = np.linalg.eigh(precision[np.ix_(others, others)])
    curvatures, held = curvatures[::-1].clip(1), np.eye(len(scales))[:, others] @ axes[:, ::-1]
    covariance, tight = np.linalg.inv(precision)[:, scales], np.sqrt(curvatures - 1) >= least_tight
    of_scales = covariance @ np.linalg.inv(np.linalg.cholesky(covariance[scales])).T
    held /= np.sqrt(curvatures)
    return Split(np.hstack([held[:, tight], least_mixing(held[:, ~tight]), of_scales]), np.sqrt(curvatures[tight] - 1))
