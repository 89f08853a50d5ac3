"""A prior on k that is passed as a function."""

import logging

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
import pytest
import test_materials as cycles
from builders import build, changed, plunge
from fine_solver import Cycle
from kinds import KINDS
from numpyro import handlers
from own_priors import gaussian_process, linear
from scipy import stats
from test_docs import EXAMPLES
from test_fit import TIMES, codes, series, simple

import jaxheat
from jaxheat._experiment.experiment import describe
from jaxheat._experiment.priors.user_defined import with_user_prior
from jaxheat._inference.posterior import Posterior
from jaxheat._model.numpyro_model import build_model
from jaxheat._model.resolution import rough_resolution
from jaxheat._runtime.model_form import MODE_SEARCH_FORM, Parameterisation


def warming():
    """Its names are those of the built-in priors' sites, and mean nothing special here."""
    k = numpyro.sample("k", dist.LogNormal(-0.7, 0.3))
    terms = numpyro.sample("terms", dist.Normal(0, 0.1).expand([2]).to_event(1))
    rise = numpyro.deterministic("rise", numpyro.sample("sigma2", dist.Normal(0, 0.02)) + terms[0])
    return lambda _, temperature: k * jnp.exp(rise * (temperature - 290) / 60)


def test_the_posterior_matches_quadrature_of_the_series():
    """The prior is narrow and off centre, and a factor pulls it further, so a fit that ignored either would miss."""

    def off_centre():
        k = numpyro.sample("level", dist.Normal(0.499, 4e-4))
        numpyro.sample("handbook", dist.Normal(k, 5e-4), obs=0.4985)
        return lambda pressure, temperature: k

    document, grid = simple(), np.linspace(0.495, 0.505, 401)
    readings = document["run"][0]["log"]["centre [K]"]
    log_density = [stats.norm.logpdf(readings, series(k, 200)[:, 0], 0.1).sum() for k in grid]
    log_density += stats.norm.logpdf(grid, 0.499, 4e-4) + stats.norm.logpdf(0.4985, grid, 5e-4)
    mean = np.average(grid, weights=(weights := np.exp(log_density - log_density.max())))
    sd = np.sqrt(np.average((grid - mean) ** 2, weights=weights))
    summary = jaxheat.fit(build(document), prior=off_centre, ess=4000).summary
    error = 4 / np.sqrt(summary["min_ess"])
    assert summary["parameters"]["level"]["mean"] == pytest.approx(mean, abs=(error + 0.06) * sd)  # the solver's share
    assert summary["conductivity"][0]["sd"] == pytest.approx(sd, rel=error)


def hierarchical():
    """ln k is the sum of three terms of an unknown scale, so the readings leave a thin, curved sheet of its sites."""
    scale = numpyro.sample("scale", dist.LogNormal(-1.0, 0.7))
    terms = numpyro.sample("terms", dist.MultivariateNormal(jnp.zeros(3), scale**2 * jnp.eye(3)))
    return lambda *_: jnp.exp(terms.sum())


@pytest.mark.long
def test_a_hierarchical_prior_matches_quadrature_and_resumes(tmp_path):
    def stop(_):
        raise KeyboardInterrupt

    document, log_k = simple(changes={"sensor.0.offset": "0 ± 0.5 K"}), np.log(0.5) + np.linspace(-0.02, 0.02, 201)
    readings, log_scale = document["run"][0]["log"]["centre [K]"], np.linspace(-5, 3, 401)[:, None]
    noise = stats.multivariate_normal(cov=0.01 * np.eye(len(TIMES)) + 0.25)  # with the offset integrated out
    weights = np.exp([noise.logpdf(readings - series(k, 200)[:, 0]) for k in np.exp(log_k)] - noise.logpdf(0 * TIMES))
    weights = weights * stats.norm.pdf(log_k, 0, np.sqrt(3) * np.exp(log_scale)) * stats.norm.pdf(log_scale, -1, 0.7)
    with pytest.raises(KeyboardInterrupt):
        jaxheat.fit(build(document), prior=hierarchical, ess=2000, out=tmp_path, callback=stop)
    result = jaxheat.fit(build(document), prior=hierarchical, ess=2000, out=tmp_path, resume=True)
    assert (result.summary["kernel"], result.summary["converged"]) == ("auto", True)
    for name, grid in (("conductivity", log_k), ("scale", log_scale)):
        mean, drawn = np.sum(weights * grid) / weights.sum(), np.log(result.posterior[name].values)
        sd = np.sqrt(np.sum(weights * (grid - mean) ** 2) / weights.sum())
        assert drawn.mean() == pytest.approx(mean, abs=(4 / np.sqrt(2000) + 0.06) * sd)
        assert drawn.std() == pytest.approx(sd, rel=4 / np.sqrt(2000))


@pytest.mark.slow
def test_a_prior_that_calls_lapack_is_not_run_on_several_threads(float64):
    found = {}
    for prior in (linear, gaussian_process):
        description = with_user_prior(describe(build(KINDS["water"])), prior)
        model = build_model(description, [rough_resolution(description, run) for run in description.runs])
        found[prior] = Posterior(description, model).threaded
    assert found == {linear: True, gaussian_process: False}


@pytest.mark.slow
def test_a_law_in_pressure_and_temperature_matches_a_separate_solver(float64):
    def law(pressure, temperature):
        return 0.6 + 2e-10 * pressure + (0.2 - 2e-10 * pressure) * np.tanh((temperature - 298.15) / 30)

    cycle = Cycle(cycles.SCHEDULE, law)
    document = cycles.document(cycle, 0.05, cycles.WATER)  # the prior replaces that slope
    model = jaxheat.numpyro_model(build(document), prior=lambda: law)
    offsets = {f"sensor.p{number}.offset": 0.0 for number in (0, 1)}
    sites = handlers.trace(handlers.seed(handlers.condition(model, offsets), 0)).get_trace()
    found = np.column_stack([sites[f"run.1.readings.p{number}"]["fn"].loc for number in (0, 1)])
    truth = cycle.solve(cycles.TIMES, cycles.POSITIONS)[:, :2]
    assert np.abs(found - truth).max() < 1e-4 * np.ptp(truth)


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    folder = tmp_path_factory.mktemp("own")
    return jaxheat.fit(build(simple()), prior=warming, out=folder), folder


@pytest.mark.slow
def test_the_result_reopens_and_reports_without_the_function(saved, run_python):
    result, folder = saved
    opened = jaxheat.open_result(folder)
    assert result.summary["converged"] and opened.summary == result.summary
    assert opened.posterior.identical(result.posterior)
    assert list(opened.summary["parameters"]) == ["k", "sigma2"] and "variance" not in str(opened)
    posterior = opened.posterior
    np.testing.assert_allclose(posterior["rise"], posterior["sigma2"] + posterior["terms"][..., 0], atol=1e-12)
    assert abs(float(posterior["rise"].mean())) < 4 * float(posterior["rise"].std()) < 0.1
    run_python(f"""
        import sys
        from jaxheat._cli import main
        assert main(["report", {str(folder)!r}]) == 0 and "jaxlib" not in sys.modules
    """)
    page = (folder / "report.html").read_text(encoding="utf-8")
    assert "own (warming)" in page
    assert all("k follows your own prior" in shown for shown in (page, str(opened), opened._repr_html_()))
    data = jaxheat.to_arviz(opened, draws=100)
    each_reading = float(data.log_likelihood["readings"].mean())
    assert each_reading == pytest.approx(-stats.norm(scale=0.1).entropy(), abs=4 * np.sqrt(0.5 / len(TIMES)))
    assert {"k", "sigma2", "conductivity"} == set(data.prior.data_vars)


@pytest.mark.long
def test_a_prediction_follows_the_stored_law_in_temperature(tmp_path):
    def steep():
        k = numpyro.sample("k0", dist.LogNormal(np.log(0.5), 1e-6))
        return lambda _, temperature: k * jnp.exp(0.005 * (temperature - 290))

    sloped = plunge({"conductivity.temperature_slope": "0.005 1/K"})
    log = jaxheat.simulate(build(sloped))
    jaxheat.fit(build(simple(changes={"run.0.log": log})), prior=steep, out=tmp_path)
    found = jaxheat.predict(tmp_path, changed(sloped, {"conductivity": None}), draws=40).summary["temperatures"]
    centre = np.interp(log["time [s]"], found["time_s"], found["centre"]["mean"])
    assert (
        np.abs(centre - log["centre [K]"]).max()
        < 1e-3 * 60
        < np.abs(centre - series(0.5, 200, times=log["time [s]"])[:, 0]).max() / 20
    )


@pytest.mark.slow
def test_another_prior_does_not_resume_the_fit(saved):
    result, folder = saved
    for prior in (None, linear):
        with pytest.raises(jaxheat.InputError, match="the prior changed"):
            jaxheat.fit(build(simple()), prior=prior, out=folder, resume=True)
    assert jaxheat.fit(build(simple()), prior=warming, out=folder, resume=True).posterior.identical(result.posterior)


def sampling(name, distribution, law=lambda x, *_: jnp.exp(x)):
    def prior():
        x = numpyro.sample(name, distribution)
        return lambda *at: law(x, *at)

    return prior


@pytest.mark.parametrize(
    ("prior", "message"),
    [
        (sampling("x", dist.Normal(), lambda x, *_: x), r"positive and finite, and in (4[6-9]|5[0-4])% .* gives -\d"),
        (sampling("x", dist.Normal(), lambda x, p, t: 0.5 - p / 4e8), "in 100% .* at 2\\d\\d.* MPa and 290.0 K"),
        (sampling("x", dist.Normal(), lambda x, p, t: jnp.sqrt(300 - t)), r"gives NaN at 0.1013 MPa and 3\d\d.\d K"),
        (sampling("x", dist.Normal(), lambda *_: jnp.ones(3)), r"its k has shape \(3,\)"),
        (sampling("x", dist.Poisson(3.0)), '"x" is discrete'),
        (sampling("x", dist.ImproperUniform(dist.constraints.real, (), ())), "cannot be sampled"),
        (sampling("conductivity", dist.Normal()), 'cannot be called "conductivity"'),
        (sampling("a/b", dist.Normal()), "without a slash"),
        (sampling("sensor.centre.offset", dist.Normal()), "has a quantity called"),
        (lambda: 0.5, "returned float"),
        (lambda pressure, temperature: 0.5, "function of no arguments"),
        ("smooth", "named in the file"),
    ],
)
def test_an_unusable_prior_is_refused_with_its_cause(prior, message):
    with pytest.raises(jaxheat.InputError, match=f"^prior: .*{message}"):
        jaxheat.fit(build(KINDS["water"]), prior=prior)


def test_a_tail_of_negative_k_has_no_density_and_is_told_of(float64, caplog):
    caplog.set_level(logging.INFO, "jaxheat")
    description = with_user_prior(describe(build(KINDS["water"])), linear)
    assert "cut off" in caplog.text and "temperature_slope" in description.quantities()
    sites = description.prior.sites(description, Parameterisation())
    for slope, finite in ((-2.4e-9, True), (-2.6e-9, False)):  # k reaches 0 at 400 MPa in between
        k = handlers.substitute(sites, {"k0": 0.5, "slope": slope})({})["conductivity"]
        assert set(np.isfinite(k).tolist()) == {finite}


def test_a_whitened_process_is_the_same_prior(float64):
    description = with_user_prior(describe(build(KINDS["water"])), gaussian_process)
    sites = description.prior.sites(description, MODE_SEARCH_FORM)
    assert "log_k/white" in handlers.trace(handlers.seed(sites, 0)).get_trace({})
    drawn = jax.vmap(lambda key: handlers.seed(sites, key)({}))(jax.random.split(jax.random.key(1), 2000))
    pair = [np.log(each["conductivity"]) for each in (drawn, description.prior.draws(description))]
    for feature in (lambda k: k[:, 0], lambda k: k[:, -1] - k[:, 0]):
        assert stats.ks_2samp(*map(feature, pair)).pvalue > 1e-3


@pytest.mark.parametrize(
    ("law", "words"),
    [
        (lambda x, p, t: jnp.exp(1e-3 * x + p / 1e9 + (t - 290) / 300), None),
        (lambda x, p, t: jnp.exp(1e-3 * x + 0.1 * jnp.sin(p / 1e7)), "25 pressures"),
        (lambda x, p, t: jnp.exp(1e-3 * x + 0.2 * (t > 295)), "7 temperatures"),
    ],
)
def test_a_law_that_the_grid_cannot_follow_is_warned_of(law, words, float64):
    description = with_user_prior(describe(build(KINDS["water"])), sampling("x", dist.Normal(), law))
    sites, x = description.prior.sites(description, Parameterisation()), np.random.default_rng(0).normal(size=(2, 50))
    draws = jax.vmap(jax.vmap(lambda each: handlers.substitute(sites, {"x": each})({})))(x)
    found = list(description.prior.approximations(description, jax.device_get(draws) | {"x": x}, False))
    assert [words in each for each in found] == [True] * bool(words)


@pytest.mark.parametrize(("prior", "warnings"), [(linear, {"misfit"}), (gaussian_process, set())])
@pytest.mark.long
def test_a_gel_in_cycles(prior, warnings):
    """The true k bends, so a line must leave a misfit."""
    result = jaxheat.fit(jaxheat.load(EXAMPLES / "gel-cycles" / "experiment.toml"), prior=prior)
    assert (result.summary["kernel"], result.summary["converged"], codes(result)) == ("auto", True, warnings)
    pressures, means = ([each[key] for each in result.summary["conductivity"]] for key in ("pressure_MPa", "mean"))
    assert np.interp([200, 400, 600], pressures, means) == pytest.approx([0.6912, 0.7416, 0.7765], rel=0.02)
