"""Moving the tight directions onto the ridge, tier by tier, on the device.

With y the tight coordinates, J the local model's slopes in them and P the prior's precision, a step solves

    (J Jᵀ + P) Δy = the log density's gradient,        J Jᵀ + P = L Lᵀ,

and a tier is then drawn by adding L⁻ᵀ u. The tightest come first in L, so the last block of it is that tier's
marginal precision. A step depends only on earlier tiers' u, so the map is triangular however far it has converged.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxheat._inference.ridge.frame import LOOSE, Frame
from jaxheat._inference.ridge.local_model import LocalModel, logarithms
from jaxheat._model.posterior import Model
from jaxheat._runtime import traces
from jaxheat._runtime.arrays import PyTree
from jaxheat._runtime.cache.decorators import compiled

MOST_TIERS = 3
_FIRST_STEPS, _LATER_STEPS, _CORRECTED_STEPS = 4, 3, 2
_LONGEST_STEP = 1.5  # in the prior's sds


class Ridge(NamedTuple):
    """y is in the Laplace approximation's sds, along the first columns of a `Frame`'s factor."""

    local: LocalModel
    places: np.ndarray  # of y among u
    tiers: np.ndarray
    lengths: np.ndarray  # of a unit of each y, in the prior's sds
    prior_slopes: np.ndarray  # in y, at the frame's centre
    prior_precision: np.ndarray  # [y, coordinate]


class Followed(NamedTuple):
    """Each is [draw, ...]."""

    y: jax.Array  # on the ridge, before the last tier is drawn
    checked: jax.Array  # the point from which the last step began
    modelled: jax.Array  # the local model's residuals there
    drawn: jax.Array  # the point itself, but for its noise
    log_jacobians: jax.Array  # [draw, tier], over the Laplace approximation's


@compiled(static_argnums=(0, 1))
def follow(
    layout: traces.Layout,
    derived: tuple[str, ...],
    prior: Model,
    frame: Frame,
    ridge: Ridge,
    u: jax.Array,
    y: jax.Array,
    defect: jax.Array,
    corrected: jax.Array,
) -> Followed:
    """Every tier from y = 0; or, if it is `corrected` by a solve's `defect` from the local model, the last from `y`."""
    axes, last = frame.factor[:, ridge.places], ridge.tiers.max()

    def features(point: jax.Array) -> jax.Array:
        logs = logarithms(traces.constrain(prior, layout.unflatten(point)), derived)
        return jnp.append(point[ridge.local.plain], logs @ ridge.local.shapes)

    def of_one(u: jax.Array, y: jax.Array, defect: jax.Array) -> Followed:
        own = u[ridge.places]
        start = frame.centre + frame.factor @ u - axes @ jnp.where(ridge.tiers == LOOSE, 0.0, own)

        def step(tier: jax.Array, state: PyTree) -> PyTree:
            y, moving = state[0], ridge.tiers >= tier
            at, along = jax.linearize(features, point := start + axes @ y)
            residuals, slopes = ridge.local.at(at)
            jacobian = jax.vmap(along)(axes.T) @ slopes
            pull = ridge.prior_slopes - ridge.prior_precision @ (point - frame.centre) - jacobian @ (residuals + defect)
            precision = jacobian @ jacobian.T + ridge.prior_precision @ axes
            precision = jnp.where(moving[:, None] & moving[None], precision, jnp.eye(len(y)))
            (move, noise), log_diagonal = _solve(precision, pull * moving, own * (ridge.tiers == tier))
            move /= jnp.maximum(jnp.abs(move * ridge.lengths).max() / _LONGEST_STEP, 1.0)
            return y + move, noise, -log_diagonal @ (ridge.tiers == tier), residuals, point

        def draw_tier(tier: jax.Array, state: PyTree) -> PyTree:
            (y, noise, *rest), log_jacobians = state
            steps = jnp.where(corrected, _CORRECTED_STEPS, jnp.where(tier == 0, _FIRST_STEPS, _LATER_STEPS))
            found = jax.lax.fori_loop(0, steps, lambda _, each: step(tier, each), (y + noise, noise, *rest))
            return found, log_jacobians.at[tier].set(found[2])

        first = (y, jnp.zeros_like(y), jnp.zeros(()), defect, start), jnp.zeros(MOST_TIERS)
        (y, noise, _, modelled, checked), log_jacobians = jax.lax.fori_loop(
            last * corrected, last + 1, draw_tier, first
        )
        return Followed(y, checked, modelled, start + axes @ (y + noise), log_jacobians)

    return jax.vmap(of_one)(u, y, defect)


def _solve(precision: jax.Array, pull: jax.Array, normals: jax.Array) -> tuple[jax.Array, jax.Array]:
    """precision⁻¹ pull and L⁻ᵀ normals, and the log of L's diagonal.

    Cholesky's method is written out, since batches of LAPACK calls from several threads wait for each other for ever.
    """
    size = len(pull)

    def eliminate(rest: jax.Array, k: jax.Array) -> tuple[jax.Array, jax.Array]:
        row = jnp.where(jnp.arange(size + 1) >= k, rest[k] * jax.lax.rsqrt(rest[k, k]), 0.0)
        return rest - jnp.outer(row[:size], row), row

    def substitute(found: jax.Array, each: PyTree) -> tuple[jax.Array, None]:
        k, row, normal = each
        return found.at[:, k].set((jnp.stack([row[size], normal]) - found @ row[:size]) / row[k]), None

    _, rows = jax.lax.scan(eliminate, jnp.column_stack([precision, pull]), jnp.arange(size))
    found, _ = jax.lax.scan(substitute, jnp.zeros((2, size)), (jnp.arange(size), rows, normals), reverse=True)
    return found, jnp.log(jnp.diagonal(rows))
