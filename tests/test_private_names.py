"""The private names of JAX and NumPyro that are in use. Each test fails when one moves, and checks the fallback."""

import sys

import jax.numpy as jnp
import numpyro
import numpyro.distributions as dist
import pytest
from numpyro import handlers

from jaxheat._model.intervention import settable
from jaxheat._runtime.cache import software


def test_the_stack_of_handlers_is_seen():
    assert not software.is_intercepted()
    with handlers.condition(data={"k": 2.0}):
        assert software.is_intercepted() and settable("k", jnp.ones(1)) == 2


def test_the_validation_switch_is_seen():
    seen = set()
    for enabled in (True, False):
        with dist.distribution.validation_enabled(enabled):
            seen.add(software.settings())
    assert len(seen) == 2


def test_lapack_can_be_initialised():
    assert software.start_lapack()


@pytest.mark.parametrize(
    ("module", "name"), [(numpyro.primitives, "_PYRO_STACK"), (dist.distribution, "_VALIDATION_ENABLED")]
)
def test_without_one_of_numpyros_the_cache_is_left_out(module, name, monkeypatch):
    monkeypatch.delattr(module, name)
    assert software.is_intercepted()


def test_without_lapacks_the_cache_is_left_out(monkeypatch):
    monkeypatch.setitem(sys.modules, "jaxlib.cpu", None)
    assert not software.start_lapack()
