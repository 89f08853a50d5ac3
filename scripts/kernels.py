"""The kernels that compare_kernels.py runs. To add one, add a line to KERNELS.

`numpyro_kernel` takes any NumPyro kernel that accepts `potential_fn`, for instance

    "barker": numpyro_kernel(lambda potential: BarkerMH(potential_fn=potential, dense_mass=True), warmup=1000),
"""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
from numpyro import handlers
from numpyro.infer.mcmc import MCMCKernel

from jaxheat._fit import samplers
from jaxheat._fit.prepare import Prepared, batch_size, make_target
from jaxheat._kernels.chains import MakeKernel, kernel_chains, nuts, twalk_chains
from jaxheat._kernels.importance import ImportanceChains
from jaxheat._kernels.independence import adapt
from jaxheat._kernels.target import Target
from jaxheat._model.posterior import Model

_WALK_THINNING = 2  # steps per draw and coordinate
_WALK_WARMUP = 150  # draws


class Started(NamedTuple):
    target: Target
    chains: Any
    warmup: int = 0  # draws to discard
    end_warmup: Callable[[], None] = lambda: None  # for when time runs out first


Start = Callable[[Prepared, np.random.Generator], Started]


def default(prepared: Prepared, rng: np.random.Generator) -> Started:
    target, adaptation = samplers.start_independence(prepared, rng, retry=False)
    return Started(target, ImportanceChains(target, adapt(target, adaptation, rng), rng))


def twalk(prepared: Prepared, rng: np.random.Generator, exchange: bool = True, truncated: bool = True) -> Started:
    model = prepared.model.in_form(integrated=False, in_k=True)
    target = Target(model if truncated else jax.tree_util.Partial(_without_z0, model), batch_size(model))
    frame, pairs = (
        samplers.whitened(prepared, target, rng),
        samplers.starts(prepared, target, rng, (*samplers.walkers(prepared), 2)),
    )
    stock = samplers.exchanged(prepared) if exchange else None
    return Started(target, twalk_chains(frame, pairs, stock, _WALK_THINNING * target.layout.size, rng), _WALK_WARMUP)


def _without_z0(model: Model) -> None:
    """An untruncated auxiliary draw cancels the Gaussian's normaliser and not Z0, so its chain samples this."""
    with handlers.trace() as sites:
        model()
    if model.field is not None:
        numpyro.factor("z0", model.field.log_z0(sites["sigma2"]["value"]))


def numpyro_kernel(make: MakeKernel, warmup: int, gradients: bool = True) -> Start:
    """With `gradients` it moves through the bijection onto Q. Without, it moves in k, in batches, and is thinned."""

    def start(prepared: Prepared, rng: np.random.Generator) -> Started:
        target = make_target(prepared.model.in_form(integrated=True, in_k=not gradients))
        shape, thinning = (
            (samplers.NUTS_CHAINS, 1)
            if gradients
            else (samplers.walkers(prepared), _WALK_THINNING * target.layout.size)
        )
        frame, points = samplers.whitened(prepared, target, rng), samplers.starts(prepared, target, rng, shape)
        chains = kernel_chains(make, frame, points, warmup * thinning, thinning, rng)
        return Started(target, chains, warmup, partial(chains.end_warmup, warmup * thinning))

    return start


def nuts_as_in_fit(prepared: Prepared, rng: np.random.Generator, warmup: int = samplers.NUTS_WARMUP) -> Started:
    return numpyro_kernel(nuts(prepared.searched.layout.size), warmup)(prepared, rng)


class WalkState(NamedTuple):
    i: jax.Array
    z: jax.Array
    potential_energy: jax.Array
    log_step: jax.Array
    rng_key: jax.Array


class RandomWalk(MCMCKernel):
    """Metropolis with Gaussian steps, whose size is tuned in warm-up towards an acceptance of 0.234."""

    sample_field = "z"

    def __init__(self, potential: Callable[[jax.Array], jax.Array]) -> None:
        self.potential = potential

    def init(self, key: jax.Array, warmup: int, z: jax.Array, *_: Any) -> WalkState:
        self.warmup = warmup
        return WalkState(jnp.array(0), z, self.potential(z), jnp.log(2.38 / jnp.sqrt(z.size)), key)

    def sample(self, state: WalkState, *_: Any) -> WalkState:
        key, move, accept = jax.random.split(state.rng_key, 3)
        z = state.z + jnp.exp(state.log_step) * jax.random.normal(move, state.z.shape)
        energy = self.potential(z)
        chance = jnp.exp(jnp.minimum(state.potential_energy - energy, 0))
        log_step = state.log_step + (state.i < self.warmup) * (chance - 0.234) / (state.i + 10) ** 0.6
        moved = jax.random.uniform(accept) < chance
        z, energy = jnp.where(moved, z, state.z), jnp.where(moved, energy, state.potential_energy)
        return WalkState(state.i + 1, z, energy, log_step, key)


KERNELS: dict[str, Start] = {
    "auto": default,
    "twalk": twalk,
    "twalk-tabulated": partial(twalk, exchange=False),
    "nuts": nuts_as_in_fit,
    "random-walk": numpyro_kernel(RandomWalk, warmup=_WALK_WARMUP, gradients=False),
}
WRONG_ON_PURPOSE: dict[str, Start] = {"twalk-untruncated": partial(twalk, exchange=False, truncated=False)}
