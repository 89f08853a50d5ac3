"""The kernels that compare_kernels.py runs: all that `fit` offers, and a few more.

To try a NumPyro kernel that accepts `potential_fn`, subclass `NumPyroKernel` as `Metropolis` does, and list it below.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpyro
from numpyro import handlers
from numpyro.infer.mcmc import MCMCKernel

from jaxheat._gmrf.tables import GMRFTables
from jaxheat._inference import kernels as _kernels
from jaxheat._inference.sampling.kernel import Kernel
from jaxheat._inference.sampling.numpyro_kernel import MakeKernel, NumPyroKernel
from jaxheat._inference.sampling.problem import Problem
from jaxheat._inference.sampling.target import Target
from jaxheat._inference.twalk.kernel import TWalkKernel
from jaxheat._model.numpyro_model import Model
from jaxheat._runtime.model_form import Parameterisation


class Tabulated(TWalkKernel):
    """It takes the normaliser from the table of ln Z0."""

    exchanges = False


class Untruncated(Tabulated):
    """An untruncated auxiliary draw cancels the Gaussian's normaliser and not Z0, so its chain samples this."""

    def target(self, problem: Problem) -> Target:
        right = super().target(problem)
        if problem.exchange is None:
            return right
        return Target(jax.tree_util.Partial(_without_z0, right.model, problem.exchange.field), right.batch)


def _without_z0(model: Model, field: GMRFTables) -> None:
    with handlers.trace() as sites:
        model()
    numpyro.factor("z0", field.log_z0(sites["sigma2"]["value"]))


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


class Metropolis(NumPyroKernel):
    """It needs no gradient, so it moves in k itself, in batches, and is thinned."""

    form = Parameterisation(integrated=True, masked=True)
    chains, most_groups, warmup = 32, 2, 150

    def maker(self, size: int) -> MakeKernel:
        return RandomWalk

    def thinning(self, size: int) -> int:
        return 2 * size


KERNELS: dict[str, Kernel] = {name: _kernels.kernel_named(name) for name in _kernels.KERNELS}
KERNELS |= {"twalk-tabulated": Tabulated(), "random-walk": Metropolis()}
WRONG_ON_PURPOSE: dict[str, Kernel] = {"twalk-untruncated": Untruncated()}
