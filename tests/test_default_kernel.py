"""The default kernel and the stopping rule's diagnostics, on models that have nothing to do with heat."""

import arviz as az
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
import pytest
import xarray as xr
from jax.tree_util import Partial
from scipy import signal, stats

from jaxheat._kernels.diagnostics import diagnose
from jaxheat._kernels.importance.chains import AdaptiveChains, ImportanceChains
from jaxheat._kernels.importance.independence import solve_batch, start_adaptation
from jaxheat._kernels.importance.proposal import StudentT, first_proposal
from jaxheat._kernels.kernel import Start, StuckError
from jaxheat._kernels.modes import find_modes
from jaxheat._kernels.target import Target

pytestmark = pytest.mark.usefixtures("float64")


def ridge(curve):
    x = numpyro.sample("x", dist.Normal())
    numpyro.sample("y", dist.Normal(curve(x), 0.05))
    numpyro.sample("positive", dist.Exponential())


def walled():
    class Positive(dist.Normal):
        def log_prob(self, value):
            return jnp.where(value > 0, super().log_prob(value), -jnp.inf)

    numpyro.sample("x", Positive(jnp.zeros(3)))


def standard(size, centre=0.0):
    return first_proposal([StudentT(1.0, np.full(size, centre), np.eye(size))])


def assert_uniform(levels):
    """[chain, draw, quantity], judged by the Monte Carlo error of the shares below three quantiles."""
    below = xr.Dataset({str(p): (("chain", "draw", "quantity"), (levels < p) - p) for p in (0.03, 0.5, 0.97)})
    assert float((abs(below.mean(("chain", "draw"))) / az.mcse(below)).to_dataarray().max()) < 4.5


@pytest.mark.parametrize("curve", [jnp.square, jnp.exp])
def test_a_thin_curved_ridge_is_sampled_exactly_and_efficiently(curve):
    target, rng = Target(Partial(ridge, Partial(curve))), np.random.default_rng(0)
    chains = AdaptiveChains(target, start_adaptation(standard(3)), Start(rng, rng, ess=np.inf))
    while chains.tuning_left():
        chains.tune(1)
    x, y, log_positive = np.moveaxis(np.hstack([chains.advance(5000)[0] for _ in range(2)]), -1, 0)
    assert_uniform(
        np.stack([stats.norm.cdf(x), stats.norm.cdf(y, curve(x), 0.05), stats.expon.cdf(np.exp(log_positive))], -1)
    )
    assert diagnose({"y": y})["y"].ess > 0.1 * y.size


def test_a_poor_proposal_and_a_mask_cost_speed_and_not_exactness():
    target, rng = Target(Partial(walled)), np.random.default_rng(0)
    chains = ImportanceChains(target, solve_batch(target, standard(3, -0.5), 500, rng), rng)
    assert_uniform(stats.halfnorm.cdf(chains.advance(20_000)[0]))


def test_a_proposal_that_misses_the_support_gives_up():
    with pytest.raises(StuckError):
        solve_batch(Target(Partial(walled)), standard(3, -50.0), 500, np.random.default_rng(0))


def test_both_modes_are_found_with_their_widths():
    def two_roots():
        numpyro.sample("square", dist.Normal(numpyro.sample("x", dist.Normal()) ** 2, 0.01), obs=1.0)

    modes = find_modes(Target(Partial(two_roots)), np.linspace(-2, 2, 50)[:, None])
    np.testing.assert_allclose(sorted(mode.point[0] for mode in modes), [-1, 1], atol=1e-3)
    np.testing.assert_allclose([abs(mode.factor.item()) for mode in modes], 0.005, rtol=0.01)


@pytest.mark.parametrize("memory", [-0.4, 0.0, 0.9, 0.999])
@pytest.mark.parametrize("length", [101, 1000])
def test_diagnostics_are_those_of_arviz(memory, length):
    noise = np.random.default_rng(0).normal(size=(4, length)) * np.array([[1], [1], [1], [1.5]])
    draws = signal.lfilter([1], [1, -memory], noise).round(1)  # rounding makes ties, as rejections do
    found, dataset = diagnose({"x": draws})["x"], xr.Dataset({"x": (("chain", "draw"), draws)})
    assert found.ess == pytest.approx(float(az.ess(dataset)["x"]), rel=1e-6)
    assert found.rhat == pytest.approx(float(az.rhat(dataset)["x"]), rel=1e-9)


def test_draws_that_never_move_have_no_diagnostics():
    assert np.isnan(diagnose({"x": np.ones((4, 100))})["x"]).all()
