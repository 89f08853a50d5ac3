"""The t-walk and NUTS, run in chunks. `MCMC.run` would compile again for every chunk."""

from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.flatten_util import ravel_pytree
from numpyro.infer import NUTS

from jaxheat._kernels import traces, twalk_step
from jaxheat._kernels.target import Target
from jaxheat._kernels.threads import map_in_threads
from jaxheat._kernels.traces import AnyModel, Layout
from jaxheat._kernels.twalk import TWalk

_CHUNK = 32  # the most draws per compiled call, so that Ctrl-C is heard


class SteppedChains:
    """Groups of chains, each advanced by `run(state, draws)` on a thread of its own."""

    def __init__(self, run: Callable, states: list[Any], count: int, thinning: int) -> None:
        self._run, self._states, self.count, self.thinning = run, states, count, thinning

    def advance(self, draws: int) -> tuple[np.ndarray, np.ndarray]:
        """That many more points [chain, draw, coordinate], and their log densities."""
        chunks = []
        for start in range(0, draws, _CHUNK):
            wanted = min(_CHUNK, draws - start)
            self._states, kept = zip(*map_in_threads(partial(self._run, draws=wanted), self._states), strict=True)
            chunks.append(np.concatenate(kept, axis=1)[:wanted])
        kept = np.concatenate(chunks).swapaxes(0, 1)
        return kept[..., :-1], kept[..., -1]


def twalk_chains(
    target: Target, pairs: np.ndarray, exchange: tuple[str, ...], thinning: int, rng: np.random.Generator
) -> SteppedChains:
    """Chains from starting points [group, chain, 2, coordinate]."""
    seeds = rng.integers(2**32, size=(*pairs.shape[:2], 2), dtype=np.uint32)
    states = [_start_twalk(target.layout, target.model, *group) for group in zip(pairs, seeds, strict=True)]
    run = partial(_run_twalk, target.layout, exchange, target.model, thinning)
    return SteppedChains(run, states, pairs.shape[0] * pairs.shape[1], thinning)


def nuts_chains(
    target: Target, starts: np.ndarray, factor: np.ndarray, warmup: int, rng: np.random.Generator
) -> SteppedChains:
    """Chains that move in coordinates whitened by `factor`, and adapt for their first `warmup` draws."""
    run = partial(_run_nuts, target.layout, warmup, target.model, starts.mean(axis=0), factor)
    white = np.linalg.solve(factor, (starts - starts.mean(axis=0)).T).T
    seeds = rng.integers(2**32, size=(len(starts), 2), dtype=np.uint32)
    states = [_start_nuts(*run.args, *chain) for chain in zip(white, seeds, strict=True)]
    return SteppedChains(run, states, len(starts), 1)


def _collect(step: Callable, record: Callable, state: Any, draws: jax.Array) -> tuple[Any, jax.Array]:
    def one(draw: jax.Array, carry: tuple[Any, jax.Array]) -> tuple[Any, jax.Array]:
        state = step(carry[0])
        return state, carry[1].at[draw].set(record(state))

    return jax.lax.fori_loop(0, draws, one, (state, jnp.zeros((_CHUNK, *record(state).shape))))


@jax.jit(static_argnums=0)
def _start_twalk(layout: Layout, model: AnyModel, pairs: jax.Array, seeds: jax.Array) -> Any:
    def start(pair: jax.Array, seed: jax.Array) -> Any:
        return twalk_step.start(lambda z: -traces.log_density(model, z), *map(layout.unflatten, pair), seed, 0)

    return jax.vmap(start)(pairs, seeds)


@jax.jit(static_argnums=(0, 1))
def _run_twalk(
    layout: Layout, exchange: tuple[str, ...], model: AnyModel, thinning: int, state: Any, draws: int
) -> Any:
    kernel = TWalk(model, exchange=exchange)

    def step(state: Any) -> Any:
        return jax.lax.fori_loop(0, thinning, lambda _, each: kernel.sample(each, (), {}), state)

    def record(state: Any) -> jax.Array:
        return ravel_pytree([*(state.z[name] for name, _ in layout.shapes), -state.potential_energy])[0]

    return _collect(step, jax.vmap(record), state, jnp.asarray(draws))


def _nuts(layout: Layout, model: AnyModel, centre: jax.Array, factor: jax.Array) -> NUTS:
    def potential(white: jax.Array) -> jax.Array:
        return -traces.log_density(model, layout.unflatten(centre + factor @ white))

    return NUTS(potential_fn=potential, dense_mass=True, step_size=0.2, target_accept_prob=0.85, max_tree_depth=8)


@jax.jit(static_argnums=(0, 1))
def _start_nuts(
    layout: Layout,
    warmup: int,
    model: AnyModel,
    centre: jax.Array,
    factor: jax.Array,
    white: jax.Array,
    seed: jax.Array,
) -> Any:
    return _nuts(layout, model, centre, factor).init(seed, warmup, white)


@jax.jit(static_argnums=(0, 1))
def _run_nuts(
    layout: Layout, warmup: int, model: AnyModel, centre: jax.Array, factor: jax.Array, state: Any, draws: int
) -> Any:
    kernel = _nuts(layout, model, centre, factor)
    kernel.init(state.rng_key, warmup, state.z)  # only this makes its step function; the state is compiled away

    def record(state: Any) -> jax.Array:
        return jnp.append(centre + factor @ state.z, -state.potential_energy)[None]

    return _collect(lambda each: kernel.sample(each, (), {}), record, state, jnp.asarray(draws))
