"""Block averages, against dense Gaussian algebra and against fits of every row."""

import numpy as np
import pytest
from builders import K, build, plunge, with_log
from fine_solver import Cycle, cycle_to, noisy_log
from scipy import signal, stats
from test_cycles import LOGGED, assert_recovers, document, gel
from test_fit import assert_covers, codes, series
from test_predict import result_with

import jaxheat
from jaxheat._experiment.description import long_logs
from jaxheat._experiment.experiment import describe
from jaxheat._jobs.fit.report.priors import prior_interval
from jaxheat._model import averaging


def long_plunge(noise, changes=None):
    times = np.linspace(0, 1200, len(noise))
    coarse = np.linspace(0, 1200, 2401)
    log = {"time [s]": times, "centre [K]": np.interp(times, coarse, series(K, 200, times=coarse)[:, 0]) + noise}
    return plunge(with_log(log) | (changes or {}))


def test_a_blocks_weights_give_its_mean_despite_missing_rows_and_a_pause():
    document = long_plunge(np.where(np.random.default_rng(0).random(30_000) < 0.3, np.nan, 0.0))
    document["run"][0]["log"] = {
        name: np.delete(each, np.s_[9000:12000]) for name, each in document["run"][0]["log"].items()
    }
    (run,) = averaging.averaged(describe(build(document))).runs
    blocks = run.blocks[0]
    assert len(run.times) < 3000 and blocks.counts.sum() == np.isfinite(document["run"][0]["log"]["centre [K]"]).sum()
    modelled = (series(K, 200, times=run.times)[blocks.rows, 0] * blocks.weights).sum(axis=0)
    assert np.abs(modelled - blocks.means).max() < 1e-4  # the log itself is interpolated, to 2e-5 K


@pytest.mark.slow
def test_averages_give_the_posterior_that_every_row_gives(monkeypatch, tmp_path):
    carried = np.exp(-0.1 / 3)
    noise = signal.lfilter([0.1 * np.sqrt(1 - carried**2)], [1, -carried], np.random.default_rng(0).normal(size=12_001))
    experiment = build(long_plunge(noise, {"sensor.0.correlation": "3 s"}))
    result = jaxheat.fit(experiment, ess=4000)
    monkeypatch.setattr(long_logs, "MOST_ROWS", 10**9)
    whole = jaxheat.fit(experiment, ess=4000)
    (k,), (reference,) = result.summary["conductivity"], whole.summary["conductivity"]
    # Means hold a little less than the rows, so the two may differ by a tenth of an sd beyond the Monte Carlo error.
    assert abs(k["mean"] - reference["mean"]) < (4 * np.sqrt(2 / 4000) + 0.1) * reference["sd"]
    assert k["sd"] == pytest.approx(reference["sd"], rel=4 * np.sqrt(1 / 4000))
    assert whole.summary["block_averages"] == [] and codes(result) == set()
    result.save(tmp_path)
    assert "The 12,001 rows of run 1 were fitted as" in repr(jaxheat.open_result(tmp_path))


@pytest.mark.long
def test_slow_drift_under_fast_noise_still_widens_the_interval():
    """100,000 independent rows would give k to 0.002 %, and the drift alone moves it fifty times as far."""
    rng, carried = np.random.default_rng(0), np.exp(-0.012 / 60)
    drift = signal.lfilter([0.05 * np.sqrt(1 - carried**2)], [1, -carried], rng.normal(size=200_000))[100_000:]
    summary = jaxheat.fit(build(long_plunge(drift + rng.normal(0, 0.1, 100_000), {"sensor.0.noise": None}))).summary
    assert_covers(summary["conductivity"][0], K)
    assert summary["conductivity"][0]["sd"] > 3e-4 * K
    assert_covers(summary["parameters"]["sensor.centre.noise"], np.hypot(0.1, 0.05))
    assert_covers(summary["parameters"]["sensor.centre.correlation"], 60)


@pytest.mark.long
def test_a_cycle_logged_fifty_times_a_second():
    log = noisy_log(Cycle(cycle_to(400), gel), (0, 0.68), np.random.default_rng(0), interval=0.02)
    result, pressures = jaxheat.fit(build(document([{"log": log} | LOGGED]))), np.array([0.1, 400])
    assert_recovers(result, pressures, gel(pressures * 1e6, 298.15))
    assert result.summary["parameters"]["sensor.inner.noise"]["mean"] == pytest.approx(0.05, rel=4 / np.sqrt(37_000))
    assert codes(result) == set()


@pytest.mark.parametrize("stored_draws", [True, False], ids=["today", "without-prior-draws"])
def test_the_stored_and_the_drawn_priors_are_the_sampled_ones(stored_draws, tmp_path):
    document = long_plunge(np.random.default_rng(0).normal(0, 0.1, 20_001), {"sensor.0.noise": None})
    result_with(document).save(tmp_path)
    view, (sampled,) = jaxheat.open_result(tmp_path)._view, averaging.averaged(describe(build(document))).sensors
    assert sampled.noise.least == pytest.approx(0.1, rel=0.03)
    if not stored_draws:
        view.tree["prior"] = view.tree["prior"].to_dataset()[["conductivity"]]
    for each, median, scale in ((sampled.noise, 0.01, 4), (sampled.correlation, 10, 1)):
        prior = stats.lognorm(scale, each.least, median)
        assert prior_interval(view, view.unknown(each.name)) == pytest.approx(prior.ppf([0.025, 0.975]))
        assert not stored_draws or stats.kstest(view.stored("prior", each.name).ravel(), prior.cdf).pvalue > 1e-3
