"""The proposal of the sampler's own coordinates u, which `frame` maps onto the ridge. It starts as a standard normal.

A draw is a score s from a mixture of Gaussians, then u = centre + factor @ w, where each w is a broken line in its s.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.special import logsumexp
from scipy.special import gammaln

from jaxheat._runtime.arrays import Array

SCORES = np.array(
    [-4.0, -3.0, -2.0, -1.5, -1.0, -0.5, 0.0, 0.5, 1.0, 1.5, 2.0, 3.0, 4.0]
)  # of the broken lines' corners
MOST_PARTS = 4
# Two guards keep the weights bounded where the fit is too narrow: a wide Student-t, and a Gaussian that
# leaps along one coordinate. A long, thin tail in many dimensions is out of the first one's reach.
_WIDE_SHARE, _WIDE_DEGREES, _WIDE_SCALE = 0.05, 4, 1.2
_LEAP_SHARE, _LEAP_SCALE = 0.08, 3.0
# And every margin has long tails: the least slopes of its outer three pieces. Many margins share their cost.
_TAIL_SLOPES, _FULL_TAILS = np.array([1.1, 1.7, 4.0]), 16


class Proposal(NamedTuple):
    centre: np.ndarray
    factor: np.ndarray
    log_determinant: np.ndarray
    knots: np.ndarray  # [coordinate, corner]: w at the `SCORES`
    shares: np.ndarray  # [part], padded with zeros to `MOST_PARTS`
    part_centres: np.ndarray
    part_factors: np.ndarray  # lower triangular
    part_inverses: np.ndarray


def make_proposal(
    centre: np.ndarray, factor: np.ndarray, knots: np.ndarray, parts: list[tuple[float, np.ndarray, np.ndarray]]
) -> Proposal:
    """Each part is its share, its centre and its factor."""
    shares, centres, factors = map(
        np.array, zip(*parts, *[(0.0, *parts[0][1:])] * (MOST_PARTS - len(parts)), strict=True)
    )
    log_determinant = np.asarray(np.linalg.slogdet(factor)[1])
    return Proposal(
        centre, factor, log_determinant, knots, shares / shares.sum(), centres, factors, np.linalg.inv(factors)
    )


def standard_proposal(size: int) -> Proposal:
    knots = with_long_tails(np.tile(SCORES, (size, 1)), np.ones(size))
    return make_proposal(np.zeros(size), np.eye(size), knots, [(1.0, np.zeros(size), np.eye(size))])


def with_long_tails(knots: np.ndarray, units: np.ndarray) -> np.ndarray:
    """A tail that looks short may only be unexplored. Its slopes are counted in each coordinate's `units`."""
    count, knots = len(_TAIL_SLOPES), knots.copy()
    least = units[:, None] * np.diff(SCORES[-count - 1 :]) * _TAIL_SLOPES ** min(np.sqrt(_FULL_TAILS / len(knots)), 1.0)
    for side, sign in ((knots[:, -count - 1 :], 1), (knots[:, count::-1], -1)):
        side[:, 1:] = side[:, :1] + sign * np.cumsum(np.maximum(sign * np.diff(side), least), axis=1)
    return knots


def draw(proposal: Proposal, key: jax.Array, count: int) -> tuple[jax.Array, jax.Array]:
    """[draw, coordinate], and the log density of each."""
    size = len(proposal.centre)
    normals = jax.random.normal(key, (count, size + _WIDE_DEGREES + 3))  # one call, since each is slow to compile
    normals, squares, (of_part, of_axis, divisor) = normals[:, :size], normals[:, size:-3] ** 2, normals[:, -3:].T
    shares = jnp.append(proposal.shares * (1 - _WIDE_SHARE - _LEAP_SHARE), jnp.array([_WIDE_SHARE, _LEAP_SHARE]))
    part = jnp.sum(_uniform(of_part)[:, None] > jnp.cumsum(shares)[None, :-1], axis=1)
    leaps = jnp.floor(_uniform(of_axis) * size)[:, None] == jnp.arange(size)[None]
    options = [
        *(
            centre[None] + normals @ factor.T
            for centre, factor in zip(proposal.part_centres, proposal.part_factors, strict=True)
        ),
        _WIDE_SCALE * normals * jax.lax.rsqrt(squares.mean(axis=1, keepdims=True)),
        normals * jnp.where(leaps, _LEAP_SCALE / divisor[:, None], 1.0),
    ]
    scores = jnp.select([part[:, None] == number for number in range(len(options))], options)
    white, slopes = broken_line(scores, np.broadcast_to(SCORES, proposal.knots.shape), proposal.knots)
    log_density = logsumexp(jnp.log(shares)[:, None] + _log_densities(proposal, scores), axis=0)
    return proposal.centre[None] + white @ proposal.factor.T, log_density - jnp.log(slopes).sum(
        axis=1
    ) - proposal.log_determinant


def _uniform(normals: jax.Array) -> jax.Array:
    return (1 + jax.lax.erf(normals / np.sqrt(2))) / 2


def _log_densities(proposal: Proposal, scores: jax.Array) -> jax.Array:
    """[part, draw], with the two guards last."""
    size, nu, squares = scores.shape[1], _WIDE_DEGREES, scores**2
    normal = -size / 2 * np.log(2 * np.pi)
    parts = [
        normal + jnp.log(jnp.diag(inverse)).sum() - jnp.sum(((scores - centre[None]) @ inverse.T) ** 2, axis=1) / 2
        for centre, inverse in zip(proposal.part_centres, proposal.part_inverses, strict=True)
    ]
    wide = gammaln((nu + size) / 2) - gammaln(nu / 2) - size / 2 * np.log(nu * np.pi * _WIDE_SCALE**2)
    wide -= (nu + size) / 2 * jnp.log1p(squares.sum(axis=1) / (nu * _WIDE_SCALE**2))
    peak = squares.max(axis=1)
    cauchy_over_normal = jnp.exp((squares - peak[:, None]) / 2) / (1 + squares / _LEAP_SCALE**2)
    leap = normal + np.log(np.sqrt(2 / np.pi) / _LEAP_SCALE) + jnp.log(cauchy_over_normal.mean(axis=1))
    return jnp.stack([*parts, wide, leap - (squares.sum(axis=1) - peak) / 2])


def broken_line(values: Array, x: Array, y: Array) -> tuple[Array, Array]:
    """Through the corners (x, y) [coordinate, corner], at `values` [draw, coordinate]; and its slopes there.

    It goes straight on beyond its ends.
    """
    piece, columns = (values[..., None] > x[None, :, 1:-1]).sum(axis=-1), np.arange(len(x))[None]
    slopes = (y[:, 1:] - y[:, :-1]) / (x[:, 1:] - x[:, :-1])
    if isinstance(values, jax.Array):
        x, y, slopes = map(jnp.asarray, (x, y, slopes))
    return y[columns, piece] + (values - x[columns, piece]) * slopes[columns, piece], slopes[columns, piece]
