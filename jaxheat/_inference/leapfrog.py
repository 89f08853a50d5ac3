"""Leapfrog paths between walls, in whitened coordinates, under forces that need no solve."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxheat._runtime import traces
from jaxheat._runtime.arrays import PyTree
from jaxheat._runtime.cache.decorators import compiled
from jaxheat._runtime.constraints import Walls
from jaxheat._runtime.traces import AnyModel, Layout

_MOST_BOUNCES = 200  # in one stride. A path with more is refused, as its reverse would be


class Guide(NamedTuple):
    """At the point centre + factor @ w, the log likelihood is about slope @ w − curvatures @ w² / 2."""

    centre: np.ndarray
    factor: np.ndarray  # [coordinate, direction]: 0 for coordinates that paths leave alone
    inverse: np.ndarray  # its pseudo-inverse
    slope: np.ndarray
    curvatures: np.ndarray


@compiled(static_argnums=0)
def follow(
    layout: Layout,
    model: AnyModel,
    walls: Walls,
    guide: Guide,
    stride: jax.Array,
    strides: jax.Array,
    points: jax.Array,
    momenta: jax.Array,
) -> tuple[jax.Array, jax.Array, jax.Array]:
    """Each path's end, its gain in kinetic energy, and its error in the guide's energy. A refused path gains ∞."""
    normals = walls.normals @ guide.factor
    lengths = jnp.linalg.norm(normals, axis=1)
    normals, offsets = normals / lengths[:, None], (walls.normals @ guide.centre + walls.offsets) / lengths
    # The curved constraint acts as a penalty force, as stiff as the step allows. The model rejects an end beyond it.
    softness = stride * jnp.linalg.norm(jax.grad(walls.curved)(guide.centre) @ guide.factor)

    def potential(w: jax.Array, origin: jax.Array) -> jax.Array:
        point = origin + guide.factor @ w
        log_prior = traces.log_terms(model, layout.unflatten(point)).log_prior
        penalty = jnp.minimum(walls.curved(point) / softness, 0) ** 2 / 2
        return penalty - log_prior - (guide.slope - guide.curvatures * w / 2) @ w

    def path(point: jax.Array, momentum: jax.Array) -> tuple[jax.Array, jax.Array, jax.Array]:
        origin = jnp.where(jnp.any(guide.factor, axis=1), guide.centre, point)

        def leap(count: jax.Array, state: PyTree) -> PyTree:
            w, p, first, _ = state
            w, p = _drift(normals, offsets, w, p, jnp.where(count == 0, 0, stride))
            energy, gradient = jax.value_and_grad(potential)(w, origin)
            kick = jnp.where((count == 0) | (count == strides), stride / 2, stride)
            return w, p - kick * gradient, jnp.where(count == 0, energy, first), energy

        start = (guide.inverse @ (point - guide.centre), momentum, jnp.zeros(()), jnp.zeros(()))
        w, p, first, last = jax.lax.fori_loop(0, strides + 1, leap, start)
        gain = (p @ p - momentum @ momentum) / 2
        end = jnp.where(jnp.isfinite(gain), origin + guide.factor @ w, point)
        return end, jnp.where(jnp.isfinite(gain), gain, jnp.inf), gain + last - first

    return jax.vmap(path)(points, momenta)


def _drift(normals: jax.Array, offsets: jax.Array, w: jax.Array, p: jax.Array, time: jax.Array) -> PyTree:
    """Straight motion that reflects off the linear constraints. After too many reflections, the momentum is NaN."""

    def fly(state: PyTree) -> PyTree:
        w, p, left, bounces = state
        closing = -normals @ p
        arrivals = jnp.where(closing > 0, jnp.maximum(normals @ w + offsets, 0) / closing, jnp.inf)
        wall = jnp.argmin(arrivals)
        flown = jnp.minimum(arrivals[wall], left)
        return (
            w + flown * p,
            p + jnp.where(flown < left, 2 * closing[wall], 0) * normals[wall],
            left - flown,
            bounces + 1,
        )

    w, p, left, _ = jax.lax.while_loop(lambda state: (state[2] > 0) & (state[3] < _MOST_BOUNCES), fly, (w, p, time, 0))
    return w, jnp.where(left > 0, jnp.nan, p)
