"""Checks of the t-walk's two starting points. From a bad pair it would run without sampling the posterior."""

from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jax.flatten_util import ravel_pytree

from jaxheat._inference.twalk.step import TWalkState
from jaxheat._runtime import traces


def checked(model: traces.AnyModel | None, state: TWalkState) -> TWalkState:
    """Return the state of one chain or several, or raise a `ValueError` if a start is invalid.

    Under `jit`, `vmap` or `pmap`, the error comes when the program runs.
    """
    viable = jnp.isfinite(jnp.stack([state.potential_energy, state.partner_energy])).all()
    apart = (ravel_pytree(state.z)[0] != ravel_pytree(state.partner)[0]).all()
    traced = isinstance(viable, jax.core.Tracer)
    faults = _faults(model, state) if model and (traced or not viable) else {}
    if not traced:
        _raise_if_invalid(viable, apart, faults)
        return state
    shape = jax.ShapeDtypeStruct((), bool)
    passed = jax.pure_callback(_raise_if_invalid, shape, viable, apart, faults, vmap_method="broadcast_all")
    # The draws depend on the check, so that it is not compiled away.
    return state._replace(z=jax.tree.map(lambda leaf: jnp.where(passed, leaf, jnp.nan), state.z))


def _faults(model: traces.AnyModel, state: TWalkState) -> dict[str, dict[str, jax.Array]]:
    """Whether each site's density is zero, NaN or infinite at any starting point, as {fault: {site: flag}}."""
    join = jnp.concatenate if jnp.ndim(state.potential_energy) else jnp.stack
    points = jax.tree.map(lambda *pair: join(pair), state.z, state.partner)
    densities = jax.jit(jax.vmap(partial(traces.site_densities, model)))(points)
    tests = {"zero": jnp.isneginf, "NaN": jnp.isnan, "infinite": jnp.isposinf}
    return {
        fault: {name: test(log_density).any() for name, log_density in densities.items()}
        for fault, test in tests.items()
    }


def _raise_if_invalid(viable: jax.Array, apart: jax.Array, faults: dict[str, dict[str, jax.Array]]) -> np.ndarray:
    if not np.all(viable):
        sentences = [
            f' The density of "{name}" is {fault}.'
            for fault, sites in faults.items()
            for name, failed in sites.items()
            if np.any(failed)
        ]
        remedy = "Check the model there, or give" if sentences else "Give"
        raise ValueError(
            f"TWalk has no start of positive density.{''.join(sentences)} {remedy} two as init_params=(x, y)."
        )
    if not np.all(apart):
        raise ValueError("The two starting points must differ in every coordinate. Move one of them.")
    return np.asarray(viable)
