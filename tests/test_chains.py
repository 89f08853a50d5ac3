"""A NumPyro kernel other than NUTS runs in `NumPyroChains`, as docs/samplers.md says it can."""

import jax
import numpy as np
import numpyro
import numpyro.distributions as dist
import pytest
from numpyro.infer import BarkerMH

from jaxheat._inference.sampling.diagnostics import diagnose
from jaxheat._inference.sampling.numpyro_kernel import NumPyroChains
from jaxheat._inference.sampling.target import Target, Whitened
from jaxheat._runtime import traces

WARMUP = 300


def normal(mean):
    numpyro.sample("x", dist.Normal(mean, 2.0))


def barker(potential):
    return BarkerMH(potential_fn=potential, dense_mass=True)


@pytest.mark.long
@pytest.mark.usefixtures("float64")
def test_barkers_kernel_samples_a_normal_with_one_chain_in_each_group():
    model, rng = jax.tree_util.Partial(normal, 3.0), np.random.default_rng(0)
    frame = Whitened(model, np.zeros(1), np.eye(1), traces.layout(model))
    chains = NumPyroChains(barker, Target(model), frame, rng.standard_normal((4, 1, 1)), WARMUP, 1, rng)
    draws = chains.advance(WARMUP + 1000)[0][:, WARMUP:, 0]
    tolerance_in_sds = 4 / np.sqrt(diagnose({"x": draws})["x"].ess)
    assert tolerance_in_sds < 0.2 and abs(draws.mean() - 3) < 2 * tolerance_in_sds
    assert draws.std() == pytest.approx(2, rel=tolerance_in_sds)
