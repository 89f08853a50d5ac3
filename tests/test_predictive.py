"""What a result says of the readings and of the prior, against dense Gaussian algebra and exact draws."""

import arviz as az
import jax
import matplotlib.pyplot as plt
import numpy as np
import pytest
from builders import DATA, build, paper, plunge
from scipy import stats

import jaxheat
from jaxheat._experiment.experiment import describe
from jaxheat._results.prior_draws import draw_scalars


@pytest.fixture(scope="module")
def converted():
    result = jaxheat.open_result(DATA / "format-1")
    return result, jaxheat.to_arviz(result, draws=50)


@pytest.mark.filterwarnings("ignore:Estimated shape parameter")  # the stored result has few draws
def test_arviz_checks_the_replicates_and_finds_them_calibrated(converted):
    result, data = converted
    old = az.__version__.startswith("0.")
    shares = np.asarray(az.loo_pit(data, y="readings") if old else az.loo_pit(data)["readings"])
    assert stats.kstest(shares, "uniform").pvalue > 1e-3
    plt.switch_backend("agg")
    try:
        az.plot_ppc(data, num_pp_samples=5) if old else az.plot_ppc_dist(data, num_samples=5, backend="matplotlib")
        assert len(plt.gcf().axes[0].lines) > 5
    finally:
        plt.close("all")
    assert set(data.prior.data_vars) == set(result.posterior)
    stated = stats.lognorm(np.sqrt(np.log1p(0.01**2)), scale=0.02 / np.sqrt(1 + 0.01**2))  # 20 ± 0.2 mm
    assert stats.kstest(data.prior["thickness"].values.ravel(), stated.cdf).pvalue > 1e-3


def test_prior_draws_of_a_position_stay_inside_each_drawn_size():
    sensors = [{"name": "a", "position": "18 ± 2 mm"}, {"name": "b", "position": "unknown"}]
    description = describe(build(plunge({"sample.radius": "20 ± 1 mm", "sensor": sensors})))
    rng = np.random.default_rng(0)
    drawn = draw_scalars(description, description.quantities(), lambda: rng.standard_normal(2000))
    radius, a, b = (drawn[name] for name in ("radius", "sensor.a.position", "sensor.b.position"))
    shares = stats.truncnorm.cdf(a, -9, (radius - 0.018) / 0.002, 0.018, 0.002), b / radius
    assert min(stats.kstest(each, "uniform").pvalue for each in shares) > 1e-3


@pytest.mark.filterwarnings("ignore:Estimated shape parameter")
def test_loo_of_a_stored_result_is_near_the_noises_entropy(converted):
    result, data = converted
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
    stored = describe(experiment).prior.draws(describe(experiment))["conductivity"]
    sigma2 = np.random.default_rng(1).exponential(size=2000)
    exact = np.exp(jaxheat.TruncatedGMRF(sigma2, experiment).sample(jax.random.key(0)))
    assert min(stats.ks_2samp(a, b).pvalue for a, b in zip(stored[:, 1:].T, exact.T, strict=True)) > 1e-4
