"""Densities and site values of a NumPyro model, read from its trace.

A point `z` maps each latent site to its unconstrained value. Whatever a caller leaves unused, such as
the solver when only the prior is wanted, is compiled away.
"""

import math
from collections import OrderedDict
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from numpyro import handlers
from numpyro.distributions import ExpandedDistribution, MaskedDistribution
from numpyro.distributions.transforms import biject_to

from jaxheat._runtime.compilation import program

AnyModel = Callable[[], Any]
Point = Mapping[str, Any]
Site = dict[str, Any]


class SiteLayout(NamedTuple):
    """Where each latent site lies in a flat vector. It is hashable, so it can be static under `jit`."""

    shapes: tuple[tuple[str, tuple[int, ...]], ...]

    @property
    def size(self) -> int:
        return sum(math.prod(shape) for _, shape in self.shapes)

    def unflatten(self, flat: Any) -> dict[str, Any]:
        point, start = {}, 0
        for name, shape in self.shapes:
            point[name] = flat[..., start : start + math.prod(shape)].reshape((*flat.shape[:-1], *shape))
            start += math.prod(shape)
        return point

    def flatten(self, points: Point) -> np.ndarray:
        """Stack sites that each have a leading batch axis into one array [point, coordinate]."""
        return np.concatenate([np.reshape(points[name], (len(points[name]), -1)) for name, _ in self.shapes], axis=1)

    def labels(self) -> list[str]:
        """A name per coordinate. The elements of an array are numbered from 1."""
        return [
            name + (f"[{','.join(str(i + 1) for i in index)}]" if shape else "")
            for name, shape in self.shapes
            for index in np.ndindex(*shape)
        ]


class LogDensityTerms(NamedTuple):
    log_prior: jax.Array  # of z, so with the Jacobian
    log_likelihood: jax.Array


def is_latent(site: Site) -> bool:
    return site["type"] == "sample" and not site["is_observed"]


def layout(model: AnyModel) -> SiteLayout:
    """The layout of a model's latent sites. The model must be a pytree."""
    return SiteLayout(tuple((name, zeros.shape) for name, zeros in _origin(model).items()))


@jax.jit
def _origin(model: AnyModel) -> OrderedDict[str, jax.Array]:
    """The point z = 0, with the sites in the order in which the model samples them."""
    origin = OrderedDict()

    def at_zero(site: Site) -> jax.Array | None:
        if not is_latent(site):
            return None
        origin[site["name"]] = jnp.zeros(
            _transform(site).inverse_shape(site["fn"].shape(site["kwargs"]["sample_shape"]))
        )
        return _transform(site)(origin[site["name"]])

    handlers.substitute(model, substitute_fn=at_zero)()
    return origin


def trace_at(model: AnyModel, z: Point) -> tuple[dict[str, Site], jax.Array]:
    """The model's sites at `z`, and the log Jacobian of the map from `z` to their values."""

    def constrained(site: Site) -> jax.Array | None:
        return _transform(site)(z[site["name"]]) if is_latent(site) else None

    sites = handlers.trace(handlers.substitute(model, substitute_fn=constrained)).get_trace()
    # From the finished trace, since nothing may leak out of sites inside NumPyro's `scan` or `cond`.
    log_jacobians = [
        jnp.sum(_transform(site).log_abs_det_jacobian(z[name], site["value"]))
        for name, site in sites.items()
        if is_latent(site)
    ]
    return sites, sum(log_jacobians, jnp.zeros(()))


def log_terms(model: AnyModel, z: Point) -> LogDensityTerms:
    return _terms(*trace_at(model, z))


def log_density(model: AnyModel, z: Point) -> jax.Array:
    """The log posterior density of `z`. It is −∞ wherever it is undefined, as it may be outside a mask."""
    return _total(log_terms(model, z))


def with_residuals(model: AnyModel, z: Point) -> tuple[LogDensityTerms, jax.Array, dict[str, jax.Array]]:
    """The log prior and likelihood, the standardised residuals (y - loc) / scale, and the unobserved sites' values.

    A latent site may have `search_terms`: a change of its log density, and residuals. The result is then no target
    for a sampler.
    """
    sites, log_jacobian = trace_at(model, z)
    observed = (
        (site["fn"], site["value"]) for site in sites.values() if site["type"] == "sample" and site["is_observed"]
    )
    residuals = [
        ((value - fn.loc) / fn.scale).ravel() for fn, value in observed if hasattr(fn, "loc") and hasattr(fn, "scale")
    ]
    latent = ((site["fn"], site["value"]) for site in sites.values() if is_latent(site))
    terms = _terms(sites, log_jacobian)
    for change, own in (fn.search_terms(value) for fn, value in latent if hasattr(fn, "search_terms")):
        terms, residuals = terms._replace(log_prior=terms.log_prior + change), [*residuals, own]
    return terms, jnp.concatenate([jnp.zeros(0), *residuals]), _values(sites)


def constrain(model: AnyModel, z: Point) -> dict[str, jax.Array]:
    """The values of the latent and deterministic sites."""
    return _values(trace_at(model, z)[0])


def unconstrain(model: AnyModel, choose: Callable[[Site], Any], key: jax.Array | None = None) -> dict[str, jax.Array]:
    """The point at which each latent site has the value `choose(site)`. With `key`, sites can be sampled."""
    seeded = model if key is None else handlers.seed(model, key)
    substituted = handlers.substitute(seeded, substitute_fn=lambda site: choose(site) if is_latent(site) else None)
    sites = handlers.trace(substituted).get_trace()
    return {name: _transform(site).inv(site["value"]) for name, site in sites.items() if is_latent(site)}


def draw_prior(model: AnyModel, count: int) -> tuple[dict[str, np.ndarray], dict[str, np.ndarray]]:
    """Draw from the prior with a fixed seed. Returns the sites' values, and the latent sites' unconstrained values."""

    def draw(key: jax.Array) -> tuple[dict[str, jax.Array], dict[str, jax.Array]]:
        sites = handlers.trace(handlers.seed(model, key)).get_trace()
        latent = {name: _transform(site).inv(site["value"]) for name, site in sites.items() if is_latent(site)}
        return _values(sites), latent

    def draws() -> tuple[dict[str, jax.Array], dict[str, jax.Array]]:
        return jax.vmap(draw)(jax.random.split(jax.random.key(0), count))

    return jax.device_get(program()(draws)())


def _values(sites: dict[str, Site]) -> dict[str, jax.Array]:
    return {name: site["value"] for name, site in sites.items() if is_latent(site) or site["type"] == "deterministic"}


def _transform(site: Site) -> Any:
    if site["fn"].support.is_discrete:
        raise ValueError(f'The latent site "{site["name"]}" is discrete. Sum it out, or observe it.')
    return biject_to(site["fn"].support)


def site_densities(model: AnyModel, z: Point) -> dict[str, jax.Array]:
    """The log density of each sample site."""
    sites, _ = trace_at(model, z)
    return {name: _log_prob(site, sites) for name, site in sites.items() if site["type"] == "sample"}


def _log_prob(site: Site, sites: dict[str, Site]) -> jax.Array:
    log_prob = site["fn"].log_prob(site["value"])
    return jnp.sum(log_prob if site["scale"] is None else site["scale"] * log_prob) + _placeholder_log_prob(site, sites)


def _placeholder_log_prob(site: Site, sites: dict[str, Site]) -> jax.Array | float:
    """A proper density for the unused placeholders of a site with `obs_mask`, so that they cannot drift to infinity.

    `obs_mask` makes three sites: `x_observed`, `x_unobserved` and the deterministic `x`, which merges them.
    NumPyro leaves the entries of `x_unobserved` flat where `x` is observed.
    """
    stem, fn, value = site["name"].removesuffix("_unobserved"), site["fn"], site["value"]
    merged, observed = sites.get(stem, {}), sites.get(f"{stem}_observed", {})
    if merged.get("type") != "deterministic" or not observed.get("is_observed"):
        return 0.0
    while isinstance(fn, MaskedDistribution | ExpandedDistribution):
        fn = fn.base_dist
    unused = jnp.any(merged["value"] != value, axis=tuple(range(-fn.event_dim, 0)))
    return jnp.sum(jnp.where(unused, fn.log_prob(value), 0))


def _terms(sites: dict[str, Site], log_jacobian: jax.Array) -> LogDensityTerms:
    log_prior, log_likelihood = log_jacobian, jnp.zeros(())
    for site in sites.values():
        if is_latent(site):
            log_prior += _log_prob(site, sites)
        elif site["type"] == "sample":
            log_likelihood += _log_prob(site, sites)
    return LogDensityTerms(log_prior, log_likelihood)


def _total(terms: LogDensityTerms) -> jax.Array:
    total = terms.log_prior + terms.log_likelihood
    return jnp.where(jnp.isfinite(total), total, -jnp.inf)
