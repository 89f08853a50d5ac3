"""ArviZ's own functions on our results and on `TWalk`, under whichever of ArviZ 0.23 and 1.x is installed."""

import shutil
from pathlib import Path

import arviz as az
import jax
import jax.numpy as jnp
import matplotlib.pyplot as plt
import numpy as np
import numpyro
import numpyro.distributions as dist
import pytest
from numpyro.infer import MCMC
from scipy import stats

import jaxheat

STORED = Path(__file__).parent / "data" / "format-1"
CHAINS, DRAWS = 2, 200
READINGS = np.array([0.3, -1.2, 0.8])


@pytest.fixture
def opened(tmp_path):
    """A copy, since ArviZ keeps the file open."""
    return az.from_netcdf(shutil.copy(STORED / "result.nc", tmp_path))


def test_arviz_summarises_the_file_and_the_posterior_as_we_do(opened):
    result = jaxheat.open_result(STORED)
    ours = {"conductivity[0]": result.summary["conductivity"][0], **result.summary["parameters"]}
    for data in (opened, result.posterior):
        theirs = az.summary(data, round_to="none")
        assert dict(theirs["mean"]) == pytest.approx({name: stat["mean"] for name, stat in ours.items()})
        assert theirs["ess_bulk"].min() == pytest.approx(result.summary["min_ess"])


def test_arviz_plots_a_trace_of_every_chain(opened):
    plt.switch_backend("agg")
    names = ["conductivity", "heat_transfer"]
    try:
        az.plot_trace(opened, var_names=names)
        drawn = [line.get_ydata() for ax in plt.gcf().axes for line in ax.lines]
    finally:
        plt.close("all")
    for name in names:
        for chain in opened.posterior[name].values:
            assert any(np.array_equal(np.ravel(line), chain.ravel()) for line in drawn)


def sampled(kernel, **options):
    mcmc = MCMC(
        kernel, num_warmup=50, num_samples=DRAWS, num_chains=CHAINS, chain_method="vectorized", progress_bar=False
    )
    mcmc.run(jax.random.key(0), extra_fields=("potential_energy", "accept_prob"), **options)
    return mcmc


def check_sample_stats(data, log_density):
    np.testing.assert_allclose(data.sample_stats["lp"], log_density, atol=1e-9)
    rates = data.sample_stats["acceptance_rate"].values
    assert rates.shape == (CHAINS, DRAWS)
    assert 0 <= rates.min() < rates.mean() < rates.max() <= 1


def test_from_numpyro_reads_a_twalk_on_a_model(float64):
    def model():
        centre = numpyro.sample("centre", dist.Normal())
        numpyro.sample("readings", dist.Normal(centre), obs=READINGS)

    data = az.from_numpyro(sampled(jaxheat.TWalk(model)), log_likelihood=True)
    centre = data.posterior["centre"].values
    pointwise = stats.norm.logpdf(READINGS, centre[..., None])
    np.testing.assert_allclose(data.log_likelihood["readings"], pointwise)
    check_sample_stats(data, stats.norm.logpdf(centre) + pointwise.sum(axis=-1))


def test_from_numpyro_reads_a_twalk_on_a_potential(float64):
    kernel = jaxheat.TWalk(potential_fn=lambda z: jnp.sum(z["x"] ** 2) / 2)
    starts = tuple({"x": each} for each in np.random.default_rng(0).normal(size=(2, CHAINS, 3)))
    data = az.from_numpyro(sampled(kernel, init_params=starts))
    check_sample_stats(data, -(data.posterior["x"].values ** 2).sum(axis=-1) / 2)
    assert len(az.summary(data)) == 3
