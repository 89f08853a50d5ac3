import pickle

import arviz as az
import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
import pytest
import xarray as xr
from numpyro.contrib.control_flow import scan
from numpyro.infer import MCMC, init_to_feasible, init_to_median, init_to_value
from scipy import stats

from jaxheat import TWalk
from jaxheat._inference.twalk import moves
from jaxheat._runtime import traces

CHAINS, SIZE = 20_000, 8
SCALES = {
    "even": np.ones(SIZE),
    "badly scaled": np.geomspace(0.2, 5, SIZE),
    "very badly": np.geomspace(1e-3, 1e3, SIZE),
}
LIMIT = 4.5  # standard errors


def drift(move, scales, steps=60):
    """After one kind of move from exact draws: the largest z score of a moment, and the share that moved."""
    start = np.random.default_rng(0).normal(size=(2, CHAINS, SIZE)) * scales
    kernel = TWalk(potential_fn=lambda x: jnp.sum((x / scales) ** 2) / 2, weights={move: 1})
    state = kernel.init(jax.random.split(jax.random.key(0), CHAINS), 0, tuple(start), (), {})
    state = jax.lax.fori_loop(0, steps, lambda _, each: kernel.sample(each, (), {}), state)
    x, y = np.asarray(state.z) / scales, np.asarray(state.partner) / scales
    both = np.hstack([x, y])
    moments = np.column_stack([both, both**2 - 1, x * y, (both**2 - 1).sum(axis=1), (x * y).sum(axis=1)])
    scores = moments.mean(axis=0) / moments.std(axis=0) * np.sqrt(CHAINS)
    return np.abs(scores).max(), np.mean((np.asarray(state.z) != start[0]).any(axis=1))


@pytest.mark.parametrize("scales", SCALES.values(), ids=SCALES)
@pytest.mark.parametrize("move", moves.MOVES)
def test_each_move_alone_keeps_the_distribution(float64, move, scales):
    score, moved = drift(move, scales)
    assert score < LIMIT
    assert moved > 0.1


@pytest.mark.parametrize("move", moves.MOVES)
def test_that_check_fails_with_a_wrong_factor(float64, monkeypatch, move):
    right = moves.MOVES[move]

    def wrong(x, y, picked, uniforms):
        if move == "walk":  # its factor is 1 only because of how its stretch is distributed
            return x + (x - y) * (2.1 * uniforms - 0.6), 0.0
        return right(x, y, picked, uniforms)[0], 0.0

    monkeypatch.setitem(moves.MOVES, move, wrong)
    assert drift(move, SCALES["even"])[0] > 2 * LIMIT


def counts_model(counts):
    rate = numpyro.sample("rate", dist.Gamma(2.0, 1.0))
    numpyro.sample("shares", dist.Dirichlet(jnp.array([2.0, 3.0, 5.0])))
    numpyro.deterministic("doubled", 2 * rate)
    with numpyro.plate("data", len(counts)):
        numpyro.sample("counts", dist.Poisson(rate), obs=counts)


def assert_mean(draws, truth):
    error = float(az.mcse(xr.Dataset({"x": (("chain", "draw"), np.asarray(draws, float))}))["x"])
    assert abs(float(draws.mean()) - truth) < LIMIT * error < 0.15 * abs(truth)


@pytest.mark.parametrize("chain_method", [pytest.param("sequential", marks=pytest.mark.long), "vectorized"])
@pytest.mark.slow
def test_a_constrained_model_in_float32(chain_method):
    mcmc = MCMC(
        TWalk(counts_model),
        num_warmup=1000,
        num_samples=20_000,
        num_chains=2,
        chain_method=chain_method,
        progress_bar=False,
    )
    mcmc.run(jax.random.key(0), np.array([3, 5, 4, 6]), extra_fields=("accept_prob", "potential_energy"))
    draws = mcmc.get_samples(group_by_chain=True)
    assert_mean(draws["doubled"], 2 * stats.gamma(20, scale=1 / 5).mean())
    assert_mean(draws["shares"][..., 0], 0.2)
    assert int(mcmc.last_state.proposed.sum()) == 40_000
    assert all(0 < rate < 1 for rate in TWalk.acceptance(mcmc.last_state).values())
    assert "rate" in az.from_numpyro(mcmc).posterior
    assert pickle.loads(pickle.dumps(mcmc.sampler)).model is counts_model


def partly_observed():
    mean = numpyro.sample("mean", dist.Normal())
    with numpyro.plate("data", 10):
        numpyro.sample("y", dist.Normal(mean), obs=jnp.ones(10), obs_mask=jnp.arange(10) > 0)
    numpyro.deterministic("checked", (mean - 0.9) ** 2)  # its mean is the posterior variance


def time_series():
    def step(level, _):
        return (level + numpyro.sample("rise", dist.Uniform(0, 0.1)),) * 2

    numpyro.deterministic("checked", scan(step, 0.0, None, length=2)[0])


@pytest.mark.parametrize("model", [partly_observed, time_series])
@pytest.mark.long
def test_numpyros_masks_and_control_flow(model):
    mcmc = MCMC(
        TWalk(model),
        num_warmup=2000,
        num_samples=100_000,
        thinning=20,
        num_chains=16,
        chain_method="vectorized",
        progress_bar=False,
    )
    mcmc.run(jax.random.key(0))
    assert all(np.isfinite(each).all() for each in mcmc.get_samples().values())
    assert_mean(mcmc.get_samples(group_by_chain=True)["checked"], 0.1)


def test_a_start_of_the_wrong_shape_is_refused():
    with pytest.raises(ValueError, match=r"'shares': \(2,\)"):
        TWalk(counts_model).init(jax.random.key(0), 0, {"rate": 0.0, "shares": 0.0}, (np.ones(3, int),), {})


@pytest.mark.long
def test_parallel_chains_equal_vectorized_ones(run_python):
    run_python("""
        import jax, numpy as np, numpyro, jaxheat
        jax.config.update("jax_num_cpu_devices", 2)
        jax.config.update("jax_enable_x64", True)

        def model():
            scale = numpyro.sample("scale", numpyro.distributions.Exponential())
            numpyro.sample("x", numpyro.distributions.Normal(0, scale).expand([3]))

        def draws(method):
            kernel = jaxheat.TWalk(model, exchange=("x",))
            mcmc = numpyro.infer.MCMC(
                kernel, num_warmup=10, num_samples=400, num_chains=2, chain_method=method, progress_bar=False
            )
            mcmc.run(jax.random.key(0))
            assert mcmc.chain_method == method
            return mcmc.get_samples()["x"]

        parallel = draws("parallel")
        assert len(np.unique(parallel)) > 30
        np.testing.assert_allclose(parallel, draws("vectorized"), rtol=1e-6)
    """)


def test_a_black_box_with_a_progress_bar_and_a_resumed_run(monkeypatch, capsys):
    monkeypatch.delenv("CI", raising=False)
    monkeypatch.delenv("PYTEST_XDIST_WORKER", raising=False)

    def potential(point):  # JAX cannot differentiate a callback
        shape = jax.ShapeDtypeStruct((), point["x"].dtype)
        return jax.pure_callback(lambda x: np.sum(np.asarray(x) ** 2) / 2, shape, point["x"], vmap_method="sequential")

    def run(count):
        mcmc = MCMC(TWalk(potential_fn=potential), num_warmup=0, num_samples=count)
        mcmc.run(jax.random.key(0), init_params=({"x": np.zeros(3)}, {"x": np.ones(3)}))
        return mcmc

    whole, half = run(200), run(100)
    half.post_warmup_state = half.last_state
    half.run(half.last_state.rng_key, init_params={"x": np.zeros(3)})
    np.testing.assert_array_equal(half.get_samples()["x"], whole.get_samples()["x"][100:])
    assert "accepted: walk" in capsys.readouterr().err


def located(data):
    numpyro.sample("data", dist.Normal(numpyro.sample("x", dist.Normal(0, 100)), 1), obs=data)


@pytest.mark.parametrize("how", ["argument", "closure", "same key"])
def test_a_run_that_is_resumed_on_new_data_samples_their_posterior(how):
    old, new = jnp.zeros(4), jnp.array([2.0, 8.0, 4.0, 6.0])
    options = {"num_warmup": 500, "num_samples": 20_000, "progress_bar": False}
    first = MCMC(TWalk(located), **options)
    first.run(jax.random.key(0), old)
    second = MCMC(TWalk(lambda: located(new)), **options) if how == "closure" else first
    second.post_warmup_state = first.last_state
    second.run(first.last_state.rng_key if how == "same key" else jax.random.key(1), *[new][: how != "closure"])
    x = np.asarray(second.get_samples()["x"])[None, 1000:]
    error = 4 / np.sqrt(numpyro.diagnostics.effective_sample_size(x))
    assert error < 0.3 and abs(x.mean() - 5) < 0.5 * error and x.std() == pytest.approx(0.5, rel=error)


@pytest.mark.parametrize(
    ("options", "start", "message"),
    [
        ({"weights": {"jump": 1}}, None, "`weights`"),
        ({"weights": {"walk": 0}}, None, "`weights`"),
        ({"exchange": ("x",)}, None, "needs a model"),
        ({}, None, "two starting points"),
        ({}, (np.ones(2), np.array([1.0, 2.0])), "differ in every coordinate"),
        ({}, (np.ones(2), -np.ones(2)), "positive density"),
    ],
)
def test_misuse_is_explained(options, start, message):
    with pytest.raises(ValueError, match=message):
        TWalk(potential_fn=lambda x: -jnp.log(x).sum(), **options).init(jax.random.key(0), 0, start, (), {})


def impossible():
    x = numpyro.sample("x", dist.Normal())
    numpyro.factor("ruled out", jnp.where(x < 100, -jnp.inf, 0.0))
    numpyro.factor("undefined", jnp.sqrt(x - 100))


def vmapped(kernel, start=None):
    def draws(key):
        mcmc = MCMC(kernel, num_warmup=5, num_samples=20, progress_bar=False)
        mcmc.run(key, init_params=start)
        return mcmc.get_samples()

    return jax.block_until_ready(jax.vmap(draws)(jax.random.split(jax.random.key(0), 3)))


def test_a_start_is_checked_under_vmap_too():
    normal = TWalk(potential_fn=lambda x: jnp.sum(x**2) / 2)
    assert np.ptp(vmapped(normal, (jnp.zeros(2), jnp.ones(2))), axis=1).all()
    with pytest.raises((ValueError, RuntimeError), match="must differ"):
        vmapped(normal, (jnp.ones(2), jnp.ones(2)))
    with pytest.raises((ValueError, RuntimeError), match='"ruled out" is zero'):
        vmapped(TWalk(impossible))


def test_the_sites_without_density_are_named():
    with pytest.raises(ValueError, match="no start") as raised:
        TWalk(impossible).init(jax.random.split(jax.random.key(0), 2), 0, None, (), {})
    assert all(part in str(raised.value) for part in ('"ruled out" is zero', '"undefined" is NaN'))
    assert '"x"' not in str(raised.value)


def test_a_start_is_checked_in_parallel_chains_too(run_python):
    run_python("""
        import numpyro
        numpyro.set_host_device_count(2)
        import jax, jax.numpy as jnp, numpy as np, pytest
        from jaxheat import TWalk

        def draws(partner):
            kernel = TWalk(potential_fn=lambda x: x**2 / 2)
            mcmc = numpyro.infer.MCMC(kernel, num_warmup=5, num_samples=50, num_chains=2, chain_method="parallel")
            mcmc.run(jax.random.key(0), init_params=(jnp.ones(2), jnp.array(partner)))
            return np.asarray(mcmc.get_samples(group_by_chain=True))

        assert np.ptp(draws([0.0, 2.0]), axis=1).all()
        with pytest.raises((ValueError, RuntimeError), match="must differ"):
            draws([0.0, 1.0])
    """)


def test_a_users_own_mask_is_kept_whatever_the_sites_name():
    def model():
        x = numpyro.sample("x_unobserved", dist.Normal().mask(False))
        numpyro.sample("y", dist.Normal(x), obs=4.0)

    assert traces.log_density(model, {"x_unobserved": 3.0}) == pytest.approx(stats.norm.logpdf(1))


def test_only_the_stand_ins_of_obs_mask_gain_a_density_and_it_is_not_scaled():
    def model():
        with numpyro.plate("rows", 3), numpyro.handlers.scale(scale=2.0):
            counted = dist.Normal(1.0).mask(np.array([True, True, False]))
            numpyro.sample("y", counted, obs=jnp.array([0.5, 0, 0]), obs_mask=np.array([True, False, False]))

    observed, stand_in, missing = stats.norm(1).logpdf([0.5, 3.0, 2.0])
    found = traces.log_density(model, {"y_unobserved": jnp.array([3.0, 2.0, 9.0])})
    assert found == pytest.approx(2 * observed + stand_in + 2 * missing)


@pytest.mark.parametrize("strategy", [init_to_value(values={"x": 40.0}), init_to_median, init_to_feasible])
def test_an_init_strategy_places_both_starting_points(strategy):
    def model():
        numpyro.sample("x", dist.Normal(40.0, 1e-3) if strategy is init_to_median else dist.Normal(-900.0))

    state = TWalk(model, init_strategy=strategy).init(jax.random.key(0), 0, None, (), {})
    wanted = 0 if strategy is init_to_feasible else 40
    assert state.z["x"] != state.partner["x"]
    assert [state.z["x"], state.partner["x"]] == pytest.approx([wanted] * 2, rel=0.05, abs=0.05)


def ridge():
    """b − a has an sd of 0.01, and b one of about 1."""
    a = numpyro.sample("a", dist.Normal(3.0, jnp.ones(4)))
    numpyro.sample("b", dist.Normal(a, 0.01))


@pytest.mark.slow
def test_whitening_is_learnt_then_frozen_and_keeps_the_distribution():
    options = {"num_warmup": 30_000, "num_samples": 30_000, "thinning": 10, "num_chains": 4, "progress_bar": False}
    mcmc = MCMC(TWalk(ridge, whiten=True), chain_method="vectorized", **options)
    mcmc.warmup(jax.random.key(0))
    learnt = np.asarray(mcmc.post_warmup_state.whitening.factor)
    mcmc.run(jax.random.key(1))
    np.testing.assert_array_equal(mcmc.last_state.whitening.factor, learnt)
    draws = mcmc.get_samples(group_by_chain=True)
    assert_mean(draws["b"][..., 0], 3.0)
    assert_mean(((draws["a"] - 3) ** 2).mean(axis=-1), 1.0)
    assert_mean(((draws["b"] - draws["a"]) ** 2).mean(axis=-1), 1e-4)


def test_whitening_needs_a_warm_up():
    with pytest.raises(ValueError, match="learns during warm-up"):
        TWalk(ridge, whiten=True).init(jax.random.key(0), 0, None, (), {})
