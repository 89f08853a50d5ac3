"""The posterior's modes, by Gauss–Newton on the curves. Between its steps each sensor's noise is set to its best.

Noise needs no solve and no step of its own, so twenty probes take about as many steps as two.
"""

from typing import NamedTuple

import numpy as np

from jaxheat._fit.emulated.series import Series
from jaxheat._fit.emulated.staged import StagedTarget
from jaxheat._kernels.modes import MOST_ITERATIONS, SETTLED, Mode, damped_steps, distinct, find_modes
from jaxheat._kernels.target import Target
from jaxheat._kernels.threads import map_in_threads

_DIFFERENCE, _PRIOR_DIFFERENCE = 1e-3, 0.1  # in conditional standard deviations
_LEAST_CURVATURE = 0.5  # of the prior, in units of the cloud's
_TIMES, _ZOOM = np.linspace(-5, 5, 101), np.linspace(-0.1, 0.1, 41)  # in prior standard deviations
_ROUGHLY = 1.0  # a gain in log density
_NEAR_FLOOR = 3.0


class _Noise(NamedTuple):
    levels: np.ndarray
    times: np.ndarray


class Search:
    """`cloud` is spread about as widely as the prior."""

    def __init__(self, target: StagedTarget, series: Series, cloud: np.ndarray) -> None:
        self._target, self._series, self._cloud = target, series, cloud
        self._inferred, self._noise = series.placed(target.layout.labels())
        self._moving = np.setdiff1d(np.arange(target.layout.size), self._noise)
        self._spread, self._centre = cloud.std(axis=0)[self._moving], np.median(cloud, axis=0)

    def starts(self, count: int) -> np.ndarray:
        """The cloud's centre, and then its best points."""
        heights = self._heights(self._cloud if count > 1 else self._centre[None], self._shortest_times)
        return np.vstack([self._centre, self._cloud[np.argsort(-heights)[: count - 1]]])

    def modes(self, starts: np.ndarray, near: bool = False) -> list[Mode]:
        """Unless the starts are `near`, noise has no memory at first, or it would soak up the misfit."""
        if not len(self._moving):
            return find_modes(self._target, self._cloud, starts)
        self._target.described(starts)  # compiled here, since two threads must not trace a NumPyro model at once
        found = distinct(map_in_threads(lambda start: self._climb(start, near), list(starts)))
        if found and at_noise_floor(self._series, self._target, found[0]):  # which the sums know nothing of
            return find_modes(self._target, self._cloud, np.array([each.point for each in found]))
        return found

    @property
    def _shortest_times(self) -> np.ndarray:
        return self._series.times.loc + _TIMES[0] * self._series.times.scale

    def _solved(self, points: np.ndarray) -> tuple[np.ndarray, list[np.ndarray]]:
        """The log prior, less a constant and the noise's part; and the residuals."""
        points = points.copy()
        points[:, self._noise] = self._centre[self._noise]
        log_priors, values = self._target.described(points)
        return log_priors, self._series.residuals(self._target.curves(values))

    def _heights(self, points: np.ndarray, times: np.ndarray) -> np.ndarray:
        log_priors, residuals = self._solved(points)
        with np.errstate(all="ignore"):
            found = self._series.levels_given(self._series.sums(residuals), times[:, None]).log_height
        return np.nan_to_num(log_priors + found.sum(axis=(1, 2)), nan=-np.inf)

    def _best_noise(self, sums: np.ndarray, with_memory: bool) -> tuple[_Noise, float]:
        prior, sensors = self._series.times, np.arange(len(self._series.counts))
        times = prior.loc if with_memory else self._shortest_times
        for scores in (_TIMES, _ZOOM) if with_memory else (np.zeros(1),):
            nodes = times[:, None] + prior.scale[:, None] * scores
            found = self._series.levels_given(sums, nodes)
            best = found.log_height[0].argmax(axis=1)
            times = nodes[sensors, best]
        return _Noise(found.centre[0, sensors, best], times), float(found.log_height[0, sensors, best].sum())

    def _climb(self, point: np.ndarray, with_memory: bool) -> Mode | None:
        spread, widths, last = self._spread, self._spread, None
        axes = np.eye(len(point))[self._moving]
        for _ in range(MOST_ITERATIONS):
            h = _DIFFERENCE * np.maximum(widths, 1e-4 * spread)
            log_priors, residuals = self._solved(point + np.vstack([np.zeros(len(point)), h[:, None] * axes]))
            if not (np.isfinite(log_priors).all() and all(np.isfinite(each).all() for each in residuals)):
                break
            sums = self._series.sums([each[:1] for each in residuals])
            noise, height = self._best_noise(sums, with_memory)
            # Everything below is in units of the cloud's spread.
            white = self._whitened(residuals, noise)
            jacobian = (white[1:] - white[0]) * (spread / h)[:, None]
            slope, curvature = self._prior_shape(point, _PRIOR_DIFFERENCE * widths[:, None] * axes, spread / widths)
            precision = jacobian @ jacobian.T + np.diag(curvature)
            curvatures, directions = np.linalg.eigh(precision)
            curvatures, widths = curvatures.clip(_LEAST_CURVATURE), spread / np.sqrt(np.diag(precision))
            height, root = height + log_priors[0], directions / np.sqrt(curvatures)
            last = (point, noise, sums, root, jacobian, height - np.log(curvatures).sum() / 2)

            trials = point + (damped_steps(slope - jacobian @ white[0], curvatures, directions) * spread) @ axes
            gains = self._heights(trials, noise.times) - height
            if with_memory and not gains.max() > SETTLED:
                break
            point = trials[gains.argmax()] if gains.max() > 0 else point
            with_memory |= not gains.max() > _ROUGHLY
        return last and self._mode(*last)

    def _prior_shape(self, point: np.ndarray, steps: np.ndarray, units: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Its slope and curvature along each step, of which `units` widths make the cloud's spread."""
        heights = self._target.log_prior(point + np.vstack([np.zeros(len(point)), steps, -steps]))
        (above, below), scale = np.split(heights[1:] - heights[0], 2), units / _PRIOR_DIFFERENCE
        return np.nan_to_num((above - below) / 2 * scale), np.fmax(-(above + below) * scale**2, _LEAST_CURVATURE)

    def _whitened(self, residuals: list[np.ndarray], noise: _Noise) -> np.ndarray:
        """[point, reading], padded as the model's are."""
        (carried, fresh), parts = self._series.memory(*noise), []
        for trace, each in zip(self._series.traces, residuals, strict=True):
            white = each - (trace.gaps @ carried[trace.sensor]) * np.roll(each, 1, axis=1)
            parts += [white / (trace.gaps @ fresh[trace.sensor]), np.zeros((len(each), trace.padding))]
        return np.hstack(parts)

    def _mode(
        self, point: np.ndarray, noise: _Noise, sums: np.ndarray, root: np.ndarray, jacobian: np.ndarray, mass: float
    ) -> Mode:
        point, factor, count = point.copy(), np.zeros((len(point), len(point))), len(noise.times)
        point[self._noise] = np.concatenate(noise)[self._inferred]
        factor[np.ix_(self._moving, self._moving)] = self._spread[:, None] * root
        step = _ZOOM[-1] / 2 * self._series.times.scale
        around = self._series.levels_given(sums, noise.times[:, None] + step[:, None] * np.array([-1, 0, 1]))
        bend = -np.diff(around.log_height[0], 2)[:, 0] / step**2
        sds = np.fmax(bend, self._series.times.scale**-2) ** -0.5
        own = np.diag(np.append(around.precision[0, :, 1] ** -0.5, sds))
        own[:count, count:] = np.diag((around.centre[0, :, 2] - around.centre[0, :, 0]) / (2 * step) * sds)
        factor[np.ix_(self._noise, self._noise)] = own[np.ix_(self._inferred, self._inferred)]
        return Mode(point, factor, mass, root.T @ jacobian)


def at_noise_floor(series: Series, target: Target, mode: Mode) -> bool:
    """As for a synthetic log without noise."""
    inferred, coordinates = series.placed(target.layout.labels())
    noise = np.append(series.levels.loc, series.times.loc)
    noise[inferred] = mode.point[coordinates]
    fresh = series.memory(*np.split(noise, 2))[1]
    return bool(((fresh < _NEAR_FLOOR * series.floors[:, None]) & (series.counts > 0)).any())
