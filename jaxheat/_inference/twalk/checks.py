"""Refusing a start from which the t-walk would only seem to sample."""

from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jax.flatten_util import ravel_pytree

from jaxheat._inference.twalk.step import TWalkState
from jaxheat._runtime import traces


def checked(model: traces.AnyModel | None, state: TWalkState) -> TWalkState:
    """The state of one chain or of several. Under `jit`, `vmap` or `pmap`, the error comes when the program runs."""
    viable = jnp.isfinite(jnp.stack([state.potential_energy, state.partner_energy])).all()
    apart = (ravel_pytree(state.z)[0] != ravel_pytree(state.partner)[0]).all()
    traced = isinstance(viable, jax.core.Tracer)
    faults = _faults(model, state) if model and (traced or not viable) else {}
    if not traced:
        _refuse(viable, apart, faults)
        return state
    shape = jax.ShapeDtypeStruct((), bool)
    passed = jax.pure_callback(_refuse, shape, viable, apart, faults, vmap_method="broadcast_all")
    # The draws depend on the check, so that it is not compiled away.
    return state._replace(z=jax.tree.map(lambda leaf: jnp.where(passed, leaf, jnp.nan), state.z))


def _faults(model: traces.AnyModel, state: TWalkState) -> dict[str, dict[str, jax.Array]]:
    """For each way to fail, whether each site does so at any starting point."""
    join = jnp.concatenate if jnp.ndim(state.potential_energy) else jnp.stack
    points = jax.tree.map(lambda *pair: join(pair), state.z, state.partner)
    densities = jax.jit(jax.vmap(partial(traces.site_densities, model)))(points)
    ways = {"zero": jnp.isneginf, "NaN": jnp.isnan, "infinite": jnp.isposinf}
    return {way: {name: test(each).any() for name, each in densities.items()} for way, test in ways.items()}


def _refuse(viable: jax.Array, apart: jax.Array, faults: dict[str, dict[str, jax.Array]]) -> np.ndarray:
    if not np.all(viable):
        named = [
            f' The density of "{name}" is {way}.'
            for way, sites in faults.items()
            for name, failed in sites.items()
            if np.any(failed)
        ]
        remedy = "Check the model there, or give" if named else "Give"
        raise ValueError(f"TWalk has no start of positive density.{''.join(named)} {remedy} two as init_params=(x, y).")
    if not np.all(apart):
        raise ValueError("The two starting points must differ in every coordinate. Move one of them.")
    return np.asarray(viable)
