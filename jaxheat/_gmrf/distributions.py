"""The paper's truncated GMRF as NumPyro distributions: the Gaussian's density inside Q, and 0 outside."""

import math

import jax
import jax.numpy as jnp
from numpyro.distributions import Distribution, constraints

from jaxheat._gmrf.admissible_set import contains
from jaxheat._gmrf.auxiliary_draws import StockedExchange
from jaxheat._gmrf.hermite import HermiteTable
from jaxheat._gmrf.marginal import LEAST_ENERGY
from jaxheat._gmrf.rejection import draw
from jaxheat._gmrf.setting import Hyperprior
from jaxheat._gmrf.support import AdmissibleSupport
from jaxheat._gmrf.tables import GMRFTables


class _MaskedGMRF(Distribution):
    """A distribution of u = ln k at knots 1 to n, whose density inside Q depends only on the energy.

    Its support is Q, so a kernel moves through a bijection onto it. If `masked`, the support is every real vector.
    """

    pytree_data_fields: tuple[str, ...] = ("_field",)
    pytree_aux_fields = ("_masked",)
    _field: GMRFTables

    def __init__(self, gmrf: GMRFTables, masked: bool, batch_shape: tuple[int, ...] = ()) -> None:
        self._field, self._masked = gmrf, masked
        super().__init__(batch_shape, (gmrf.sampler.region.pieces,))

    @constraints.dependent_property(is_discrete=False, event_dim=1)
    def support(self) -> constraints.Constraint:
        return constraints.real_vector if self._masked else AdmissibleSupport(self._field.sampler.region)

    def log_prob(self, value: jax.Array) -> jax.Array:
        sampler = self._field.sampler
        v = jnp.asarray(value) - sampler.region.u0
        excess_energy = jnp.maximum(sampler.excess_energy(v), LEAST_ENERGY)
        # The mask is added, so that a path which strays outside Q still feels the gradient.
        masked = self._log_density_inside(excess_energy) + jnp.where(contains(sampler.region, v), 0, -jnp.inf)
        return jnp.where(jnp.isnan(masked), -jnp.inf, masked)

    def check_exact_draws(self) -> None:
        self._field.check_exact_draws()

    def _log_density_inside(self, excess_energy: jax.Array) -> jax.Array:
        raise NotImplementedError

    def _draw(self, key: jax.Array, sigma2: jax.Array) -> jax.Array:
        return _draws(self._field, key, sigma2)


@jax.jit
def _draws(gmrf: GMRFTables, key: jax.Array, sigma2: jax.Array) -> jax.Array:
    """One draw of u for each entry of `sigma2`."""
    sampler, q = gmrf.sampler, gmrf.sampler.region
    if sigma2.ndim == 0:
        return q.u0 + draw(sampler, key, sigma2 * q.tau)
    keys_and_s = (jax.random.split(key, math.prod(sigma2.shape)), sigma2.ravel() * q.tau)
    return q.u0 + jax.lax.map(lambda pair: draw(sampler, *pair), keys_and_s).reshape(*sigma2.shape, q.pieces)


class GivenSigma2(_MaskedGMRF):
    """p(u | σ2) = N(u; μ, σ2² A⁻¹) · 1_Q(u) / Z0(σ2)."""

    arg_constraints = {"sigma2": constraints.positive}  # noqa: RUF012
    pytree_data_fields = ("sigma2",)

    def __init__(self, sigma2: jax.typing.ArrayLike, gmrf: GMRFTables, masked: bool = False) -> None:
        self.sigma2 = jnp.asarray(sigma2, dtype=float)
        super().__init__(gmrf, masked, self.sigma2.shape)

    @property
    def stocked_exchange(self) -> StockedExchange | None:
        """The quick exchange step, which `TWalk` takes in place of calling `sample`."""
        return None if self.batch_shape else StockedExchange(self._field)

    @property
    def log_z0(self) -> jax.Array:
        """ln Z0(σ2): the log of the chance that the untruncated field falls in Q."""
        return self._field.log_z0(self.sigma2)

    def sample(self, key: jax.Array, sample_shape: tuple[int, ...] = ()) -> jax.Array:
        return self._draw(key, jnp.broadcast_to(self.sigma2, (*sample_shape, *self.batch_shape)))

    def _log_density_inside(self, excess_energy: jax.Array) -> jax.Array:
        return self._field.log_density(excess_energy, self.sigma2)


class IntegratedGMRF(_MaskedGMRF):
    """p(u) = ∫ p(u | σ2) p(σ2) dσ2. `log_density` tabulates it against the log of the excess energy."""

    pytree_data_fields = ("_log_density", "_hyperprior", "_small_sigma2")

    def __init__(
        self, gmrf: GMRFTables, log_density: HermiteTable, hyperprior: Hyperprior, small_sigma2: float, masked: bool
    ) -> None:
        self._log_density, self._hyperprior, self._small_sigma2 = log_density, hyperprior, small_sigma2
        super().__init__(gmrf, masked)

    def sample(self, key: jax.Array, sample_shape: tuple[int, ...] = ()) -> jax.Array:
        sigma2_key, field_key = jax.random.split(key)
        shape, scale = self._hyperprior
        return self._draw(field_key, scale * jax.random.gamma(sigma2_key, shape, sample_shape))

    def _log_density_inside(self, excess_energy: jax.Array) -> jax.Array:
        return jnp.asarray(self._log_density(jnp.log(excess_energy)))

    def search_terms(self, value: jax.Array) -> tuple[jax.Array, jax.Array]:
        """What the search for a best fit adds to the log density, and u's standardised increments as its residuals.

        The density is infinite at the field's mode, which holds no mass. So the search adds the energy that draws
        have at a small σ2. The increments' precision is E[1/s² | u] = −d ln p(u) / d energy.
        """
        sampler, q = self._field.sampler, self._field.sampler.region
        excess = jnp.maximum(sampler.excess_energy(value - q.u0), LEAST_ENERGY)
        raised = excess + q.pieces * (self._small_sigma2 * q.tau) ** 2 / 2
        log_density, slope = jax.value_and_grad(self._log_density_inside)(raised)
        increments = jnp.diff(jnp.pad(value - q.u0 - sampler.near_mode.mode, 1))
        return log_density - self._log_density_inside(excess), jnp.sqrt(jnp.maximum(-slope, 0)) * increments


class Exponentiated(Distribution):
    """k = exp(u) with u ~ `base`. Its support is every real vector, so a kernel moves in k, under the mask."""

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
