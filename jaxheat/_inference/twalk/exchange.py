"""The exchange step, for sites that can be sampled but whose `log_prob` lacks its normaliser.

With w drawn from the site at the proposal θ′, the factor f(w | θ) / f(w | θ′) on the acceptance ratio
cancels both normalisers, and the posterior is kept exactly (Murray, Ghahramani and MacKay, 2006).
"""

from collections.abc import Sequence
from functools import partial

import jax
import jax.numpy as jnp
from jax.custom_batching import sequential_vmap
from numpyro.ops.provenance import eval_provenance

from jaxheat._runtime.traces import AnyModel, Point, Site, trace_at


def check_sites(model: AnyModel, names: Sequence[str], z: Point) -> None:
    """Raise an error unless every name is that of a sample site that can be drawn from exactly."""

    def check(z: Point) -> None:
        sites = {name: site for name, site in trace_at(model, z)[0].items() if site["type"] == "sample"}
        for name in names:
            if name not in sites:
                raise ValueError(f'`exchange` names "{name}", but the sample sites are {", ".join(sites)}.')
            if sites[name]["scale"] is not None:
                raise ValueError(f'The site "{name}" is scaled or subsampled, so exchange cannot draw from it.')
            if refuse_inexact := getattr(sites[name]["fn"], "check_exact_draws", None):
                refuse_inexact()

    jax.eval_shape(check, z)


def log_factor(
    model: AnyModel, names: Sequence[str], key: jax.Array, current: Point, proposed: Point, viable: jax.Array
) -> jax.Array:
    """Σ ln f(w | θ) − ln f(w | θ′) over the sites in `names`, each with its own w ~ f(· | θ′).

    No w is drawn if the site's parameters did not move, or if the proposal is not `viable`.
    """
    total = jnp.zeros(())
    for name, site_key in zip(names, jax.random.split(key, len(names)), strict=True):
        moved = [jnp.any(current[parent] != proposed[parent]) for parent in _parents(model, name, current)]
        if moved:
            # Under plain `vmap` a `cond` runs both branches, and most steps need no draw.
            draw_if = sequential_vmap(partial(_draw_if, model, name))
            total += draw_if(viable & jnp.any(jnp.stack(moved)), site_key, current, proposed)
    return total


def _draw_if(
    model: AnyModel, name: str, needed: jax.Array, key: jax.Array, current: Point, proposed: Point
) -> jax.Array:
    def draw() -> jax.Array:
        old, new = (trace_at(model, z)[0][name] for z in (current, proposed))
        auxiliary = _sample_like(new, key)
        return jnp.sum(old["fn"].log_prob(auxiliary) - new["fn"].log_prob(auxiliary)).astype(float)

    return jax.lax.cond(needed, draw, lambda: jnp.zeros(()))


def _sample_like(site: Site, key: jax.Array) -> jax.Array:
    """A draw of the site with the shape of its value, since observations may broadcast without a plate."""
    fn, shape = site["fn"], jnp.shape(site["value"])
    batch_shape = jnp.broadcast_shapes(shape[: len(shape) - len(fn.event_shape)], fn.batch_shape)
    return fn.expand(batch_shape).sample(key, ())


def _parents(model: AnyModel, name: str, z: Point) -> list[str]:
    """The latent sites that the distribution of `name` depends on."""
    value = jax.eval_shape(lambda z: trace_at(model, z)[0][name]["value"], z)

    # The site's own value is passed under the name "", which no latent site has.
    def log_prob(**inputs: jax.Array) -> jax.Array:
        return trace_at(model, inputs)[0][name]["fn"].log_prob(inputs[""])

    shapes = {site: jax.ShapeDtypeStruct(jnp.shape(array), jnp.result_type(array)) for site, array in z.items()}
    return sorted(eval_provenance(log_prob, **shapes, **{"": value}) - {""})
