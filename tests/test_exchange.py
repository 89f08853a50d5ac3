"""Exchange on toys whose posterior is known, with densities that lack their normalisers."""

import arviz as az
import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
import pytest
import xarray as xr
from numpyro.infer import MCMC
from scipy import stats

from jaxheat import TWalk

pytestmark = pytest.mark.usefixtures("float64")

DATA = np.array([0.3, -1.2, 0.8, 0.1, -0.5, 1.4])
LIMIT = 4.5  # standard errors


class BareNormal(dist.Distribution):
    """Like many users' distributions, it is not a proper pytree."""

    support = dist.constraints.real

    def __init__(self, precision):
        self.precision = precision
        super().__init__(jnp.shape(precision))

    def sample(self, key, sample_shape=()):
        return jax.random.normal(key, sample_shape + self.batch_shape) / jnp.sqrt(self.precision)

    def log_prob(self, value):
        return -self.precision * value**2 / 2


def prior():
    numpyro.sample("bystander", dist.Normal().expand([5]))  # so that many moves leave the precision alone
    return numpyro.sample("precision", dist.Gamma(3.0, 2.0))


def observed_in_a_plate():
    precision = prior()
    with numpyro.plate("data", len(DATA)):
        numpyro.sample("y", BareNormal(precision), obs=DATA)


def observed_by_broadcasting():
    numpyro.sample("y", BareNormal(prior()), obs=DATA)


def latent():
    numpyro.sample("y", BareNormal(prior()).expand([3]))


CONJUGATE = stats.gamma(3 + len(DATA) / 2, scale=1 / (2 + DATA @ DATA / 2))
CASES = [(observed_in_a_plate, CONJUGATE), (observed_by_broadcasting, CONJUGATE), (latent, stats.gamma(3, scale=0.5))]


def worst_score(model, truth, exchange):
    kernel = TWalk(model, exchange=exchange)
    mcmc = MCMC(
        kernel,
        num_warmup=3000,
        num_samples=20_000,
        thinning=10,
        num_chains=16,
        chain_method="vectorized",
        progress_bar=False,
    )
    mcmc.run(jax.random.key(0))
    levels = truth.cdf(mcmc.get_samples(group_by_chain=True)["precision"])
    moments = xr.Dataset(
        {"mean": (("chain", "draw"), levels - 1 / 2), "spread": (("chain", "draw"), (levels - 1 / 2) ** 2 - 1 / 12)}
    )
    return float((abs(moments.mean()) / az.mcse(moments)).to_dataarray().max())


@pytest.mark.parametrize(("model", "truth"), CASES)
def test_exchange_finds_the_posterior(model, truth):
    assert worst_score(model, truth, ("y",)) < LIMIT


@pytest.mark.parametrize(("model", "truth"), CASES[1:])
def test_that_check_fails_without_the_exchange_factor(model, truth):
    assert worst_score(model, truth, ()) > 2 * LIMIT


def test_a_misspelt_site_is_explained():
    with pytest.raises(ValueError, match='"why", but the sample sites are bystander, precision, y'):
        TWalk(latent, exchange=("why",)).init(jax.random.key(0), 0, None, (), {})
