"""One step of the t-walk, as a pure function of one chain's state."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.flatten_util import ravel_pytree

from jaxheat._kernels.moves import MOVES

_COORDINATES_PER_MOVE = 4

Potential = Callable[[Any], jax.Array]
ExtraFactor = Callable[[jax.Array, Any, Any, jax.Array], jax.Array]  # of (key, current, proposed, viable)


class TWalkState(NamedTuple):
    z: Any  # the point that is reported
    potential_energy: jax.Array
    partner: Any
    partner_energy: jax.Array
    accept_prob: jax.Array
    proposed: jax.Array  # per move, since warm-up ended
    accepted: jax.Array
    warmup_left: jax.Array
    rng_key: jax.Array


def start(potential: Potential, z: Any, partner: Any, key: jax.Array, warmup: int) -> TWalkState:
    energies = jax.vmap(potential)(jax.tree.map(lambda *pair: jnp.stack(pair), z, partner))
    counts, zero = jnp.zeros(len(MOVES), int), jnp.zeros_like(energies[0])
    return TWalkState(z, energies[0], partner, energies[1], zero, counts, counts, jnp.asarray(warmup, int), key)


def step(
    potential: Potential, weights: Mapping[str, float], extra_factor: ExtraFactor | None, state: TWalkState
) -> TWalkState:
    (first, unravel), (second, _) = ravel_pytree(state.z), ravel_pytree(state.partner)
    size, dtype = first.size, first.dtype
    next_key, key, extra_key = jax.random.split(state.rng_key, 3)
    uniforms = jax.random.uniform(key, (2 * size + 3,), dtype, minval=jnp.finfo(dtype).tiny)
    (which, choice, threshold), picks, for_move = uniforms[:3], uniforms[3 : 3 + size], uniforms[3 + size :]

    first_moves = which < 0.5
    x, y = jnp.where(first_moves, first, second), jnp.where(first_moves, second, first)
    energy = jnp.where(first_moves, state.potential_energy, state.partner_energy)
    picked = picks < _COORDINATES_PER_MOVE / size
    shares = np.cumsum([weights[name] for name in MOVES])
    move = jnp.sum(choice >= (shares / shares[-1])[:-1].astype(dtype))
    proposals = [propose(x, y, picked, for_move) for propose in MOVES.values()]
    new, log_factor = (jnp.stack(each)[move] for each in zip(*proposals, strict=True))
    new = jnp.where(picked, new, x)

    new_energy = potential(unravel(new))
    # Two points that meet in a coordinate could never part again by walking or traversing.
    viable = jnp.any(picked) & jnp.isfinite(new_energy) & jnp.all(jnp.isfinite(new) & ((new != y) | ~picked))
    log_ratio = energy - new_energy + log_factor
    if extra_factor is not None:
        log_ratio += extra_factor(extra_key, unravel(x), unravel(new), viable)
    accept_prob = jnp.where(viable & ~jnp.isnan(log_ratio), jnp.exp(jnp.minimum(log_ratio, 0)), 0)
    accept = threshold < accept_prob

    to_first, to_second = accept & first_moves, accept & ~first_moves
    counted = (jnp.arange(len(MOVES)) == move) & (state.warmup_left == 0)
    return TWalkState(
        unravel(jnp.where(to_first, new, first)),
        jnp.where(to_first, new_energy, state.potential_energy),
        unravel(jnp.where(to_second, new, second)),
        jnp.where(to_second, new_energy, state.partner_energy),
        accept_prob.astype(state.accept_prob.dtype),
        state.proposed + counted.astype(int),
        state.accepted + (counted & accept).astype(int),
        jnp.maximum(state.warmup_left - 1, 0),
        next_key,
    )
