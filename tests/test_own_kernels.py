"""Users' own kernels: in `fit`, and in plain `MCMC` from `init_to_mode`."""

from functools import partial

import jax
import numpy as np
import numpyro
import pytest
from builders import assert_matches_reference, build, paper, plunge, with_log
from kernels import RandomWalk, kernel_for
from numpyro.diagnostics import effective_sample_size
from numpyro.distributions.transforms import biject_to
from numpyro.infer import AIES, ESS, MCMC, NUTS, BarkerMH
from numpyro.infer.util import initialize_model

import jaxheat


@pytest.fixture(scope="module")
def experiment():
    """k and h lie on a ridge."""
    planned = plunge({"sensor.0.offset": "0 K", "sensor.0.correlation": 0, "run.0.interval": "30 s"})
    log = jaxheat.simulate(build(planned), noise=True)
    return build(planned).replace(run={"log": log}, surface={"heat_transfer": "200 ± 20 W/(m2 K)"})


@pytest.fixture(scope="module")
def reference(experiment):
    return jaxheat.fit(experiment, ess=8000).posterior["conductivity"].values.ravel()


def assert_agrees(k, ess, reference):
    error = 4 * np.sqrt(1 / ess + 1 / 8000)
    assert error < 0.3 and abs(k.mean() - reference.mean()) < error * reference.std()
    assert k.std() == pytest.approx(reference.std(), rel=error)


@pytest.mark.parametrize(
    ("kernel", "name"),
    [
        pytest.param(AIES, "AIES", marks=pytest.mark.slow),
        pytest.param(BarkerMH, "BarkerMH", marks=pytest.mark.long),
        pytest.param(ESS, "ESS", marks=pytest.mark.long),
        pytest.param(RandomWalk, "RandomWalk", marks=pytest.mark.long),
        pytest.param(lambda model: NUTS(model, max_tree_depth=5), "NUTS", marks=pytest.mark.long),
        pytest.param(partial(jaxheat.TWalk, weights={"walk": 1, "hop": 1}), "TWalk", marks=pytest.mark.long),
    ],
)
def test_a_fit_takes_any_kernel(experiment, reference, kernel, name, tmp_path):
    result = jaxheat.fit(experiment, kernel=kernel, out=tmp_path)
    assert (result.summary["kernel"], result.summary["verdict"]) == (name, "sound")
    assert_agrees(result.posterior["conductivity"].values, result.summary["min_ess"], reference)
    again = jaxheat.fit(experiment, kernel=kernel, out=tmp_path, resume=True)
    assert again.posterior.equals(result.posterior)


@pytest.mark.slow
def test_a_kernel_that_samples_another_distribution_is_doubted(experiment):
    result = jaxheat.fit(experiment, kernel=lambda potential_fn: RandomWalk(lambda w: 3 * potential_fn(w)))
    assert (result.summary["converged"], result.summary["verdict"]) == (True, "doubtful")
    assert "differ from the default kernel's" in result.summary["warnings"][0]["message"]


@pytest.mark.long
def test_a_users_own_twalk_makes_the_exchange_step():
    result = jaxheat.fit(build(paper(2)), kernel=partial(jaxheat.TWalk, exchange=("log_k",), whiten=True))
    assert_matches_reference(result, 2, 0.2, 0.15, 0.05)


@pytest.mark.parametrize(
    ("kernel", "options", "message"),
    [
        (NUTS(potential_fn=abs), {}, "a NUTS cannot be called with a model alone"),
        (None, {}, "cannot be called"),
        (lambda model: model, {}, "makes a function, which is no NumPyro kernel"),
        pytest.param(AIES, {"chains": 3}, "even number of walkers", marks=pytest.mark.slow),
    ],
)
def test_what_is_no_kernel_is_explained(kernel, options, message):
    log = {"time [s]": np.linspace(0, 1200, 41), "centre [K]": np.linspace(290, 335, 41)}
    with pytest.raises(jaxheat.InputError, match=message):
        jaxheat.fit(build(plunge(with_log(log))), kernel=kernel, **options)


def test_the_comparison_finds_kernels_by_their_public_names():
    assert [kernel_for(name).name for name in ("AIES", "numpyro.infer.BarkerMH", "kernels:RandomWalk")] == [
        "AIES",
        "BarkerMH",
        "RandomWalk",
    ]
    with pytest.raises(jaxheat.InputError, match=r"--kernels: Aies: .* like AIES"):
        kernel_for("Aies")


@pytest.mark.slow
def test_init_to_mode_draws_all_sites_together(experiment, reference, float64):
    """Draws of each site on its own would lie far off the ridge."""
    keys, model = jax.random.split(jax.random.key(0), 400), jaxheat.numpyro_model(experiment)
    started = initialize_model(keys, model, init_strategy=jaxheat.init_to_mode(experiment), validate_grad=False)
    excess = started.param_info.potential_energy - started.param_info.potential_energy.min()
    assert np.median(excess) < 2  # χ²/2 with two degrees of freedom has a median of 0.7
    assert np.exp(started.param_info.z["k"]).std() == pytest.approx(reference.std(), rel=0.2)


@pytest.mark.long
@pytest.mark.parametrize(("kernel", "warmup", "draws"), [(NUTS, 500, 500), (BarkerMH, 8000, 100_000)])
def test_init_to_mode_starts_numpyros_kernels(float64, kernel, warmup, draws):
    """Barker's chains stay long in the first knot's tail, and can take 1500 steps for an effective draw."""
    experiment = build(paper(1))
    made = kernel(jaxheat.numpyro_model(experiment), dense_mass=True, init_strategy=jaxheat.init_to_mode(experiment))
    mcmc = MCMC(made, num_warmup=warmup, num_samples=draws, num_chains=2, chain_method="sequential", progress_bar=False)
    mcmc.run(jax.random.key(0))
    k = np.asarray(mcmc.get_samples(group_by_chain=True)["conductivity"])[..., 1:]
    fitted = jaxheat.fit(experiment, ess=8000).posterior["conductivity"].values[..., 1:]
    errors = 4 * np.sqrt(1 / effective_sample_size(k) + 1 / 8000)
    assert errors.max() < 0.6 and (abs(k.mean((0, 1)) - fitted.mean((0, 1))) < errors * fitted.std((0, 1))).all()


@pytest.mark.slow
def test_sites_that_init_to_mode_does_not_know_start_anywhere(experiment, float64):
    inner = jaxheat.numpyro_model(experiment)

    def model():
        numpyro.sample("extra", numpyro.distributions.Exponential())
        inner()

    state = jaxheat.TWalk(model, init_strategy=jaxheat.init_to_mode(experiment), whiten=True).init(
        jax.random.key(0), 100, None, (), {}
    )
    assert set(state.z) == {"extra", "k", "heat_transfer"} and state.whitening.ends.size


def test_far_proposals_have_no_nan_in_their_density_or_gradient(float64):
    """BarkerMH would take one into its step size, and never move again."""
    prior, rng = jaxheat.TruncatedGMRF(1.0, build(paper(1))), np.random.default_rng(0)
    onto = biject_to(prior.support)
    far = rng.normal(size=(400, 10)) * np.geomspace(3, 3000, 400)[:, None]
    density = jax.value_and_grad(lambda z: prior.log_prob(u := onto(z)) + onto.log_abs_det_jacobian(z, u))
    values, gradients = jax.jit(jax.vmap(density))(far)
    assert (values < np.inf).all() and np.isfinite(values).any() and np.isfinite(gradients).all()
