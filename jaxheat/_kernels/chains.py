"""The t-walk and NumPyro's kernels, run in chunks. `MCMC.run` would compile again for every chunk."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from typing import Any, Protocol

import jax
import jax.numpy as jnp
import numpy as np
from numpyro.infer import NUTS
from numpyro.infer.mcmc import MCMCKernel

from jaxheat._cache.decorators import compiled
from jaxheat._kernels import traces, twalk_step
from jaxheat._kernels.moves import WEIGHTS
from jaxheat._kernels.threads import map_in_threads
from jaxheat._kernels.traces import AnyModel, Layout

_CHUNK = 32  # the most draws per compiled call, so that Ctrl-C is heard

MakeKernel = Callable[[twalk_step.Potential], MCMCKernel]

_MOST_DENSE = 12


def _make_nuts(dense: bool, potential: twalk_step.Potential) -> NUTS:
    return NUTS(potential_fn=potential, dense_mass=dense, step_size=0.2, target_accept_prob=0.85, max_tree_depth=8)


_NUTS = {dense: partial(_make_nuts, dense) for dense in (False, True)}  # made once, since `jit` keys on them


class SteppedChains:
    """Groups of chains, each advanced by `run(state, draws)` on a thread of its own."""

    def __init__(self, run: Callable, states: list[Any], count: int, thinning: int) -> None:
        self._run, self._states, self.count, self.thinning = run, states, count, thinning
        self.solves = 0  # evaluations of the density, with its gradient if the kernel takes one

    def advance(self, draws: int) -> tuple[np.ndarray, np.ndarray]:
        """That many more points [chain, draw, coordinate], and their log densities."""
        chunks = []
        for start in range(0, draws, _CHUNK):
            wanted = min(_CHUNK, draws - start)
            advanced = map_in_threads(partial(self._run, draws=wanted), self._states)
            self._states = [state for state, _ in advanced]
            chunks.append(np.concatenate([records for _, records in advanced], axis=1)[:wanted])
        kept = np.concatenate(chunks).swapaxes(0, 1)
        self.solves += int(kept[..., -1].sum()) * self.thinning
        return kept[..., :-2], kept[..., -2]

    def snapshot(self) -> Any:
        return [np.asarray(leaf) for leaf in jax.tree.leaves(self._states)]

    def restore(self, snapshot: Any) -> None:
        self._states = jax.tree.unflatten(jax.tree.structure(self._states), snapshot)

    def end_warmup(self, warmup: int) -> None:
        """Freeze a NumPyro kernel that would adapt until its step `warmup`."""
        self._states = [state._replace(i=np.maximum(state.i, warmup)) for state in self._states]


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Whitened:
    """A model in the coordinates w of the points centre + factor @ w, which undo its correlations."""

    model: AnyModel
    centre: np.ndarray
    factor: np.ndarray
    layout: Layout = field(metadata={"static": True})

    def whiten(self, points: np.ndarray) -> np.ndarray:
        return (points - self.centre) @ np.linalg.inv(self.factor).T

    def point(self, w: jax.Array) -> jax.Array:
        return self.centre + jnp.dot(self.factor, w)

    def sites(self, w: jax.Array) -> traces.Point:
        return self.layout.unflatten(self.point(w))

    def potential(self, w: jax.Array) -> jax.Array:
        return -traces.log_density(self.model, self.sites(w))

    def record(self, state: Any) -> jax.Array:
        solves = getattr(state, "num_steps", 1)
        return jnp.append(self.point(state.z), jnp.array([-state.potential_energy, solves], float))


class Exchange(Protocol):
    """A pytree that gives a group of chains their exchange factors, from a stock that it keeps in their state."""

    def empty(self, chains: int) -> Any: ...

    def log_factors(
        self, stock: Any, key: jax.Array, current: traces.Point, proposed: traces.Point, viable: jax.Array
    ) -> tuple[jax.Array, Any]: ...


def twalk_chains(
    frame: Whitened, pairs: np.ndarray, exchange: Exchange | None, thinning: int, rng: np.random.Generator
) -> SteppedChains:
    """Chains from starting points [group, chain, 2, coordinate]."""
    seeds = rng.integers(2**32, size=(*pairs.shape[:2], 2), dtype=np.uint32)
    stock = None if exchange is None else exchange.empty(pairs.shape[1])
    states = [(_start_twalk(frame, *group), stock) for group in zip(frame.whiten(pairs), seeds, strict=True)]
    return SteppedChains(partial(_run_twalk, exchange, frame, thinning), states, math.prod(pairs.shape[:2]), thinning)


def nuts(size: int) -> MakeKernel:
    """The frame is whitened already. In many dimensions a dense mass from a short warm-up would only spoil that."""
    return _NUTS[size <= _MOST_DENSE]


def kernel_chains(
    make: MakeKernel, frame: Whitened, starts: np.ndarray, warmup: int, thinning: int, rng: np.random.Generator
) -> SteppedChains:
    """Chains of any NumPyro kernel from points [group, chain, coordinate]. They adapt for `warmup` steps."""
    seeds = rng.integers(2**32, size=(*starts.shape[:2], 2), dtype=np.uint32)
    states = [_start_kernel(make, warmup, frame, *group) for group in zip(frame.whiten(starts), seeds, strict=True)]
    run = partial(_run_kernel, make, warmup, frame, thinning)
    return SteppedChains(run, states, math.prod(starts.shape[:2]), thinning)


def _collect(step: Callable, record: Callable, state: Any, draws: jax.Array) -> tuple[Any, jax.Array]:
    def one(draw: jax.Array, carry: tuple[Any, jax.Array]) -> tuple[Any, jax.Array]:
        state = step(carry[0])
        return state, carry[1].at[draw].set(record(state))

    return jax.lax.fori_loop(0, draws, one, (state, jnp.zeros((_CHUNK, *record(state).shape))))


@compiled
def _start_twalk(frame: Whitened, pairs: jax.Array, seeds: jax.Array) -> Any:
    return jax.vmap(lambda pair, seed: twalk_step.start(frame.potential, pair[0], pair[1], seed, 0))(pairs, seeds)


@compiled(static_argnums=2)
def _run_twalk(exchange: Exchange | None, frame: Whitened, thinning: int, state: Any, draws: jax.Array) -> Any:
    values = jax.vmap(lambda w: traces.constrain(frame.model, frame.sites(w)))

    def step(state: Any, randomness: Any) -> Any:
        (walkers, stock), (uniforms, key), factors = state, randomness, jnp.zeros(len(state[0].z))
        proposed = jax.vmap(partial(twalk_step.propose, frame.potential, WEIGHTS))(walkers, uniforms)
        if exchange is not None:
            ends = values(proposed.current), values(proposed.new)
            factors, stock = exchange.log_factors(stock, key, *ends, proposed.viable)
        return (jax.vmap(twalk_step.decide)(walkers, proposed, factors), stock), None

    def thinned(state: Any) -> Any:
        """Random numbers are far cheaper in bulk."""
        walkers, stock = state
        keys = jax.random.split(walkers.rng_key[0], thinning + 2)
        uniforms = twalk_step.draw_uniforms(keys[0], walkers.z, thinning)
        walkers = walkers._replace(rng_key=walkers.rng_key.at[0].set(keys[1]))
        return jax.lax.scan(step, (walkers, stock), (uniforms, keys[2:]))[0]

    return _collect(thinned, lambda state: jax.vmap(frame.record)(state[0]), state, draws)


def _over_chains(function: Callable, *batched: Any) -> Any:
    """`vmap`, except that a lone chain keeps its loops and branches lazy."""
    if len(jax.tree.leaves(batched)[0]) > 1:
        return jax.vmap(function)(*batched)
    alone = function(*jax.tree.map(lambda leaf: leaf[0], batched))
    return jax.tree.map(lambda leaf: jnp.asarray(leaf)[None], alone)  # a first state may hold plain numbers


@compiled(static_argnums=(0, 1))
def _start_kernel(make: MakeKernel, warmup: int, frame: Whitened, ws: jax.Array, seeds: jax.Array) -> Any:
    return _over_chains(lambda w, seed: make(frame.potential).init(seed, warmup, w, (), {}), ws, seeds)


@compiled(static_argnums=(0, 1))
def _run_kernel(make: MakeKernel, warmup: int, frame: Whitened, thinning: int, state: Any, draws: jax.Array) -> Any:
    kernel = make(frame.potential)
    # Only `init` makes a kernel's step function. The state that it returns is compiled away.
    kernel.init(state.rng_key[0], warmup, state.z[0], (), {})
    step = partial(_over_chains, lambda each: kernel.sample(each, (), {}))
    thinned = partial(jax.lax.fori_loop, 0, thinning, lambda _, each: step(each))
    return _collect(thinned, jax.vmap(frame.record), state, draws)
