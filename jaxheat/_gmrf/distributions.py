"""The paper's prior as NumPyro distributions."""

import math

import jax
import jax.numpy as jnp
from numpyro.distributions import Distribution, constraints

from jaxheat._gmrf.admissible_set import contains
from jaxheat._gmrf.field import Field
from jaxheat._gmrf.marginal import LEAST_ENERGY
from jaxheat._gmrf.rejection import draw
from jaxheat._gmrf.setting import SIGMA2_RATE
from jaxheat._gmrf.support import Admissible
from jaxheat._gmrf.tabulated import Curve


class _OnQ(Distribution):
    """A distribution of u = ln k at knots 1 to n, whose density inside Q depends only on the energy."""

    pytree_data_fields = ("_field",)
    _field: Field

    def __init__(self, built: Field, batch_shape: tuple[int, ...] = ()) -> None:
        self._field = built
        super().__init__(batch_shape, (built.sampler.region.pieces,))

    @constraints.dependent_property(is_discrete=False, event_dim=1)
    def support(self) -> Admissible:
        return Admissible(self._field.sampler.region)

    def log_prob(self, value: jax.Array) -> jax.Array:
        sampler = self._field.sampler
        v = jnp.asarray(value) - sampler.region.u0
        excess_energy = jnp.maximum(sampler.excess_energy(v), LEAST_ENERGY)
        # The mask is added, so that a path which strays outside Q still feels the gradient.
        masked = self._inside(excess_energy) + jnp.where(contains(sampler.region, v), 0, -jnp.inf)
        return jnp.where(jnp.isnan(masked), -jnp.inf, masked)

    def check_exact_draws(self) -> None:
        self._field.check_exact_draws()

    def _inside(self, excess_energy: jax.Array) -> jax.Array:
        raise NotImplementedError

    def _draw(self, key: jax.Array, sigma2: jax.Array) -> jax.Array:
        return _draws(self._field, key, sigma2)


@jax.jit
def _draws(built: Field, key: jax.Array, sigma2: jax.Array) -> jax.Array:
    sampler, q = built.sampler, built.sampler.region
    if sigma2.ndim == 0:
        return q.u0 + draw(sampler, key, sigma2 * q.tau)
    each = (jax.random.split(key, math.prod(sigma2.shape)), sigma2.ravel() * q.tau)
    return q.u0 + jax.lax.map(lambda pair: draw(sampler, *pair), each).reshape(*sigma2.shape, q.pieces)


class GivenSigma2(_OnQ):
    """p(u | σ2) = N(u; μ, σ2² A⁻¹) · 1_Q(u) / Z0(σ2)."""

    arg_constraints = {"sigma2": constraints.positive}  # noqa: RUF012
    pytree_data_fields = ("sigma2",)

    def __init__(self, sigma2: jax.typing.ArrayLike, built: Field) -> None:
        self.sigma2 = jnp.asarray(sigma2, dtype=float)
        super().__init__(built, self.sigma2.shape)

    @property
    def log_z0(self) -> jax.Array:
        """ln Z0(σ2): the log of the chance that the untruncated field falls in Q."""
        return self._field.log_z0(self.sigma2)

    def sample(self, key: jax.Array, sample_shape: tuple[int, ...] = ()) -> jax.Array:
        return self._draw(key, jnp.broadcast_to(self.sigma2, (*sample_shape, *self.batch_shape)))

    def _inside(self, excess_energy: jax.Array) -> jax.Array:
        return self._field.log_density(excess_energy, self.sigma2)


class IntegratedGMRF(_OnQ):
    """`GivenSigma2` with σ2 integrated out over its hyperprior."""

    pytree_data_fields = ("_log_density",)

    def __init__(self, built: Field, log_density: Curve) -> None:
        self._log_density = log_density
        super().__init__(built)

    def sample(self, key: jax.Array, sample_shape: tuple[int, ...] = ()) -> jax.Array:
        sigma2_key, field_key = jax.random.split(key)
        return self._draw(field_key, jax.random.exponential(sigma2_key, sample_shape) / SIGMA2_RATE)

    def _inside(self, excess_energy: jax.Array) -> jax.Array:
        return jnp.asarray(self._log_density(jnp.log(excess_energy)))


class Exponentiated(Distribution):
    """exp of `base`, with every real vector as its support: a kernel then moves in k itself, under the mask."""

    support = constraints.real_vector
    pytree_data_fields = ("base",)

    def __init__(self, base: Distribution) -> None:
        self.base = base
        super().__init__(base.batch_shape, base.event_shape)

    def sample(self, key: jax.Array, sample_shape: tuple[int, ...] = ()) -> jax.Array:
        return jnp.exp(self.base.sample(key, sample_shape))

    def log_prob(self, value: jax.Array) -> jax.Array:
        logarithm = jnp.log(jnp.maximum(value, 1e-300))
        return self.base.log_prob(logarithm) - logarithm.sum(axis=-1)
