"""The bare t-walk, without and with `whiten`: effective draws per 1000 evaluations, at the worst coordinate."""

import jax
import numpy as np
import numpyro
import numpyro.distributions as dist
from numpyro.infer import MCMC

from benchmarks._shared import worst_ess
from jaxheat import TWalk

SIZE, CHAINS, WARMUP, STEPS = 10, 4, 20_000, 60_000
LEAST_GAIN, MOST_LOSS = 3.0, 0.6  # where parameters are correlated, and where they are not
EFFECTS, ERRORS = np.array([[28, 8, -3, 7, -1, 1, 18, 12], [15, 10, 16, 11, 9, 11, 10, 18]], float)  # Rubin, 1981


def gaussian(correlation: float) -> None:
    with numpyro.plate("coordinates", SIZE):
        x = numpyro.sample("x", dist.Normal().mask(False))
    covariance = correlation ** np.abs(np.subtract.outer(*[np.arange(SIZE)] * 2))
    numpyro.factor("density", -x @ np.linalg.inv(covariance) @ x / 2)


def eight_schools() -> None:
    mean, spread = numpyro.sample("mean", dist.Normal(0, 5)), numpyro.sample("spread", dist.HalfCauchy(5))
    with numpyro.plate("schools", len(EFFECTS)):
        numpyro.sample("effects", dist.Normal(mean + spread * numpyro.sample("z", dist.Normal()), ERRORS), obs=EFFECTS)


def efficiency(model, arguments: tuple, whiten: bool) -> float:
    kernel = TWalk(model, whiten=whiten)
    mcmc = MCMC(
        kernel, num_warmup=WARMUP, num_samples=STEPS, num_chains=CHAINS, chain_method="vectorized", progress_bar=False
    )
    mcmc.run(jax.random.key(0), *arguments)
    draws = np.dstack(list(mcmc.get_samples(group_by_chain=True).values()))
    return 1000 * worst_ess(draws) / (CHAINS * STEPS)


def run(repeats: int) -> bool:
    met = []
    for name, model, arguments, least in (
        ("Gaussian, independent", gaussian, (0.0,), MOST_LOSS),
        ("Gaussian, neighbours correlated by 0.95", gaussian, (0.95,), LEAST_GAIN),
        ("eight schools, not centred", eight_schools, (), MOST_LOSS),
    ):
        plain, whitened = (efficiency(model, arguments, whiten) for whiten in (False, True))
        print(f"{name}: {plain:.2g}, and {whitened:.2g} whitened (target: {least} times)", flush=True)
        met.append(whitened >= least * plain)
    return all(met)
