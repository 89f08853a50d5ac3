"""Q as a NumPyro support, with a bijection onto it, so that any kernel starts and stays inside."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from numpyro.distributions import constraints
from numpyro.distributions.transforms import Transform, biject_to

from jaxheat._gmrf.admissible_set import Region, ceiling, contains, earlier, mean_growth


class Admissible(constraints.Constraint):
    """The values of u = ln k at knots 1 to n that lie in Q."""

    event_dim = 1

    def __init__(self, region: Region) -> None:
        self.region = region

    def __call__(self, u: jax.Array) -> jax.Array:
        return contains(self.region, u - self.region.u0)

    def feasible_like(self, prototype: jax.Array) -> jax.Array:
        return OntoAdmissible(self.region)(jnp.zeros(jnp.shape(prototype)))

    def tree_flatten(self) -> tuple[Any, Any]:
        return (self.region,), (("region",), {})


class OntoAdmissible(Transform):
    """Each knot takes the share sigmoid(z) of the room that the earlier knots leave it."""

    domain = constraints.real_vector

    def __init__(self, region: Region) -> None:
        self.region = region

    @property
    def codomain(self) -> Admissible:
        return Admissible(self.region)

    def __call__(self, z: jax.Array) -> jax.Array:
        return self._sweep(jax.nn.sigmoid(z), are_shares=True)[0] + self.region.u0

    def _inverse(self, u: jax.Array) -> jax.Array:
        v, ceilings = self._sweep(u - self.region.u0, are_shares=False)
        return jnp.log(v) - jnp.log(ceilings - v)

    def log_abs_det_jacobian(self, z: jax.Array, u: jax.Array, intermediates: jax.Array | None = None) -> jax.Array:
        return (jnp.log(u - self.region.u0) + jax.nn.log_sigmoid(-z)).sum(axis=-1)

    def tree_flatten(self) -> tuple[Any, Any]:
        return (self.region,), (("region",), {})

    def _sweep(self, given: jax.Array, are_shares: bool) -> tuple[jax.Array, jax.Array]:
        def step(carry: tuple[jax.Array, ...], inputs: tuple[jax.Array, ...]) -> tuple[tuple, tuple]:
            (two_back, one_back, used), (knot, value) = carry, inputs
            highest = ceiling(self.region, knot, two_back, one_back, used)
            v = value * highest if are_shares else value
            return (one_back, v, used + mean_growth(one_back, v)), (v, highest)

        zeros = jnp.zeros(jnp.shape(given)[:-1])
        knots = (jnp.arange(self.region.pieces), jnp.moveaxis(given, -1, 0))
        _, (v, ceilings) = jax.lax.scan(step, (zeros, zeros, zeros), knots)
        return jnp.moveaxis(v, 0, -1), jnp.moveaxis(ceilings, 0, -1)


def smooth_logits(q: Region) -> np.ndarray:
    """About where `OntoAdmissible` has a k that rises evenly, on half of what H4 allows."""
    v = np.log1p((q.budget / q.pieces - 1) * np.arange(1, q.pieces + 1) / q.pieces)
    shares = (v / (earlier(v, 2, np) + q.rises)).clip(0.01, 0.99)
    return np.log(shares / (1 - shares))


biject_to.register(Admissible, lambda support: OntoAdmissible(support.region))
