"""The two priors of the notebook on own priors, for the tests and the benchmark."""

from collections.abc import Callable

import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist

KNOTS = np.linspace(0, 650e6, 14)


def linear() -> Callable:
    k0, slope = numpyro.sample("k0", dist.LogNormal(-0.7, 0.5)), numpyro.sample("slope", dist.Normal(0, 1e-9))
    return lambda pressure, temperature: k0 * (1 + slope * pressure)


def gaussian_process() -> Callable:
    scale = numpyro.sample("scale", dist.HalfNormal(0.3))
    length = numpyro.sample("length", dist.LogNormal(np.log(400e6), 0.4))
    correlation = jnp.exp(-(((KNOTS[:, None] - KNOTS) / length) ** 2) / 2) + 1e-6 * np.eye(len(KNOTS))
    log_k = numpyro.sample("log_k", dist.MultivariateNormal(-0.5, 0.25 + scale**2 * correlation))
    return lambda pressure, temperature: jnp.exp(jnp.interp(pressure, KNOTS, log_k))
