"""What `fit` lets a caller steer and watch: chains, the R-hat to reach, a callback, checkpoints and the time left."""

import itertools
import logging
from types import SimpleNamespace

import pytest
from builders import DATA, build
from numpyro.infer import MCMC
from test_fit import codes, simple

import jaxheat
from jaxheat._cli import main
from jaxheat._inference.kernels import KERNELS
from jaxheat._inference.sampling import clock


@pytest.mark.parametrize(
    "kernel", [pytest.param(name, marks=[pytest.mark.slow] * (name != "auto")) for name in KERNELS]
)
def test_every_kernel_runs_as_many_chains_as_asked(kernel):
    assert jaxheat.fit(build(simple()), kernel=kernel, chains=3, max_steps=60).posterior.sizes["chain"] == 3


def test_a_stricter_r_hat_is_reached_or_named():
    usual, strict = (jaxheat.fit(build(simple()), ess=100, r_hat=each) for each in (1.01, 1.0001))
    assert strict.summary["max_rhat"] <= 1.0001 < usual.summary["max_rhat"] and strict.summary["converged"]
    missed = jaxheat.fit(build(simple()), ess=100, r_hat=1.0001, max_steps=4096)
    assert codes(missed) == {"not_converged"} and "1.0001 is allowed" in missed.summary["warnings"][0]["message"]


def test_the_callback_hears_each_round_and_can_stop_a_fit_that_then_resumes(tmp_path):
    def stop(_):
        raise KeyboardInterrupt

    heard, experiment = [], build(simple())
    whole = jaxheat.fit(experiment, ess=9000, callback=heard.append)
    assert len(heard) > 1 and [each["steps"] for each in heard] == sorted({each["steps"] for each in heard})
    steps = whole.posterior.sizes["chain"] * whole.posterior.sizes["draw"]
    assert heard[-1] == {"steps": steps, "ess": whole.summary["min_ess"], "r_hat": whole.summary["max_rhat"]}
    with pytest.raises(KeyboardInterrupt):
        jaxheat.fit(experiment, ess=9000, out=tmp_path, callback=stop)
    assert not (tmp_path / "result.nc").exists()
    with pytest.raises(jaxheat.InputError, match="chains changed to 8"):
        jaxheat.fit(experiment, ess=9000, out=tmp_path, resume=True, chains=8)
    jaxheat.fit(experiment, ess=9000, out=tmp_path, resume=True)
    assert jaxheat.open_result(tmp_path).posterior.identical(whole.posterior)


@pytest.mark.parametrize(
    "options",
    [{"chains": 1}, {"chains": 2.0}, {"r_hat": 1}, {"r_hat": float("nan")}, {"resume": True}, {"callback": 3}],
)
def test_a_bad_option_is_named(options):
    with pytest.raises(jaxheat.InputError, match=f"^{next(iter(options))}: "):
        jaxheat.fit(build(simple()), **options)


def test_the_command_takes_both_options(tmp_path, capsys):
    command = ["fit", str(DATA / "format-1" / "experiment.toml"), "--out", str(tmp_path), "--no-report"]
    assert main([*command, "--r-hat", "0.9"]) == 2 and "r_hat: 0.9" in capsys.readouterr().err
    assert main([*command, "--r-hat", "1.05", "--chains", "6"]) == 0
    assert jaxheat.open_result(tmp_path).posterior.sizes["chain"] == 6


@pytest.fixture
def minute_per_unit(monkeypatch, caplog):
    caplog.set_level(logging.INFO, "jaxheat")
    monkeypatch.setattr(clock, "time", SimpleNamespace(monotonic=itertools.count(0.0, 60.0).__next__))


def test_the_time_left_goes_by_the_latest_pace_and_not_by_compilation(minute_per_unit, caplog):
    watch = clock.Clock()
    for steps, left in ((1, 1000), (100, 1000), (200, 200), (200, 1)):
        watch.tick(steps, left, "Tuning")
    assert caplog.messages == ["Tuning; about 10:00 left", "Tuning; about 01:00 left"]


@pytest.mark.slow
def test_a_long_fit_tells_the_time_left_while_it_tunes_and_while_it_samples(minute_per_unit, caplog):
    jaxheat.fit(build(simple()), kernel="twalk")
    assert {each.split(";")[0] for each in caplog.messages if each.endswith(" left")} >= {"Tuning", "Sampling"}


def test_a_bare_mcmc_is_refused_with_what_to_pass():
    mcmc = MCMC(jaxheat.TWalk(potential_fn=abs), num_warmup=1, num_samples=1)
    for call in (lambda: jaxheat.predict(mcmc, {}), lambda: jaxheat.to_arviz(mcmc)):
        with pytest.raises(TypeError, match=r"not MCMC.*jaxheat.fit\(experiment, prior="):
            call()
