"""One step of the t-walk (Christen and Fox, 2010), as a pure function of one chain's state."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.flatten_util import ravel_pytree

from jaxheat._inference.twalk.moves import MOVES
from jaxheat._inference.twalk.whitening import Whitening
from jaxheat._runtime.arrays import PyTree

_COORDINATES_PER_MOVE = 4  # on average; the paper's n₁

Potential = Callable[[PyTree], jax.Array]
ExtraFactor = Callable[[jax.Array, PyTree, PyTree, jax.Array], jax.Array]  # of (key, current, proposed, viable)


class TWalkState(NamedTuple):
    z: PyTree  # the point that is reported
    potential_energy: jax.Array
    partner: PyTree
    partner_energy: jax.Array
    accept_prob: jax.Array
    proposed: jax.Array  # per move, since warm-up ended
    accepted: jax.Array
    warmup_left: jax.Array
    rng_key: jax.Array
    whitening: Whitening | None = None


def start(potential: Potential, z: PyTree, partner: PyTree, key: jax.Array, warmup: int) -> TWalkState:
    energies = jax.vmap(potential)(jax.tree.map(lambda *pair: jnp.stack(pair), z, partner))
    counts, zero = jnp.zeros(len(MOVES), int), jnp.zeros_like(energies[0])
    return TWalkState(z, energies[0], partner, energies[1], zero, counts, counts, jnp.asarray(warmup, int), key)


class Proposed(NamedTuple):
    current: PyTree  # the point that may move
    new: PyTree
    first_moves: jax.Array  # whether that is `z`, and not `partner`
    move: jax.Array  # its index in `MOVES`
    new_energy: jax.Array
    log_ratio: jax.Array  # of Metropolis–Hastings, without any exchange factor
    viable: jax.Array  # if false, the proposal is rejected whatever its ratio
    threshold: jax.Array  # the uniform that decides acceptance


def step(
    potential: Potential, weights: Mapping[str, float], extra_factor: ExtraFactor | None, state: TWalkState
) -> TWalkState:
    next_key, key, extra_key = jax.random.split(state.rng_key, 3)
    proposed = propose(potential, weights, state, draw_uniforms(key, ravel_pytree(state.z)[0]))
    extra = extra_factor(extra_key, proposed.current, proposed.new, proposed.viable) if extra_factor else 0
    moved = decide(state, proposed, extra)._replace(rng_key=next_key)
    if state.whitening is None:
        return moved
    pair = jnp.stack([ravel_pytree(point)[0] for point in (moved.z, moved.partner)])
    return moved._replace(whitening=state.whitening.learn(pair, state.warmup_left))


def draw_uniforms(key: jax.Array, flat: jax.Array, *steps: int) -> jax.Array:
    """The uniforms that `propose` needs for points shaped like `flat`: three, and two per coordinate."""
    shape = (*steps, *flat.shape[:-1], 2 * flat.shape[-1] + 3)
    return jax.random.uniform(key, shape, flat.dtype, minval=jnp.finfo(flat.dtype).tiny)


def propose(potential: Potential, weights: Mapping[str, float], state: TWalkState, uniforms: jax.Array) -> Proposed:
    """Choose one of the two points, a move and some coordinates, and evaluate the proposal that they give."""
    first, unravel = ravel_pytree(state.z)
    second, _ = ravel_pytree(state.partner)
    size = first.size
    for_point, for_choice, threshold = uniforms[:3]
    for_picks, for_move = uniforms[3 : 3 + size], uniforms[3 + size :]

    first_moves = for_point < 0.5
    current, fixed = jnp.where(first_moves, first, second), jnp.where(first_moves, second, first)
    whitening = state.whitening
    x, y = (current, fixed) if whitening is None else (whitening.whiten(current), whitening.whiten(fixed))
    energy = jnp.where(first_moves, state.potential_energy, state.partner_energy)
    picked = for_picks < _COORDINATES_PER_MOVE / size
    cumulative = np.cumsum([weights[name] for name in MOVES])
    move = jnp.sum(for_choice >= (cumulative / cumulative[-1])[:-1].astype(first.dtype))
    proposals = [make_move(x, y, picked, for_move) for make_move in MOVES.values()]
    new, log_factor = (jnp.stack(options)[move] for options in zip(*proposals, strict=True))
    new = jnp.where(picked, new, x)

    point = new if whitening is None else current + whitening.factor @ (new - x)
    new_energy = potential(unravel(point))
    # Two points that meet in a coordinate could never part again by walking or traversing.
    viable = jnp.any(picked) & jnp.isfinite(new_energy) & jnp.all(jnp.isfinite(new) & ((new != y) | ~picked))
    log_ratio = energy - new_energy + log_factor
    return Proposed(unravel(current), unravel(point), first_moves, move, new_energy, log_ratio, viable, threshold)


def decide(state: TWalkState, proposed: Proposed, extra_log_factor: jax.typing.ArrayLike) -> TWalkState:
    """Accept the proposal with probability min(1, exp(log_ratio + extra_log_factor)), and count the outcome."""
    log_ratio = proposed.log_ratio + extra_log_factor
    accept_prob = jnp.where(proposed.viable & ~jnp.isnan(log_ratio), jnp.exp(jnp.minimum(log_ratio, 0)), 0)
    accept = proposed.threshold < accept_prob

    def moved(is_accepted: jax.Array, point: PyTree, energy: jax.Array) -> tuple[PyTree, jax.Array]:
        new, old = (proposed.new, proposed.new_energy), (point, energy)
        return jax.tree.map(partial(jnp.where, is_accepted), new, old)

    counted = (jnp.arange(len(MOVES)) == proposed.move) & (state.warmup_left == 0)
    return TWalkState(
        *moved(accept & proposed.first_moves, state.z, state.potential_energy),
        *moved(accept & ~proposed.first_moves, state.partner, state.partner_energy),
        accept_prob.astype(state.accept_prob.dtype),
        state.proposed + counted.astype(int),
        state.accepted + (counted & accept).astype(int),
        jnp.maximum(state.warmup_left - 1, 0),
        state.rng_key,
    )
