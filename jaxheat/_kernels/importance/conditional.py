"""Coordinates that straighten a hierarchical prior's ridge, after Kleppe (2019), J. Comput. Graph. Stat. 28, 493.

The array sites are measured from their best values given the scalar sites, in their conditional standard deviations.
For a Gaussian process on ln k they are then standard normal, whatever its scale and length.
"""

from dataclasses import dataclass, field

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.linalg import cho_solve, solve_triangular

from jaxheat._kernels import traces
from jaxheat._kernels.importance.surrogate import FEATURES, Quadratic, Surrogate
from jaxheat._kernels.modes import Mode
from jaxheat._kernels.target import Whitened

_NEWTON_STEPS = 2  # one is exact for a Gaussian process on ln k


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Conditional(Whitened):
    """`factor` whitens the scalars by their marginal covariance at the mode, and the arrays by their conditional."""

    prior: traces.AnyModel
    likelihood: Quadratic
    arrays: tuple[int, ...] = field(metadata={"static": True})  # their coordinates

    def whiten(self, points: np.ndarray) -> np.ndarray:
        """For starts: the arrays begin at their best."""
        return super().whiten(points) * ~np.isin(np.arange(self.layout.size), self.arrays)

    def point(self, w: jax.Array) -> jax.Array:
        return self._transported(w)[0]

    def potential(self, w: jax.Array) -> jax.Array:
        point, log_jacobian = self._transported(w)
        return -traces.log_density(self.model, self.layout.unflatten(point)) - log_jacobian

    def _transported(self, w: jax.Array) -> tuple[jax.Array, jax.Array]:
        arrays = np.array(self.arrays)

        def step(best: tuple[jax.Array, jax.Array], _: None) -> tuple[tuple[jax.Array, jax.Array], None]:
            found = self._newton_step(*map(_without_nan_gradient, (w, best[0])))
            # Any function of the scalars gives valid coordinates, so a step that fails is skipped.
            return jax.tree.map(lambda new, old: jnp.where(jnp.isfinite(found[0]).all(), new, old), found, best), None

        first = (jnp.zeros(len(arrays)), jnp.eye(len(arrays)))
        (centre, root), _ = jax.lax.scan(step, first, length=_NEWTON_STEPS)
        moved = w.at[arrays].set(centre + solve_triangular(root, w[arrays], trans="T", lower=True))
        return super().point(moved), -jnp.log(jnp.diag(root)).sum()

    def _newton_step(self, w: jax.Array, centre: jax.Array) -> tuple[jax.Array, jax.Array]:
        """The arrays' next centre, and the Cholesky factor of their Gauss–Newton precision."""

        def prior(arrays: jax.Array) -> tuple[jax.Array, jax.Array]:
            z = self.layout.unflatten(Whitened.point(self, w.at[np.array(self.arrays)].set(arrays)))
            return -traces.log_density(self.prior, z), traces.constrain(self.prior, z)[FEATURES]

        with_values = jax.jacfwd(lambda arrays: (jax.grad(prior, has_aux=True)(arrays),) * 2, has_aux=True)
        (hessian, slopes), (gradient, features) = with_values(centre)
        root = jnp.linalg.cholesky(hessian + slopes.T @ self.likelihood.precision @ slopes)
        gradient -= slopes.T @ jax.grad(self.likelihood.log_value)(features)
        return centre - cho_solve((root, True), gradient), root


def frame_for(surrogate: Surrogate, mode: Mode) -> Whitened:
    """Plain whitening serves a prior of scalars alone, or of arrays alone."""
    cheap, centre, spread = surrogate.target, mode.point[surrogate.inner], mode.factor[surrogate.inner]
    in_array = np.concatenate([np.full(np.prod(shape, dtype=int), bool(shape)) for _, shape in cheap.layout.shapes])
    order = np.argsort(in_array, kind="stable")
    factor = np.empty((len(order), len(order)))
    factor[np.ix_(order, order)] = np.linalg.qr(spread[order].T).R.T  # triangular, with the scalars first
    if in_array.all() or not in_array.any():
        return Whitened(cheap.model, centre, factor, cheap.layout)
    factor[np.ix_(in_array, ~in_array)] = 0  # Newton's steps follow the ridge, where its tangent would leave it
    arrays = tuple(np.flatnonzero(in_array).tolist())
    return Conditional(cheap.model, centre, factor, cheap.layout, surrogate.prior, surrogate.likelihood, arrays)


@jax.custom_vjp
def _without_nan_gradient(x: jax.Array) -> jax.Array:
    """A skipped step would still send NaN back through `where`, and NUTS would never enter that region."""
    return x


_without_nan_gradient.defvjp(lambda x: (x, None), lambda _, cotangent: (jnp.nan_to_num(cotangent),))
