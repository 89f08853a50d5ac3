"""A peer: BlackJAX's adaptive tempered SMC, on jaxheat's own model and so with its batched solver.

It starts from exact draws of the prior, which are not timed. Under the paper's prior it moves in k, with σ2 integrated
out. Its inner kernel is Crank–Nicolson about a Gaussian fitted to the particles. Each core runs populations of its own.
"""

import time

import blackjax
import jax
import jax.numpy as jnp
import numpy as np
from blackjax.mcmc import random_walk

from jaxheat._experiment.experiment import Experiment, describe
from jaxheat._gmrf.distributions import IntegratedGMRF
from jaxheat._inference.prepare import prepare
from jaxheat._inference.sampling.threads import map_in_threads
from jaxheat._model.numpyro_model import Model, prior_alone
from jaxheat._runtime import traces
from jaxheat._runtime.model_form import LINEARLY_BOUNDED_FORM

MOVES, MEMORY, KEPT_SHARE = 5, 0.5, 0.5


def _move(key: jax.Array, state: object, log_density: object, centre: jax.Array, factor: jax.Array) -> object:
    def propose(key: jax.Array, k: jax.Array) -> jax.Array:
        return centre + MEMORY * (k - centre) + np.sqrt(1 - MEMORY**2) * factor @ jax.random.normal(key, k.shape)

    def log_proposal(_: object, to: random_walk.RWState) -> jax.Array:
        """The move keeps this Gaussian, whose density therefore gives the proposals' ratio."""
        return -jnp.sum((jnp.linalg.inv(factor) @ (to.position - centre)) ** 2) / 2

    return random_walk.build_rmh()(key, state, log_density, propose, log_proposal)


@jax.jit(static_argnums=(0, 1))
def _temper(layout: traces.SiteLayout, batch: int, model: Model, particles: jax.Array, key: jax.Array) -> tuple:
    """One population's last weights and particles."""

    def log_likelihood(point: jax.Array) -> jax.Array:
        return jnp.nan_to_num(traces.log_terms(model, layout.unflatten(point)).log_likelihood, nan=-1e300)

    def log_prior(point: jax.Array) -> jax.Array:
        return traces.log_terms(prior_alone(model), layout.unflatten(point)).log_prior

    kernel = blackjax.smc.adaptive_tempered.build_kernel(
        log_prior,
        log_likelihood,
        _move,
        random_walk.init,
        blackjax.smc.resampling.systematic,
        KEPT_SHARE,
        batch_size=batch,
    )

    def stage(carry: tuple) -> tuple:
        state, (key, own) = carry[0], jax.random.split(carry[1])
        factor = jnp.linalg.cholesky(jnp.cov(state.particles.T, aweights=state.weights))
        gaussian = {"centre": (state.weights @ state.particles)[None], "factor": factor[None]}
        return kernel(own, state, MOVES, gaussian)[0], key

    first = blackjax.smc.tempered.init(particles)._replace(tempering_param=jnp.zeros(()))
    last = jax.lax.while_loop(lambda carry: carry[0].tempering_param < 1, stage, (first, key))[0]
    return last.weights, last.particles


@jax.enable_x64(True)
def run(experiment: Experiment, populations: int, particles: int = 512) -> tuple[np.ndarray, float]:
    """Each population's mean of k at its entries, and the seconds that they took together."""
    problem = prepare(describe(experiment))
    first, *keys = jax.random.split(jax.random.key(0), populations + 1)
    if problem.constraint_count:
        target = problem.target(LINEARLY_BOUNDED_FORM)
        knots = target.model.conductivity
        prior = IntegratedGMRF(knots.gmrf, knots.integrated_density, knots.hyperprior, knots.small_sigma2, masked=True)
        starts = jnp.exp(prior.sample(first, (populations, particles)))
    else:
        target = problem.searched
        drawn = target.layout.flatten(traces.draw_prior(target.prior, populations * particles)[1])
        starts = jnp.reshape(drawn, (populations, particles, -1))
    compiled = _temper.lower(target.layout, target.batch, target.model, starts[0], first).compile()
    jobs = jax.block_until_ready(list(zip(starts, keys, strict=True)))
    began = time.perf_counter()
    ends = map_in_threads(lambda job: compiled(target.model, *job), jobs)
    seconds = time.perf_counter() - began
    return np.array([weights @ target.constrain(points)["conductivity"] for weights, points in ends]), seconds
