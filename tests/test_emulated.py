"""Fits that are tuned on an emulator, against quadrature of the textbook series."""

import jax
import numpy as np
import pytest
from builders import HEAT_CAPACITY, RADIUS, K, build, plunge, probes, with_log
from compilation import Compilations
from scipy import special, stats
from textbook import remaining

import jaxheat
from jaxheat._doubts.descent import Reach, differences
from jaxheat._experiment.experiment import describe
from jaxheat._fit.curves import curves_of_batch
from jaxheat._fit.emulated import stand_in
from jaxheat._fit.prepare import prepare
from jaxheat._kernels.importance import screened
from jaxheat._kernels.kernel import Start, StuckError

TIMES, SHARES, ESS = np.arange(0, 1201, 8.0), np.linspace(0, 0.75, 6), 4000
KS, NOISES = np.linspace(0.494, 0.506, 121), np.geomspace(0.05, 0.25, 161)
OFFSET_SD, LIMIT, SOLVER_ERROR = 0.5, 4.5, 0.06  # K; Monte Carlo errors; in sds of k


def series(k):
    return 350 - 60 * remaining("cylinder", 200 * RADIUS / k, k * TIMES / (HEAT_CAPACITY * RADIUS**2), SHARES)


RNG = np.random.default_rng(0)
READINGS = series(K) + RNG.normal(RNG.normal(0, 0.3, 6), np.linspace(0.08, 0.16, 6), (len(TIMES), 6))


def experiment(readings=READINGS, runs=1):
    log = {"time [s]": TIMES} | {f"p{n} [K]": each for n, each in enumerate(readings.T)}
    document = plunge(probes(*SHARES) | with_log(log))
    sensors = [each | {"correlation": 0} for each in document["sensor"]]
    return build(document | {"sensor": sensors, "run": document["run"] * runs})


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


def fit_screened(monkeypatch):
    """The result, and the exact solves that it took."""
    made, survivors = [], screened._Survivors
    monkeypatch.setattr(screened, "_Survivors", lambda *given: made.append(survivors(*given)) or made[-1])
    result = jaxheat.fit(experiment(), ess=ESS)
    assert result.summary["converged"] and made[0].solves > ESS
    return result, made[0].solves


def assert_exact(result, exact):
    for name, (mean, sd) in exact[1].items():
        draws = result.posterior[name].values
        assert abs(draws.mean() - mean) < (LIMIT / np.sqrt(ESS) + SOLVER_ERROR) * sd, name
        assert draws.std() == pytest.approx(sd, rel=LIMIT / np.sqrt(2 * ESS)), name
    found = result.summary["log_evidence"]
    assert found["value"] == pytest.approx(exact[0], abs=LIMIT * found["se"] + 0.1)


@pytest.mark.slow
def test_it_matches_quadrature_at_three_solves_per_draw(exact, monkeypatch):
    result, solves = fit_screened(monkeypatch)
    assert_exact(result, exact)
    assert solves < 3 * ESS


@pytest.mark.slow
def test_a_wrong_emulator_costs_only_speed(exact, monkeypatch):
    right, shift = stand_in.fit_emulator, 0.35 * exact[1]["conductivity"][1] / K

    def wrong(seen, features, *rest):
        return right(seen, features + shift * (np.arange(len(features)) == len(features) - 1)[:, None], *rest)

    monkeypatch.setattr(stand_in, "fit_emulator", wrong)
    result, solves = fit_screened(monkeypatch)
    assert_exact(result, exact)
    assert solves > 2 * ESS


@pytest.mark.slow
def test_a_poor_proposal_gives_way_before_it_samples(monkeypatch, float64):
    right = screened._cheap

    def uneven(*given):
        batch = right(*given)
        return batch._replace(log_weights=np.where(np.arange(len(batch.points)) % 40, -10.0, 0.0))

    monkeypatch.setattr(screened, "_cheap", uneven)
    rng = np.random.default_rng(0)
    with pytest.raises(StuckError):
        screened.Screened().start(prepare(describe(experiment())), Start(rng, rng))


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


@pytest.mark.slow
def test_like_runs_share_their_programs(float64):
    counts, scans = [], []
    for runs in (2, 3, 7):
        with Compilations() as heard:
            prepared = prepare(describe(experiment(runs=runs)))
        best = prepared.searched.constrain(prepared.modes[0].point[None])
        counts.append(heard.count)
        scans.append(str(jax.make_jaxpr(curves_of_batch)(prepared.model, best)).count("scan["))
    assert 0 < counts[2] <= counts[1] <= 5
    assert scans[0] == scans[2] > 0


def test_scores_of_separate_runs_are_differenced_together():
    runs, asked = np.repeat(np.arange(5), 3), []

    def curves(scores):
        asked.append(len(scores))
        return np.sin(scores[:, :1] * np.arange(1, 16) + scores[:, 1 + runs] ** 2) * scores[:, 6:].prod(axis=1)[:, None]

    scores = np.linspace(0.2, 1, 7)
    expected = differences(curves, scores)
    found = Reach.of(expected[1][:6], runs).differences(curves, scores)
    assert asked == [8, 4]
    np.testing.assert_allclose(found[1], expected[1], atol=1e-9)
