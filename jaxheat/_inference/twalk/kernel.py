"""The t-walk in a fit: batched chains in whitened coordinates, with the exchange step if the prior needs one."""

import math
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np

from jaxheat._inference.sampling.kernel import Chains, Kernel, StartOptions
from jaxheat._inference.sampling.problem import Problem
from jaxheat._inference.sampling.stepped import SteppedChains, collect, in_groups
from jaxheat._inference.sampling.target import Target, Whitened
from jaxheat._inference.twalk import step as twalk_step
from jaxheat._inference.twalk.moves import WEIGHTS
from jaxheat._runtime import traces
from jaxheat._runtime.arrays import PyTree
from jaxheat._runtime.exchange import Exchange
from jaxheat._runtime.model_form import Parameterisation

_THINNING = 5  # steps per draw, for each coordinate
_WARMUP = 60  # draws
_CHAINS = 8  # more would make cheaper steps, but R-hat needs every chain to be long
_GROUPS = 2  # of chains, each batched on a thread of its own


class TWalkKernel(Kernel):
    name = "twalk"
    steps_per_ess, first_draws = 20_000, 128
    exchanges = True

    def target(self, problem: Problem) -> Target:
        return problem.target(Parameterisation(masked=True, standardised=True))

    def start(self, problem: Problem, start: StartOptions) -> Chains:
        target, rng = self.target(problem), start.rng
        exchange = problem.exchange if self.exchanges else None
        if exchange is not None:
            exchange.check()
        shape = in_groups(start.chains or _CHAINS, _GROUPS)
        frame, pairs = problem.whitened(target, rng), problem.starts(target, rng, (*shape, 2))
        thinning = max(min(_THINNING * target.layout.size, start.budget // (math.prod(shape) * _WARMUP)), 1)
        seeds = rng.integers(2**32, size=(*shape, 2), dtype=np.uint32)
        stock = None if exchange is None else exchange.empty(shape[1])
        states = [(_start_twalk(frame, *group), stock) for group in zip(frame.whiten(pairs), seeds, strict=True)]
        run = partial(_run_twalk, exchange, frame, thinning)
        return SteppedChains(target, run, states, math.prod(shape), thinning, _WARMUP)


@jax.jit
def _start_twalk(frame: Whitened, pairs: jax.Array, seeds: jax.Array) -> PyTree:
    return jax.vmap(lambda pair, seed: twalk_step.start(frame.potential, pair[0], pair[1], seed, 0))(pairs, seeds)


@jax.jit(static_argnums=2)
def _run_twalk(exchange: Exchange | None, frame: Whitened, thinning: int, state: PyTree, draws: jax.Array) -> PyTree:
    constrain = jax.vmap(lambda w: traces.constrain(frame.model, frame.sites(w)))

    def step(state: PyTree, randomness: PyTree) -> PyTree:
        walkers, stock = state
        uniforms, key = randomness
        log_factors = jnp.zeros(len(walkers.z))
        proposed = jax.vmap(partial(twalk_step.propose, frame.potential, WEIGHTS))(walkers, uniforms)
        if exchange is not None:
            current_and_new = constrain(proposed.current), constrain(proposed.new)
            log_factors, stock = exchange.log_factors(stock, key, *current_and_new, proposed.viable)
        return (jax.vmap(twalk_step.decide)(walkers, proposed, log_factors), stock), None

    def thinned(state: PyTree) -> PyTree:
        """`thinning` steps. Their random numbers are drawn together, which is far cheaper."""
        walkers, stock = state
        keys = jax.random.split(walkers.rng_key[0], thinning + 2)
        uniforms = twalk_step.draw_uniforms(keys[0], walkers.z, thinning)
        walkers = walkers._replace(rng_key=walkers.rng_key.at[0].set(keys[1]))
        return jax.lax.scan(step, (walkers, stock), (uniforms, keys[2:]))[0]

    return collect(thinned, lambda state: jax.vmap(frame.record)(state[0]), state, draws)
