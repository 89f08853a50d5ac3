"""An adapter from any NumPyro kernel that takes a `potential_fn` to `Kernel`."""

import math
from abc import abstractmethod
from collections.abc import Callable
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from numpyro.infer.mcmc import MCMCKernel

from jaxheat._inference.sampling.kernel import Chains, Kernel, StartOptions
from jaxheat._inference.sampling.problem import Problem
from jaxheat._inference.sampling.stepped import SteppedChains, collect, in_groups
from jaxheat._inference.sampling.target import Target, Whitened
from jaxheat._runtime.arrays import PyTree
from jaxheat._runtime.model_form import MODE_SEARCH_FORM

MakeKernel = Callable[[Callable[[jax.Array], jax.Array]], MCMCKernel]

_LEAST_WARMUP = 20  # draws, however small the budget


class NumPyroKernel(Kernel):
    """A NumPyro kernel in whitened coordinates. Its state needs `i`, `z`, `potential_energy` and `rng_key`."""

    form = MODE_SEARCH_FORM
    chains, most_groups = 4, 256  # each group has a thread, and its chains are batched
    warmup = 400  # draws

    @abstractmethod
    def maker(self, size: int) -> MakeKernel:
        """The kernel's factory for `size` coordinates. It must be the same object each time, since `jit` keys on it."""

    def thinning(self, size: int) -> int:
        return 1

    def start(self, problem: Problem, start: StartOptions) -> Chains:
        target, shape = problem.target(self.form), in_groups(start.chains or self.chains, self.most_groups)
        thinning, points = self.thinning(target.layout.size), problem.starts(target, start.rng, shape)
        warmup = min(self.warmup, max(start.budget // (math.prod(shape) * thinning), _LEAST_WARMUP))
        frame = problem.whitened(target, start.rng)
        return NumPyroChains(self.maker(target.layout.size), target, frame, points, warmup, thinning, start.rng)


class NumPyroChains(SteppedChains):
    def __init__(
        self,
        make: MakeKernel,
        target: Target,
        frame: Whitened,
        points: np.ndarray,
        warmup: int,
        thinning: int,
        rng: np.random.Generator,
    ) -> None:
        """The chains start at `points` [group, chain, coordinate], and adapt for `warmup` draws."""
        seeds, steps = rng.integers(2**32, size=(*points.shape[:2], 2), dtype=np.uint32), warmup * thinning
        states = [_start_kernel(make, steps, frame, *group) for group in zip(frame.whiten(points), seeds, strict=True)]
        run = partial(_run_kernel, make, steps, frame, thinning)
        super().__init__(target, run, states, math.prod(points.shape[:2]), thinning, warmup)

    def stop_tuning(self) -> None:
        super().stop_tuning()
        self._states = [state._replace(i=np.maximum(state.i, self.warmup * self.thinning)) for state in self._states]


def _over_chains(function: Callable, *batched: PyTree) -> PyTree:
    """`vmap`, except that a lone chain keeps its loops and branches lazy."""
    if len(jax.tree.leaves(batched)[0]) > 1:
        return jax.vmap(function)(*batched)
    unbatched = function(*jax.tree.map(lambda leaf: leaf[0], batched))
    return jax.tree.map(lambda leaf: jnp.asarray(leaf)[None], unbatched)  # a first state may hold plain numbers


@jax.jit(static_argnums=(0, 1))
def _start_kernel(make: MakeKernel, warmup: int, frame: Whitened, ws: jax.Array, seeds: jax.Array) -> PyTree:
    return _over_chains(lambda w, seed: make(frame.potential).init(seed, warmup, w, (), {}), ws, seeds)


@jax.jit(static_argnums=(0, 1))
def _run_kernel(
    make: MakeKernel, warmup: int, frame: Whitened, thinning: int, state: PyTree, draws: jax.Array
) -> PyTree:
    kernel = make(frame.potential)
    # Only `init` makes a kernel's step function. The state that it returns is compiled away.
    kernel.init(state.rng_key[0], warmup, state.z[0], (), {})
    step = partial(_over_chains, lambda chain_state: kernel.sample(chain_state, (), {}))
    thinned = partial(jax.lax.fori_loop, 0, thinning, lambda _, states: step(states))
    return collect(thinned, jax.vmap(frame.record), state, draws)
