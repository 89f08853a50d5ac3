"""A deterministic site that `handlers.condition` and `handlers.do` can set. NumPyro's own ignores them."""

import jax
import jax.numpy as jnp
import numpyro
from numpyro import handlers


def settable(name: str, value: jax.Array) -> jax.Array:
    """Record a positive quantity, or what a handler sets it to. A setting that is not positive becomes NaN."""
    scoped = name
    # No public name lists the active handlers. If this one moves, a test fails, and `substitute` still works.
    for handler in reversed(getattr(numpyro.primitives, "_PYRO_STACK", ())):
        if isinstance(handler, handlers.scope):
            scoped = f"{handler.prefix}{handler.divider}{scoped}"
        elif isinstance(handler, handlers.condition | handlers.do) and scoped in (handler.data or ()):
            given = jnp.asarray(handler.data[scoped], value.dtype)
            if given.shape not in ((), value.shape):
                raise ValueError(f'"{scoped}" has shape {value.shape}, but is set to shape {given.shape}.')
            value = jnp.broadcast_to(jnp.where(given > 0, given, jnp.nan), value.shape)
    return numpyro.deterministic(name, value)
