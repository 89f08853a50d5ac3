"""The modes of a wall: polynomials across its thickness, with both of its faces insulated.

They depend on how curved it is, which may be unknown. So they are kept as Chebyshev series in that curvature,
y = thickness / outer radius.
"""

from functools import lru_cache
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from numpy.polynomial import chebyshev, legendre

from jaxheat._heat.modal import chebyshev_terms, diagonalise

_MOST_CURVED = 0.8  # the end of the series in y: a wall four times as thick as its inner radius
_TERMS = 32  # of those series


class WallModes(NamedTuple):
    """A wall's modes at one curvature. Their arrays are [mode, batch], and the first mode is uniform."""

    eigenvalues: jax.Array
    inner: jax.Array  # each mode's value on the inner face
    outer: jax.Array
    volume: jax.Array  # over that of a flat wall with the same inner face
    area: jax.Array  # of the outer face, over the inner


class WallBasis(NamedTuple):
    """A wall's modes at any curvature."""

    series: np.ndarray  # [eigenvalues or inner or outer, mode, term]
    binomials: np.ndarray  # the coefficients of (1 + x)^d, where d counts the curved directions

    def at(self, ratio: jax.Array) -> WallModes:
        """The modes of a wall whose thickness is `ratio` times its inner radius."""
        x = 2 * jnp.minimum(ratio / (1 + ratio) / _MOST_CURVED, 1.0) - 1
        eigenvalues, inner, outer = jnp.tensordot(self.series, chebyshev_terms(x, self.series.shape[-1]), 1)
        terms = [binomial * ratio[None] ** power for power, binomial in enumerate(self.binomials)]
        return WallModes(eigenvalues, inner, outer, sum(t / n for n, t in enumerate(terms, 1)), sum(terms))  # type: ignore

    def padded(self, size: int) -> "WallBasis":
        return self._replace(series=np.pad(self.series, ((0, 0), (0, size - self.series.shape[1]), (0, 0))))


@lru_cache(maxsize=64)
def layer(curved_directions: int, count: int) -> WallBasis:
    """−(r^d φ′)′ = λ r^d φ across a wall, by Galerkin with `count` polynomials, at Chebyshev nodes in curvature."""
    points, weights = legendre.leggauss(count + 2)
    values = chebyshev.chebvander(points, count - 1)
    slopes = 2 * chebyshev.chebval(points, chebyshev.chebder(np.eye(count))).T

    def at(curvature: float) -> np.ndarray:
        volumes = weights * (1 - curvature * (1 - points) / 2) ** curved_directions
        eigenvalues, coefficients = diagonalise(volumes / volumes.sum(), values, slopes)
        faces = chebyshev.chebval([-1.0, 1.0], coefficients.T).T
        return np.array([eigenvalues, *(faces * np.sign(faces[0]))])

    nodes = chebyshev.chebpts1(_TERMS if curved_directions else 1)
    samples = np.stack([at(_MOST_CURVED * (node + 1) / 2) for node in nodes], axis=-1)
    series = samples @ np.linalg.inv(chebyshev.chebvander(nodes, len(nodes) - 1)).T
    series[1:, 0] = np.eye(len(nodes))[0]  # exactly, since this mode holds the wall's heat
    return WallBasis(series, np.atleast_1d(np.poly(-np.ones(curved_directions))))
