"""The posterior's modes, by damped Gauss–Newton on batched differences. No gradient is compiled."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from jaxheat._kernels.target import Target

STARTS = 4
MOST_ITERATIONS = 150
_DAMPINGS = np.append(0, np.logspace(-1, 9, 13))
_STRIDES = np.array([1.0, 2.0])
_LONGEST_STEP = 1.5  # in the cloud's standard deviations
SETTLED = 3e-3  # gain in log density
_DIFFERENCE = 0.1  # in conditional standard deviations
_NEGLIGIBLE = 15.0  # log mass below the best mode's


class Mode(NamedTuple):
    point: np.ndarray
    factor: np.ndarray  # the Laplace covariance is factor @ factor.T
    log_mass: float
    influence: np.ndarray  # [direction, residual]: the mode moves by this many sd when a residual moves by 1

    def draw(self, rng: np.random.Generator, count: int, scale: float = 1.0) -> np.ndarray:
        return self.point + scale * rng.standard_normal((count, len(self.point))) @ self.factor.T


def find_modes(target: Target, cloud: np.ndarray, starts: np.ndarray | None = None) -> list[Mode]:
    """The distinct modes that hold real mass, the heaviest first.

    `cloud` is spread about as widely as the prior, and its spread stands in for the prior's curvature.
    Unless `starts` are given, the climbs begin at its centre and at its best points.
    """
    if starts is None:
        best = np.argsort(-target.residuals(cloud)[0])[: STARTS - 1]
        starts = np.vstack([np.median(cloud, axis=0), cloud[best]])
    return distinct([_climb(target, start, cloud.std(axis=0)) for start in starts])


def distinct(climbed: Sequence[Mode | None]) -> list[Mode]:
    found: list[Mode] = []
    for mode in sorted((each for each in climbed if each), key=lambda each: -each.log_mass):
        distances = [np.linalg.norm(np.linalg.solve(other.factor, mode.point - other.point)) for other in found]
        if not found or (mode.log_mass > found[0].log_mass - _NEGLIGIBLE and min(distances) > 3):
            found.append(mode)
    return found


def with_curvature_along(target: Target, mode: Mode, coordinates: np.ndarray) -> Mode:
    """From second differences of the log density, for coordinates such as a noise level's that Gauss–Newton misjudges.

    The mode stays as it is unless it then curves down in every direction.
    """
    precision = np.linalg.inv(mode.factor @ mode.factor.T)
    sizes = _DIFFERENCE / np.sqrt(np.diag(precision))
    steps, signs = np.diag(sizes), ((1, 1), (-1, -1), (1, -1), (-1, 1))
    corners = (mode.point + a * steps[coordinates, None] + b * steps for a, b in signs)
    heights = [target.residuals(each.reshape(-1, len(sizes)))[0].reshape(each.shape[:2]) for each in corners]
    rows = (heights[2] + heights[3] - heights[0] - heights[1]) / (4 * np.outer(sizes[coordinates], sizes))
    precision[coordinates], precision[:, coordinates] = rows, rows.T
    if not (np.isfinite(rows).all() and np.linalg.eigvalsh(precision * np.outer(sizes, sizes)).min() > 0):
        return mode
    return mode._replace(factor=np.linalg.inv(np.linalg.cholesky(precision)).T)


def damped_steps(gradient: np.ndarray, curvatures: np.ndarray, axes: np.ndarray) -> np.ndarray:
    """To try all at once. Everything is in units of the cloud's spread."""
    steps = (gradient @ axes / (curvatures + _DAMPINGS[:, None])) @ axes.T
    steps = (steps * _STRIDES[:, None, None]).reshape(-1, len(gradient))
    return steps / np.maximum(np.abs(steps).max(axis=1, keepdims=True) / _LONGEST_STEP, 1)


def _climb(target: Target, point: np.ndarray, spread: np.ndarray) -> Mode | None:
    size, widths, mode = len(point), spread, None
    for _ in range(MOST_ITERATIONS):
        h = 1e-4 * np.maximum(widths, 1e-4 * spread)
        heights, residuals = target.residuals(point + np.vstack([np.zeros(size), np.diag(h), -np.diag(h)]))
        if not np.isfinite(heights).all():
            break
        # Everything below is in units of the cloud's spread, where the prior's curvature is 1.
        gradient = (heights[1 : size + 1] - heights[size + 1 :]) * spread / (2 * h)
        jacobian = (residuals[1 : size + 1] - residuals[size + 1 :]) * (spread / (2 * h))[:, None]
        curvatures, axes = np.linalg.eigh(jacobian @ jacobian.T)
        curvatures = curvatures.clip(0) + 1
        widths = spread / np.sqrt((jacobian**2).sum(axis=1) + 1)
        white = axes / np.sqrt(curvatures)
        mode = Mode(point, spread[:, None] * white, heights[0] - np.log(curvatures).sum() / 2, white.T @ jacobian)

        trials = point + damped_steps(gradient, curvatures, axes) * spread
        gains = target.residuals(trials)[0] - heights[0]
        if not gains.max() > SETTLED:
            break
        point = trials[gains.argmax()]
    return mode
