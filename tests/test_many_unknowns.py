"""Fits of many unknowns, and of a ridge with a far end, against quadrature of the textbook series."""

import jax
import numpy as np
import pytest
from builders import HEAT_CAPACITY, RADIUS, K, build, plunge, probes, with_log
from compilation import Compilations
from scipy import special, stats
from textbook import remaining

import jaxheat
from jaxheat._experiment.experiment import describe
from jaxheat._inference import programs
from jaxheat._inference.prepare import prepare
from jaxheat._inference.ridge import sampler
from jaxheat._inference.ridge.noise_map import noise_map

TIMES, SHARES, ESS = np.arange(0, 1201, 8.0), np.linspace(0, 0.75, 6), 4000
KS, NOISES = np.linspace(0.494, 0.506, 121), np.geomspace(0.05, 0.25, 161)
OFFSET_SD, LIMIT, SOLVER_ERROR = 0.5, 4.5, 0.06  # K; Monte Carlo errors; in sds of k
FINE = {"modes": 20, "steps": 2048}  # an error of 4 mK in one reading leaves k alone, but moves the evidence by 0.1


def series(k, shares=SHARES):
    return 350 - 60 * remaining("cylinder", 200 * RADIUS / k, k * TIMES / (HEAT_CAPACITY * RADIUS**2), shares)


RNG = np.random.default_rng(0)
READINGS = series(K) + RNG.normal(RNG.normal(0, 0.3, 6), np.linspace(0.08, 0.16, 6), (len(TIMES), 6))


def experiment(readings=READINGS, runs=1, **more):
    log = {"time [s]": TIMES} | {f"p{n} [K]": each for n, each in enumerate(readings.T)}
    document = plunge(probes(*SHARES) | with_log(log))
    sensors = [each | {"correlation": 0} for each in document["sensor"]]
    return build(document | {"sensor": sensors, "run": document["run"] * runs} | more)


@pytest.fixture(scope="module")
def exact():
    """The log evidence, and each checked unknown's mean and sd. Given k and its noise, an offset is Gaussian."""
    misses, count = np.array([READINGS - series(k) for k in KS])[..., None], len(TIMES)
    variances = 1 / (count / NOISES**2 + 1 / OFFSET_SD**2)
    offsets = variances * misses.sum(axis=1) / NOISES**2  # [k, probe, noise]
    logs = (offsets**2 / variances - (misses**2).sum(axis=1) / NOISES**2 + np.log(variances / OFFSET_SD**2)) / 2
    prior = describe(experiment()).sensors[0].noise.prior
    logs += stats.norm.logpdf(np.log(NOISES), *prior[:2]) - count * np.log(NOISES * np.sqrt(2 * np.pi))
    of_k = special.logsumexp(logs, axis=2, b=np.log(NOISES[1] / NOISES[0])).sum(axis=1)
    of_k += stats.lognorm.logpdf(KS, 1.5, scale=0.5)
    weights = special.softmax(of_k)[:, None] * special.softmax(logs[:, -1], axis=1)

    def moments(values, variance=0.0):
        mean = np.sum(weights * values)
        return mean, np.sqrt(np.sum(weights * ((values - mean) ** 2 + variance)))

    unknowns = {
        "conductivity": moments(KS[:, None]),
        "sensor.p5.noise": moments(NOISES),
        "sensor.p5.offset": moments(offsets[:, -1], variances),
    }
    return special.logsumexp(of_k, b=KS[1] - KS[0]), unknowns


def assert_exact(result, exact):
    for name, (mean, sd) in exact[1].items():
        draws = result.posterior[name].values
        assert abs(draws.mean() - mean) < (LIMIT / np.sqrt(ESS) + SOLVER_ERROR) * sd, name
        assert draws.std() == pytest.approx(sd, rel=LIMIT / np.sqrt(2 * ESS)), name


def assert_evidence(result, exact):
    found = result.summary["log_evidence"]
    assert found["value"] == pytest.approx(exact[0], abs=LIMIT * found["se"] + 0.02)


@pytest.mark.slow
def test_it_matches_quadrature_at_three_steps_per_draw(exact):
    result = jaxheat.fit(experiment(), ess=ESS)
    assert_exact(result, exact)
    assert result.summary["converged"] and result._tree.attrs["steps"] < 3 * ESS
    assert_evidence(jaxheat.fit(experiment(numerics=FINE), ess=ESS), exact)


@pytest.mark.slow
def test_white_noise_is_proposed_about_its_unbiased_variance_and_weighs_by_its_inverse(float64):
    """The best fit has RSS/n, and the marginal posterior peaks at RSS/(n − p). The six probes share seven unknowns."""
    (fit,) = prepare(describe(experiment())).fits
    size = len(fit.at.point)
    drawn = noise_map(fit, size)(jax.numpy.outer(np.array([0.0, -2.0, 2.0]), np.ones(size)))
    values = fit.posterior.constrain(np.vstack([fit.at.point, drawn.coordinates]))
    best, *levels = np.transpose([values[f"sensor.p{n}.noise"] for n in range(6)])
    assert len(TIMES) * np.sum(1 - (best / levels[0]) ** 2) == pytest.approx(7, rel=0.05)
    assert np.asarray(drawn.weights) == pytest.approx((best / np.array(levels)) ** 2, rel=1e-3)


@pytest.mark.long
def test_many_probes_of_unknown_correlation_take_three_steps_per_draw():
    """Each correlation's posterior is a plateau that ends in a cliff, and a proposal's errors there multiply."""
    shares = np.linspace(0, 0.75, 16)
    readings = np.random.default_rng(0).normal(series(K, shares), 0.1)
    log = {"time [s]": TIMES} | {f"p{n} [K]": each for n, each in enumerate(readings.T)}
    result = jaxheat.fit(build(plunge(probes(*shares) | with_log(log))), ess=ESS)
    assert result.summary["converged"] and result._tree.attrs["steps"] < 3 * ESS


@pytest.mark.slow
def test_a_wrong_local_model_costs_only_speed(exact, monkeypatch):
    def wrong(*given):
        local = right(*given)
        return local._replace(origin=local.origin + 0.3, slopes=1.1 * local.slopes)

    right = sampler.fit_local_model
    monkeypatch.setattr(sampler, "fit_local_model", wrong)
    monkeypatch.setattr(sampler.RidgeSampler, "choose", lambda *_: sampler.RidgeSettings((0.7, 4.0, 25.0), 0))
    assert_exact(result := jaxheat.fit(experiment(numerics=FINE), ess=ESS), exact)
    assert_evidence(result, exact)


@pytest.mark.slow
def test_an_h_that_is_bounded_on_one_side_is_followed_to_its_far_end():
    """A fifth of this posterior lies where h is so large that it no longer matters."""
    times, log_ks, log_hs = TIMES[::5], np.log(K) + np.linspace(-0.06, 0.12, 91), np.linspace(6, 16, 101)

    def centre(k, h):
        return 350 - 60 * remaining("cylinder", h * RADIUS / k, k * times / (HEAT_CAPACITY * RADIUS**2), (0,), 25)[:, 0]

    readings = centre(K, 1500) + np.random.default_rng(1).normal(0, 0.1, len(times))
    known = {"surface.heat_transfer": "unknown", "sensor.0.offset": "0 K", "sensor.0.correlation": 0}
    built = build(plunge(with_log({"time [s]": times, "centre [K]": readings}) | known))
    prior = describe(built).quantities()["heat_transfer"].prior
    logs = np.array(
        [[stats.norm.logpdf(readings, centre(k, h), 0.1).sum() for h in np.exp(log_hs)] for k in np.exp(log_ks)]
    )
    weights = special.softmax(
        logs + stats.norm.logpdf(log_hs, *prior[:2]) + stats.norm.logpdf(log_ks, np.log(0.5), 1.5)[:, None]
    )
    far = weights[:, log_hs > 8.45].sum()
    posterior = jaxheat.fit(built, ess=ESS).posterior
    assert far > 0.1
    assert float((np.log(posterior["heat_transfer"]) > 8.45).mean()) == pytest.approx(
        far, abs=LIMIT * np.sqrt(far / ESS)
    )
    mean = weights.sum(axis=1) @ log_ks
    sd = np.sqrt(weights.sum(axis=1) @ (log_ks - mean) ** 2)
    assert float(np.log(posterior["conductivity"]).mean()) == pytest.approx(
        mean, abs=(LIMIT / np.sqrt(ESS) + SOLVER_ERROR) * sd
    )


@pytest.mark.slow
def test_an_interrupted_fit_goes_on_to_the_same_draws(tmp_path):
    def interrupt(_):
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        jaxheat.fit(experiment(), ess=ESS, out=tmp_path, callback=interrupt)
    resumed, unbroken = (
        jaxheat.fit(experiment(), ess=ESS, out=tmp_path, resume=True),
        jaxheat.fit(experiment(), ess=ESS),
    )
    assert resumed.posterior.equals(unbroken.posterior)
    assert resumed.summary["log_evidence"] == unbroken.summary["log_evidence"]


@pytest.mark.slow
def test_a_log_without_noise_is_fitted_too():
    result = jaxheat.fit(experiment(series(K)))
    assert result.summary["converged"]
    assert float(result.posterior["conductivity"].mean()) == pytest.approx(K, rel=1e-3)


@pytest.mark.long
def test_like_runs_share_their_programs(float64):
    counts, scans = [], []
    for runs in (2, 3, 7):
        with Compilations() as heard:
            prepared = prepare(describe(experiment(runs=runs)))
        best = prepared.searched.constrain(prepared.modes[0].point[None])
        counts.append(heard.count)
        scans.append(str(jax.make_jaxpr(programs.solve.function)(prepared.model, best)).count("scan["))
    assert 0 < counts[2] <= counts[1] <= 5
    assert scans[0] == scans[2] > 0
