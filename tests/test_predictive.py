"""What a result says of the readings and of the prior, against dense Gaussian algebra and exact draws."""

import arviz as az
import jax
import numpy as np
import pytest
from builders import DATA, build, paper
from scipy import stats

import jaxheat
from jaxheat._experiment.experiment import describe
from jaxheat._model.noise import Noise, timing
from jaxheat._model.prior_draws import prior_conductivity

TIMES = np.cumsum(np.random.default_rng(0).uniform(0.5, 9, 12))
PRESENT = np.arange(12) % 5 != 3
KEPT = TIMES[PRESENT]


def noise_and_covariance(correlation):
    shape = np.exp(-np.abs(KEPT[:, None] - KEPT) / correlation) if correlation else np.eye(len(KEPT))
    return Noise(0.3, correlation, 0.0, timing(TIMES, PRESENT, 16)), 0.09 * shape


@pytest.mark.parametrize("correlation", [None, 7.0])
def test_coloured_noise_has_the_stated_covariance(correlation):
    noise, covariance = noise_and_covariance(correlation)
    factor = np.column_stack([noise.colour(unit) for unit in np.eye(len(KEPT))])
    np.testing.assert_allclose(factor @ factor.T, covariance, atol=1e-9)


@pytest.mark.parametrize("correlation", [None, 7.0])
def test_a_reading_given_the_rest_is_the_joint_density_over_theirs(correlation):
    noise, covariance = noise_and_covariance(correlation)
    residuals = np.random.default_rng(1).normal(0, 0.3, 16)

    def joint(kept):
        return stats.multivariate_normal(cov=covariance[np.ix_(kept, kept)]).logpdf(residuals[kept])

    every = np.arange(len(KEPT))
    expected = [joint(every) - joint(np.delete(every, i)) for i in every]
    np.testing.assert_allclose(noise.given_the_rest(residuals), expected, atol=1e-7)


@pytest.mark.filterwarnings("ignore:Estimated shape parameter")  # the stored result has few draws
def test_loo_of_a_stored_result_is_near_the_noises_entropy():
    result = jaxheat.open_result(DATA / "format-1")
    data = jaxheat.to_arviz(result, draws=50)
    pointwise, loo = data.log_likelihood["readings"], az.loo(data)
    assert 50 <= pointwise.sizes["chain"] * pointwise.sizes["draw"] < 100
    readings = describe(result.experiment).runs[0].readings
    np.testing.assert_array_equal(data.observed_data["readings"], readings[~np.isnan(readings)])
    # Each reading's log density has the mean below and an sd of √½. Fitted unknowns cost about ½ each.
    count, elpd = pointwise.sizes["reading"], loo.elpd_loo if az.__version__.startswith("0.") else loo.elpd
    expected = -count * stats.norm(scale=0.1).entropy() - len(result.posterior) / 2
    assert abs(elpd - expected) < 4 * np.sqrt(count / 2)


def test_stored_prior_curves_match_exact_draws(float64):
    experiment = build(paper(1))
    stored = prior_conductivity(describe(experiment), np.random.default_rng(0))
    sigma2 = np.random.default_rng(1).exponential(size=2000)
    exact = np.exp(jaxheat.TruncatedGMRF(sigma2, experiment).sample(jax.random.key(0)))
    assert min(stats.ks_2samp(a, b).pvalue for a, b in zip(stored[:, 1:].T, exact.T, strict=True)) > 1e-4
