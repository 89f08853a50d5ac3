"""The one search for a best fit: Gauss–Newton on batched differences, so that no gradient is compiled.

It maximises log_prior(x) − |residuals(x)|²/2, taking the prior's curvature as 1/spread² along each coordinate.
Every Levenberg–Marquardt damping is tried at once. Each step is then bent back into the valley, as in Transtrum and
Sethna's (2012) geodesic acceleration. Without that, k and h would crawl along their ridge for hundreds of steps.
"""

from collections.abc import Callable
from typing import NamedTuple, Protocol

import numpy as np

_DIFFERENCE = 1e-6  # of the spread
_DAMPINGS = np.array([0, 2, 10, 60, 500, 1e4, 1e6, 1e8])
_BENDS, _STRAIGHT = 2, 0.9  # a step that gains this share of its promise needs no bend
_LONGEST_STEP = 1.5  # of the spread
_SETTLED = 0.01  # a gain in log density


class Evaluated(NamedTuple):
    log_prior: np.ndarray  # [point]
    log_likelihood: np.ndarray
    residuals: np.ndarray  # [point, residual], as independent standard normals


class LeastSquares(Protocol):
    """Points are [point, coordinate]."""

    @property
    def spread(self) -> np.ndarray:
        """Of each coordinate, under the prior."""

    @property
    def free(self) -> np.ndarray:
        """The indices of those that move. The others, such as the noise's, set the residuals' scale."""

    def evaluate(self, points: np.ndarray) -> Evaluated: ...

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
        curvatures, axes = np.linalg.eigh(self.jacobian @ self.jacobian.T)
        curvatures, pull = curvatures.clip(0), self.gradient @ axes
        log_mass = self.log_density + (pull @ (pull / (1 + curvatures)) - np.log1p(curvatures).sum()) / 2
        return Laplace(axes @ (pull / (1 + curvatures)), axes, curvatures, float(log_mass))


class Laplace(NamedTuple):
    """The posterior if the residuals were linear, in the free coordinates and in units of their spread."""

    step: np.ndarray  # to its mean
    axes: np.ndarray  # [free, direction], the least informed first
    curvatures: np.ndarray  # the readings' precision along each, over the prior's
    log_mass: float  # less a constant of the coordinates

    @property
    def factor(self) -> np.ndarray:
        """Its covariance is factor @ factor.T."""
        return self.axes / np.sqrt(1 + self.curvatures)


class Holding:
    """A problem with one of its free coordinates held."""

    def __init__(self, problem: LeastSquares, coordinate: int) -> None:
        self._problem, self._kept = problem, problem.free != coordinate
        self.spread, self.free, self.evaluate = problem.spread, problem.free[self._kept], problem.evaluate

    def linearise(self, point: np.ndarray) -> Linearised:
        at = self._problem.linearise(point)
        return at._replace(jacobian=at.jacobian[self._kept], prior_slopes=at.prior_slopes[self._kept])


def stencil(point: np.ndarray, spread: np.ndarray, directions: np.ndarray) -> np.ndarray:
    """The point, and a small step along each of `directions` [direction, coordinate]."""
    return point + np.vstack([0 * point, _DIFFERENCE * directions * spread])


def slopes(values: np.ndarray) -> np.ndarray:
    """From values at a `stencil`."""
    with np.errstate(invalid="ignore"):
        return (values[1:] - values[0]) / _DIFFERENCE


def descend(
    problem: LeastSquares, at: Linearised, steps: int, affordable: Callable[[], bool] = lambda: True
) -> Linearised:
    """The nearest best fit, or as near to it as so many `steps` come."""
    for _ in range(steps):
        if not (at.is_finite and affordable()):
            break
        laplace = at.laplace()
        # A model that is far from fitting needs no polish.
        promised, settled = laplace.step @ at.gradient / 2, _SETTLED * max(np.mean(at.residuals**2), 1.0) ** 1.5
        if promised < settled:
            break
        point, gain = _best_trial(problem, at, laplace, promised)
        if not gain > 0 or not (moved := problem.linearise(point)).is_finite:
            break
        at = moved
        if gain < settled:
            break
    return at


def _best_trial(problem: LeastSquares, at: Linearised, laplace: Laplace, promised: float) -> tuple[np.ndarray, float]:
    def damped(pulls: np.ndarray) -> np.ndarray:
        return (pulls @ laplace.axes / (1 + laplace.curvatures + _DAMPINGS[:, None])) @ laplace.axes.T

    moves = damped(at.gradient)
    moves /= np.maximum(np.abs(moves).max(axis=1, keepdims=True) / _LONGEST_STEP, 1)
    aimed_at, tried, gains = at.residuals + moves @ at.jacobian, [], []
    for _ in range(_BENDS + 1):
        tried.append(np.tile(at.point, (len(moves), 1)))
        tried[-1][:, problem.free] += moves * problem.spread[problem.free]
        found = problem.evaluate(tried[-1])
        gains.append(np.nan_to_num(found.log_prior + found.log_likelihood - at.log_density, nan=-np.inf))
        if np.max(gains) > _STRAIGHT * promised:
            break
        bends = damped(np.nan_to_num(aimed_at - found.residuals, posinf=0.0, neginf=0.0) @ at.jacobian.T)
        moves = moves + bends.clip(-_LONGEST_STEP, _LONGEST_STEP)
    return np.vstack(tried)[np.argmax(gains)], float(np.max(gains))
