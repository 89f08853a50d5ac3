"""The paper's own sampler. scripts/accuracy.py runs every kernel on both examples."""

import jax
import pytest
from builders import assert_matches_reference, build, paper

import jaxheat


@pytest.mark.slow
def test_the_twalk_with_exchange():
    assert_matches_reference(jaxheat.fit(build(paper(1)), kernel="twalk"), 1, 0.2, 0.15, 0.05)


@pytest.mark.long
def test_an_exchange_that_cannot_be_exact_is_refused(float64):
    experiment, refusal = build(paper(1, {"conductivity.pieces": 50})), "with 50 pieces .* Use 30 or fewer"
    with pytest.raises(jaxheat.InputError, match=refusal):
        jaxheat.fit(experiment, kernel="twalk")
    with pytest.raises(ValueError, match=refusal):
        jaxheat.TWalk(jaxheat.numpyro_model(experiment), exchange="log_k").init(jax.random.key(0), 0, None, (), {})


@pytest.mark.long
@pytest.mark.parametrize("number", [1, 2])
def test_that_of_30_pieces_is_exact(float64, number):
    model = jaxheat.numpyro_model(build(paper(number, {"conductivity.pieces": 30})))
    state = jaxheat.TWalk(model, exchange="log_k").init(jax.random.key(0), 0, None, (), {})
    assert state.z["log_k"].shape == (30,)
