"""The private names of JAX and NumPyro that are in use. Each test fails when one moves."""

import jax.numpy as jnp
from numpyro import handlers

from jaxheat._model.intervention import settable


def test_the_stack_of_handlers_is_seen():
    with handlers.condition(data={"k": 2.0}):
        assert settable("k", jnp.ones(1)) == 2
