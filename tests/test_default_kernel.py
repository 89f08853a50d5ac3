"""The default kernel's parts and the stopping rule's diagnostics, on densities that have nothing to do with heat."""

import arviz as az
import jax
import numpy as np
import pytest
import xarray as xr
from scipy import signal, stats

from jaxheat._inference import gauss_newton
from jaxheat._inference.posterior import disjoint_groups
from jaxheat._inference.ridge import chains
from jaxheat._inference.ridge.adapt import fit_proposal
from jaxheat._inference.ridge.proposal import draw, standard_proposal
from jaxheat._inference.ridge.sampler import WeightedDraws
from jaxheat._inference.sampling.diagnostics import diagnose
from jaxheat._inference.sampling.kernel import StuckError

pytestmark = pytest.mark.usefixtures("float64")

SKEWED = stats.gamma(3)


def weighted(proposal, log_density, count, rng):
    parts = [draw(proposal, jax.random.key(rng.integers(2**31)), 4096) for _ in range(0, count, 4096)]
    u, log_proposal = (np.concatenate(each)[:count] for each in zip(*parts, strict=True))
    return WeightedDraws(u, u, log_density(u), log_density(u) - log_proposal, u[:, :0])


def bent(u):
    return SKEWED.logpdf(u[:, 0]) + stats.norm.logpdf(u[:, 1], np.log1p(np.abs(u[:, 0])), 0.5)


def assert_uniform(levels):
    """[chain, draw, quantity], judged by the Monte Carlo error of the shares below three quantiles."""
    below = xr.Dataset({str(p): (("chain", "draw", "quantity"), (levels < p) - p) for p in (0.03, 0.5, 0.97)})
    assert float((abs(below.mean(("chain", "draw"))) / az.mcse(below)).to_dataarray().max()) < 4.5


@pytest.mark.parametrize("rounds", [0, 3], ids=["poor", "adapted"])
def test_chains_and_evidence_are_exact_whatever_the_proposal(rounds):
    proposal, rng = standard_proposal(2), np.random.default_rng(0)
    for _ in range(rounds):
        drawn = weighted(proposal, bent, 4096, rng)
        proposal = fit_proposal(drawn.u, np.exp(drawn.log_weights), False)
    visits = chains.start_chains(weighted(proposal, bent, 4096, rng).log_weights, 4, 2)
    visits, points, _ = chains.advance(visits, 40_000, lambda count: weighted(proposal, bent, count, rng), rng)
    x, y = np.moveaxis(points, -1, 0)
    assert_uniform(np.stack([SKEWED.cdf(x), stats.norm.cdf(y, np.log1p(x), 0.5)], -1))
    value, error = visits.log_evidence()
    assert abs(value) < 4.5 * error
    assert (visits.effective_weights > 0.5 * y.size) == bool(rounds)


def test_a_proposal_that_misses_the_support_gives_up():
    with pytest.raises(StuckError):
        chains.start_chains(np.full(500, -np.inf), 4, 2)


class Valley:
    """Rosenbrock's, a hundred times narrower than its prior."""

    spread, free = np.ones(2), np.arange(2)

    def evaluate(self, points):
        residuals = np.column_stack([100 * (points[:, 1] - points[:, 0] ** 2), 10 * (1 - points[:, 0])])
        return gauss_newton.LeastSquaresTerms(
            -np.sum(points**2, axis=1) / 2, -np.sum(residuals**2, axis=1) / 2, residuals
        )

    def linearise(self, point):
        priors, likelihoods, residuals = self.evaluate(gauss_newton.stencil(point, self.spread, np.eye(2)))
        slopes = (gauss_newton.slopes(each) for each in (residuals, priors))
        return gauss_newton.Linearised(point, priors[0] + likelihoods[0], residuals[0], *slopes)


def test_gauss_newton_follows_a_curved_valley_and_laplace_gives_its_mass():
    valley, x = Valley(), np.linspace(0, 2, 2001)
    along = np.exp(-50 * (1 - x) ** 2 - (x**2 + x**4) / 2)
    found = gauss_newton.levenberg_marquardt(valley, valley.linearise(np.array([-1.2, 1.0])), 12)
    assert found.point[0] == pytest.approx(x[along.argmax()], abs=0.015)  # it settles within 0.14 sd
    mass = np.trapezoid(along, x) * np.sqrt(2 * np.pi) / 100 / (2 * np.pi)
    assert found.laplace().log_mass == pytest.approx(np.log(mass), abs=0.03)
    held = gauss_newton.WithFixedCoordinate(valley, 0)
    np.testing.assert_allclose(
        gauss_newton.levenberg_marquardt(held, held.linearise(np.array([0.5, 1.0])), 5).point, [0.5, 0.25], 1e-3
    )


def test_coordinates_of_separate_runs_are_differenced_together():
    moved = np.vstack([np.ones((1, 3), bool), np.eye(3, dtype=bool), [[True, True, False]]])
    assert disjoint_groups(moved).tolist() == [0, 1, 1, 1, 2]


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
