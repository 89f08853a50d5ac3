"""Moving the tight directions onto the ridge, tier by tier, on the device.

With y the tight coordinates, J the local model's slopes in them, W the sensors' weights at the drawn noise and P the
prior's precision, a step solves

    (J W Jᵀ + P) Δy = the log density's gradient,        J W Jᵀ + P = L Lᵀ,

and a tier is then drawn by adding L⁻ᵀ u. The tightest come first in L, so the last block of it is that tier's
marginal precision. A step depends only on earlier tiers' u, so the map is triangular however far it has converged.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxheat._inference.ridge.frame import LOOSE, LaplaceFrame
from jaxheat._inference.ridge.local_model import LocalModel, logarithms
from jaxheat._model.numpyro_model import Model
from jaxheat._runtime import traces
from jaxheat._runtime.arrays import PyTree
from jaxheat._runtime.compilation import program

MOST_TIERS = 3
# Gauss–Newton steps: for the first tier, for each later one, and after a correction.
_FIRST_STEPS, _LATER_STEPS, _CORRECTED_STEPS = 4, 3, 2
_LONGEST_STEP = 1.5  # in the prior's sds


class Ridge(NamedTuple):
    """What Gauss–Newton needs of the tight coordinates y.

    y is in the Laplace approximation's sds, along the first columns of a `LaplaceFrame`'s factor.
    """

    local: LocalModel
    indices: np.ndarray  # the indices in u of the entries of y
    tiers: np.ndarray  # of each y; `LOOSE` for padding
    lengths: np.ndarray  # of a unit of each y, in the prior's sds
    prior_slopes: np.ndarray  # in y, at the frame's centre
    prior_precision: np.ndarray  # [y, coordinate]
    sensor_parts: np.ndarray  # [sensor, direction, direction]: each one's part of W, which is I at the best noise


class RidgeDraws(NamedTuple):
    """Draws that have been moved onto the ridge. Each field is [draw, ...]."""

    y: jax.Array  # on the ridge, before the last tier is drawn
    last_iterate: jax.Array  # the point from which the last step began
    local_residuals: jax.Array  # the local model's residuals there
    drawn: jax.Array  # the proposed point, before its noise coordinates are set
    log_jacobians: jax.Array  # [draw, tier], relative to the Laplace approximation's


@program(static=(0, 1))
def follow(
    layout: traces.SiteLayout,
    derived: tuple[str, ...],
    prior: Model,
    frame: LaplaceFrame,
    ridge: Ridge,
    u: jax.Array,
    weights: jax.Array,
    y: jax.Array,
    defect: jax.Array,
    corrected: jax.Array,
) -> RidgeDraws:
    """y ← y + (J W Jᵀ + P)⁻¹ gradient for a few steps, then y ← y + L⁻ᵀ u, for each tier in turn.

    A first call draws every tier, from y = 0. A `corrected` call redraws only the last tier, from `y`, and adds
    `defect` (a solve's residuals less the local model's) to the local model.
    """
    axes, last_tier = frame.factor[:, ridge.indices], ridge.tiers.max()

    def features(point: jax.Array) -> jax.Array:
        logs = logarithms(traces.constrain(prior, layout.unflatten(point)), derived)
        return jnp.append(prior.own_scores(point)[ridge.local.plain], logs @ ridge.local.shapes)

    def follow_one(u: jax.Array, weights: jax.Array, y: jax.Array, defect: jax.Array) -> RidgeDraws:
        tight_u = u[ridge.indices]
        weighting = jnp.eye(len(defect)) + jnp.tensordot(weights - 1, ridge.sensor_parts, 1)
        start = frame.centre + frame.factor @ u - axes @ jnp.where(ridge.tiers == LOOSE, 0.0, tight_u)

        def step(tier: jax.Array, state: PyTree) -> PyTree:
            y, moving = state[0], ridge.tiers >= tier
            feature_values, tangent = jax.linearize(features, point := start + axes @ y)
            residuals, slopes = ridge.local.at(feature_values)
            jacobian = jax.vmap(tangent)(axes.T) @ slopes
            weighted = jacobian @ weighting
            gradient = (
                ridge.prior_slopes - ridge.prior_precision @ (point - frame.centre) - weighted @ (residuals + defect)
            )
            precision = weighted @ jacobian.T + ridge.prior_precision @ axes
            precision = jnp.where(moving[:, None] & moving[None], precision, jnp.eye(len(y)))
            (move, offset), log_diagonal = _cholesky_solve(
                precision, gradient * moving, tight_u * (ridge.tiers == tier)
            )
            move /= jnp.maximum(jnp.abs(move * ridge.lengths).max() / _LONGEST_STEP, 1.0)
            return y + move, offset, -log_diagonal @ (ridge.tiers == tier), residuals, point

        def draw_tier(tier: jax.Array, state: PyTree) -> PyTree:
            (y, offset, *rest), log_jacobians = state
            steps = jnp.where(corrected, _CORRECTED_STEPS, jnp.where(tier == 0, _FIRST_STEPS, _LATER_STEPS))
            stepped = jax.lax.fori_loop(0, steps, lambda _, carry: step(tier, carry), (y + offset, offset, *rest))
            return stepped, log_jacobians.at[tier].set(stepped[2])

        first = (y, jnp.zeros_like(y), jnp.zeros(()), defect, start), jnp.zeros(MOST_TIERS)
        (y, offset, _, local_residuals, last_iterate), log_jacobians = jax.lax.fori_loop(
            last_tier * corrected, last_tier + 1, draw_tier, first
        )
        return RidgeDraws(y, last_iterate, local_residuals, start + axes @ (y + offset), log_jacobians)

    return jax.vmap(follow_one)(u, weights, y, defect)


def _cholesky_solve(precision: jax.Array, gradient: jax.Array, normals: jax.Array) -> tuple[jax.Array, jax.Array]:
    """precision⁻¹ gradient and L⁻ᵀ normals, and ln diag L, where precision = L Lᵀ.

    Cholesky's method is written out, since batched LAPACK calls from several threads deadlock.
    """
    size = len(gradient)

    def add_row(rows: jax.Array, inputs: PyTree) -> tuple[jax.Array, None]:
        k, row = inputs
        row -= rows[:, k] @ rows
        row = jnp.where(jnp.arange(size + 1) >= k, row * jax.lax.rsqrt(row[k]), 0.0)
        return jax.lax.dynamic_update_index_in_dim(rows, row, k, 0), None

    def substitute(solutions: jax.Array, inputs: PyTree) -> tuple[jax.Array, None]:
        k, row, normal = inputs
        return solutions.at[:, k].set((jnp.stack([row[size], normal]) - solutions @ row[:size]) / row[k]), None

    augmented = jnp.column_stack([precision, gradient])
    rows, _ = jax.lax.scan(add_row, jnp.zeros_like(augmented), (jnp.arange(size), augmented))
    solutions, _ = jax.lax.scan(substitute, jnp.zeros((2, size)), (jnp.arange(size), rows, normals), reverse=True)
    return solutions, jnp.log(jnp.diagonal(rows))
