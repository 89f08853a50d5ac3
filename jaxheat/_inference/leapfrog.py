"""The leapfrog integrator, with reflections off linear constraints, in whitened coordinates. It needs no solve."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxheat._runtime import traces
from jaxheat._runtime.arrays import PyTree
from jaxheat._runtime.constraints import SupportConstraints
from jaxheat._runtime.traces import AnyModel, SiteLayout

_MOST_REFLECTIONS = 200  # in one step. A path with more is rejected, as its reverse would be


class QuadraticLikelihood(NamedTuple):
    """At the point centre + factor @ w, the log likelihood is about slope @ w − curvatures @ w² / 2."""

    centre: np.ndarray
    factor: np.ndarray  # [coordinate, direction]: 0 for coordinates that paths leave alone
    inverse: np.ndarray  # its pseudo-inverse
    slope: np.ndarray
    curvatures: np.ndarray


@jax.jit(static_argnums=0)
def leapfrog_paths(
    layout: SiteLayout,
    model: AnyModel,
    constraints: SupportConstraints,
    guide: QuadraticLikelihood,
    step_size: jax.Array,
    steps: jax.Array,
    points: jax.Array,
    momenta: jax.Array,
) -> tuple[jax.Array, jax.Array, jax.Array]:
    """Leapfrog for H = p·p/2 − log prior − the guide's log likelihood, from each of `points` and `momenta`.

    Returns each path's end, its gain in kinetic energy, and its error in H. A rejected path gains ∞. See Neal (2011),
    "MCMC using Hamiltonian dynamics", which also treats reflections.
    """
    normals = constraints.normals @ guide.factor
    lengths = jnp.linalg.norm(normals, axis=1)
    normals, offsets = normals / lengths[:, None], (constraints.normals @ guide.centre + constraints.offsets) / lengths
    # The curved constraint acts as a penalty force, as stiff as the step allows. The model rejects an end beyond it.
    softness = step_size * jnp.linalg.norm(jax.grad(constraints.curved)(guide.centre) @ guide.factor)

    def potential(w: jax.Array, origin: jax.Array) -> jax.Array:
        point = origin + guide.factor @ w
        log_prior = traces.log_terms(model, layout.unflatten(point)).log_prior
        penalty = jnp.minimum(constraints.curved(point) / softness, 0) ** 2 / 2
        return penalty - log_prior - (guide.slope - guide.curvatures * w / 2) @ w

    def path(point: jax.Array, momentum: jax.Array) -> tuple[jax.Array, jax.Array, jax.Array]:
        origin = jnp.where(jnp.any(guide.factor, axis=1), guide.centre, point)

        def leapfrog_step(count: jax.Array, state: PyTree) -> PyTree:
            w, p, first_energy, _ = state
            w, p = _drift(normals, offsets, w, p, jnp.where(count == 0, 0, step_size))
            energy, gradient = jax.value_and_grad(potential)(w, origin)
            kick = jnp.where((count == 0) | (count == steps), step_size / 2, step_size)
            return w, p - kick * gradient, jnp.where(count == 0, energy, first_energy), energy

        start = (guide.inverse @ (point - guide.centre), momentum, jnp.zeros(()), jnp.zeros(()))
        w, p, first_energy, last_energy = jax.lax.fori_loop(0, steps + 1, leapfrog_step, start)
        gain = (p @ p - momentum @ momentum) / 2
        end = jnp.where(jnp.isfinite(gain), origin + guide.factor @ w, point)
        return end, jnp.where(jnp.isfinite(gain), gain, jnp.inf), gain + last_energy - first_energy

    return jax.vmap(path)(points, momenta)


def _drift(normals: jax.Array, offsets: jax.Array, w: jax.Array, p: jax.Array, time: jax.Array) -> PyTree:
    """Straight motion that reflects off the linear constraints. After too many reflections, the momentum is NaN."""

    def to_next_reflection(state: PyTree) -> PyTree:
        w, p, time_left, reflections = state
        approach_speeds = -normals @ p
        arrivals = jnp.where(approach_speeds > 0, jnp.maximum(normals @ w + offsets, 0) / approach_speeds, jnp.inf)
        nearest = jnp.argmin(arrivals)
        elapsed = jnp.minimum(arrivals[nearest], time_left)
        return (
            w + elapsed * p,
            p + jnp.where(elapsed < time_left, 2 * approach_speeds[nearest], 0) * normals[nearest],
            time_left - elapsed,
            reflections + 1,
        )

    w, p, time_left, _ = jax.lax.while_loop(
        lambda state: (state[2] > 0) & (state[3] < _MOST_REFLECTIONS), to_next_reflection, (w, p, time, 0)
    )
    return w, jnp.where(time_left > 0, jnp.nan, p)
