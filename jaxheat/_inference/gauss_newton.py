"""The one search for a best fit: Gauss–Newton on batched differences, so that no gradient is compiled.

It maximises log_prior(x) − |residuals(x)|²/2, taking log_prior's curvature as 1/spread² along each coordinate.
A prior that ties its coordinates must therefore be whitened, or give residuals.
Every Levenberg–Marquardt damping is tried at once. Each step is then bent back into the valley, as in Transtrum and
Sethna's (2012) geodesic acceleration. Without that, k and h would crawl along their ridge for hundreds of steps.
"""

from collections.abc import Callable
from typing import NamedTuple, Protocol

import numpy as np

_DIFFERENCE = 1e-6  # of the spread
_DAMPINGS = np.array([0, 2, 10, 60, 500, 1e4, 1e6, 1e8])  # λ, in units of the prior's precision
_BENDS = 2  # the most geodesic corrections of one step
_STRAIGHT = 0.9  # a step that makes this share of its predicted gain needs no correction
_LONGEST_STEP = 1.5  # of the spread
_SETTLED = 0.01  # a step that gains less log density is the last


class LeastSquaresTerms(NamedTuple):
    """A problem's terms at some points."""

    log_prior: np.ndarray  # [point]
    log_likelihood: np.ndarray
    residuals: np.ndarray  # [point, residual], as independent standard normals


class LeastSquares(Protocol):
    """A problem that `levenberg_marquardt` can solve. Points are [point, coordinate]."""

    @property
    def spread(self) -> np.ndarray:
        """Each coordinate's standard deviation under the prior."""

    @property
    def free(self) -> np.ndarray:
        """The indices of the coordinates that move. The others, such as the noise's, set the residuals' scale."""

    def evaluate(self, points: np.ndarray) -> LeastSquaresTerms: ...

    def linearise(self, point: np.ndarray) -> "Linearised": ...


class Linearised(NamedTuple):
    """A problem at one point. Slopes are per unit of spread, in the free coordinates."""

    point: np.ndarray
    log_density: float
    residuals: np.ndarray
    jacobian: np.ndarray  # [free, residual]
    prior_slopes: np.ndarray

    @property
    def is_finite(self) -> bool:
        return bool(np.isfinite(self.log_density) and np.isfinite(self.gradient).all())

    @property
    def gradient(self) -> np.ndarray:
        return self.prior_slopes - self.jacobian @ self.residuals

    def laplace(self) -> "Laplace":
        """Laplace's approximation, with the precision H = I + J Jᵀ, for the Jacobian J and the gradient g:

        step = H⁻¹ g,        log_mass = log_density + (gᵀ H⁻¹ g − ln det H)/2
        """
        curvatures, axes = np.linalg.eigh(self.jacobian @ self.jacobian.T)
        curvatures, gradient = curvatures.clip(0), self.gradient @ axes
        log_mass = self.log_density + (gradient @ (gradient / (1 + curvatures)) - np.log1p(curvatures).sum()) / 2
        return Laplace(axes @ (gradient / (1 + curvatures)), axes, curvatures, float(log_mass))


class Laplace(NamedTuple):
    """The posterior if the residuals were linear, in the free coordinates and in units of their spread."""

    step: np.ndarray  # to its mean
    axes: np.ndarray  # [free, direction], the least informed first
    curvatures: np.ndarray  # the readings' precision along each, over the prior's
    log_mass: float  # the log of its integral, less a constant of the coordinates

    @property
    def factor(self) -> np.ndarray:
        """A square root of the covariance, which is factor @ factor.T."""
        return self.axes / np.sqrt(1 + self.curvatures)


class WithFixedCoordinate:
    """A problem with one of its free coordinates held."""

    def __init__(self, problem: LeastSquares, coordinate: int) -> None:
        self._problem, self._kept = problem, problem.free != coordinate
        self.spread, self.free, self.evaluate = problem.spread, problem.free[self._kept], problem.evaluate

    def linearise(self, point: np.ndarray) -> Linearised:
        linearised = self._problem.linearise(point)
        return linearised._replace(
            jacobian=linearised.jacobian[self._kept], prior_slopes=linearised.prior_slopes[self._kept]
        )


def stencil(point: np.ndarray, spread: np.ndarray, directions: np.ndarray) -> np.ndarray:
    """The point, and a small step along each of `directions` [direction, coordinate]."""
    return point + np.vstack([0 * point, _DIFFERENCE * directions * spread])


def slopes(values: np.ndarray) -> np.ndarray:
    """Forward differences per unit of spread, from values at a `stencil`."""
    with np.errstate(invalid="ignore"):
        return (values[1:] - values[0]) / _DIFFERENCE


def levenberg_marquardt(
    problem: LeastSquares, linearised: Linearised, steps: int, affordable: Callable[[], bool] = lambda: True
) -> Linearised:
    """Levenberg–Marquardt towards the nearest best fit, for at most so many `steps`, and while `affordable()`."""
    for _ in range(steps):
        if not (linearised.is_finite and affordable()):
            break
        laplace = linearised.laplace()
        # A model that is far from fitting needs no polish.
        settled = _SETTLED * max(np.mean(linearised.residuals**2), 1.0) ** 1.5
        predicted_gain = laplace.step @ linearised.gradient / 2
        if predicted_gain < settled:
            break
        point, gain = _best_step(problem, linearised, laplace, predicted_gain)
        if not gain > 0 or not (moved := problem.linearise(point)).is_finite:
            break
        linearised = moved
        if gain < settled:
            break
    return linearised


def _best_step(
    problem: LeastSquares, linearised: Linearised, laplace: Laplace, predicted_gain: float
) -> tuple[np.ndarray, float]:
    """Solve (J Jᵀ + (1 + λ) I) Δ = g for every damping λ. Returns the best point, and its gain in log density.

    A geodesic correction solves the same system for the residuals' departure from their linear prediction.
    """

    def damped(gradients: np.ndarray) -> np.ndarray:
        return (gradients @ laplace.axes / (1 + laplace.curvatures + _DAMPINGS[:, None])) @ laplace.axes.T

    moves = damped(linearised.gradient)
    moves /= np.maximum(np.abs(moves).max(axis=1, keepdims=True) / _LONGEST_STEP, 1)
    predicted_residuals, tried, gains = linearised.residuals + moves @ linearised.jacobian, [], []
    for _ in range(_BENDS + 1):
        tried.append(np.tile(linearised.point, (len(moves), 1)))
        tried[-1][:, problem.free] += moves * problem.spread[problem.free]
        evaluated = problem.evaluate(tried[-1])
        gains.append(
            np.nan_to_num(evaluated.log_prior + evaluated.log_likelihood - linearised.log_density, nan=-np.inf)
        )
        if np.max(gains) > _STRAIGHT * predicted_gain:
            break
        bends = damped(
            np.nan_to_num(predicted_residuals - evaluated.residuals, posinf=0.0, neginf=0.0) @ linearised.jacobian.T
        )
        moves = moves + bends.clip(-_LONGEST_STEP, _LONGEST_STEP)
    return np.vstack(tried)[np.argmax(gains)], float(np.max(gains))
