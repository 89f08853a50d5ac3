"""A stand-in for the likelihood, for a prior that is cheap to evaluate but may have any shape.

The readings see the prior's sites z only through a few *features* g(z), such as ln k at each pressure. In z a
hierarchical prior's posterior is a thin, curved ridge. In g and the other unknowns the likelihood is nearly Gaussian.
"""

from typing import NamedTuple

import jax
import numpy as np
import numpyro

from jaxheat._kernels.kernel import StuckError
from jaxheat._kernels.modes import Mode
from jaxheat._kernels.target import Target
from jaxheat._kernels.traces import AnyModel

FEATURES, _FACTOR = "surrogate/features", "surrogate/likelihood"
_DIFFERENCE = 1e-4  # in posterior standard deviations
_LEAST_SINGULAR_VALUE = 1e-5  # of ∂g/∂z, over the largest
_TEMPERING = 0.8  # a stand-in that is too narrow would give heavy weights


class Quadratic(NamedTuple):
    """A log likelihood of the features."""

    centre: np.ndarray
    slope: np.ndarray
    precision: np.ndarray

    def log_value(self, features: jax.Array) -> jax.Array:
        return (features - self.centre) @ (self.slope - self.precision @ (features - self.centre) / 2)


class Surrogate(NamedTuple):
    """Gauss–Newton at a mode, with the other unknowns integrated out."""

    target: Target  # of z alone: the prior times the stand-in
    prior: AnyModel  # the same without it
    likelihood: Quadratic
    inner: np.ndarray  # the coordinates of z in the whole model
    outer: np.ndarray  # and the others
    drift: np.ndarray  # [feature, outer]: how the others' best values follow the features
    outer_factor: np.ndarray  # of their covariance, given the features

    def following(self, z: np.ndarray) -> np.ndarray:
        """[point, outer]: how far the other unknowns move with these sites."""
        return (self.target.constrain(z)[FEATURES] - self.likelihood.centre) @ self.drift


def fit_surrogate(whole: Target, prior: AnyModel, mode: Mode) -> Surrogate:
    """`prior` samples some sites of `whole`, and returns the features. Its observed sites come first in `whole`."""
    alone = Target(jax.tree_util.Partial(_with_likelihood, prior, None), threaded=whole.threaded)
    places = whole.layout.unflatten(np.arange(whole.layout.size))
    inner = np.concatenate([places[name].ravel() for name, _ in alone.layout.shapes])
    outer, sds = np.setdiff1d(np.arange(whole.layout.size), inner), np.linalg.norm(mode.factor, axis=1)
    points = mode.point + _DIFFERENCE * np.vstack([np.zeros(len(sds)), np.diag(sds), -np.diag(sds)])

    def at_mode_and_slopes(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Every coordinate is in units of its sd."""
        return values[0], np.subtract(*np.split(values[1:], 2)) / (2 * _DIFFERENCE)

    own_residuals = alone.residuals(points[:1, inner])[1].shape[1]
    residuals, jacobian = at_mode_and_slopes(whole.residuals(points)[1][:, own_residuals:])
    centre, feature_slopes = at_mode_and_slopes(alone.constrain(points[:, inner])[FEATURES])
    if not (np.isfinite(jacobian).all() and np.isfinite(feature_slopes).all()):
        raise StuckError
    by_feature = np.linalg.pinv(feature_slopes[inner], _LEAST_SINGULAR_VALUE) @ jacobian[inner]
    whitening = np.linalg.inv(mode.factor / sds[:, None])[:, outer]
    covariance = np.linalg.inv(whitening.T @ whitening)
    coupling = by_feature @ jacobian[outer].T
    drift = -coupling @ covariance
    precision = by_feature @ by_feature.T + drift @ coupling.T
    quadratic = Quadratic(centre, -_TEMPERING * by_feature @ residuals, _TEMPERING * precision)
    target = Target(jax.tree_util.Partial(_with_likelihood, prior, quadratic), threaded=whole.threaded)
    outer_factor = sds[outer, None] * np.linalg.cholesky(covariance)
    return Surrogate(target, alone.model, quadratic, inner, outer, drift * sds[outer], outer_factor)


def _with_likelihood(prior: AnyModel, quadratic: Quadratic | None) -> None:
    features = numpyro.deterministic(FEATURES, prior())
    if quadratic is not None:
        numpyro.factor(_FACTOR, quadratic.log_value(features))
