"""Each sensor's noise, given the curves. It needs no solve, and the sensors are independent, so all are tried at once.

A correlation is often bounded on one side only, and the level follows it. So their posterior is tabulated along the
correlation, with a normal distribution of the level at each node. Both are in prior scores.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from jaxheat._experiment.readings.denoise import noise_level, resolution
from jaxheat._inference.posterior import Posterior

_NODES, _REACH, _ZOOMS = 21, 5.0, 3
_NEWTON_STEPS, _LONGEST_STEP = 4, 0.6
_NEGLIGIBLE = 12.0  # in log density
_WHITE = 0.1  # a correlation time that counts as none, over the time between readings


class NoiseTable(NamedTuple):
    """Arrays are [sensor, node]."""

    coordinates: np.ndarray  # [sensor, level or correlation], or −1 where that is not inferred
    correlations: np.ndarray
    log_densities: np.ndarray  # of those, with the level integrated out
    levels: np.ndarray
    level_sds: np.ndarray

    def best(self, point: np.ndarray) -> np.ndarray:
        """`point`, with each sensor's noise at its median."""
        shares = np.cumsum(weights := self.weights, axis=1) - weights / 2
        found = np.append(point, 0.0)
        for row, (level, correlation) in enumerate(self.coordinates):
            found[correlation] = np.interp(0.5, shares[row], self.correlations[row])
            found[level] = np.interp(0.5, shares[row], self.levels[row])
        return found[:-1]

    def sds(self, size: int) -> np.ndarray:
        """Of the noise's coordinates, among `size` of them. The others have 0."""
        found, weights = np.zeros(size + 1), self.weights
        for column, nodes, within in ((0, self.levels, self.level_sds), (1, self.correlations, 0.0)):
            offsets = nodes - np.sum(weights * nodes, axis=1, keepdims=True)
            found[self.coordinates[:, column]] = np.sqrt(np.sum(weights * (offsets**2 + within**2), axis=1)).clip(1e-3)
        return found[:-1]

    @property
    def weights(self) -> np.ndarray:
        weights = np.exp(self.log_densities - self.log_densities.max(axis=1, keepdims=True))
        return weights / weights.sum(axis=1, keepdims=True)


def with_own_scatter(posterior: Posterior, point: np.ndarray, misfit: float = 0.0, stretches: int = 1) -> np.ndarray:
    """`point`, with independent noise at the scatter of each sensor's readings.

    It is raised until the means of so many `stretches` scatter by `misfit`, as a share of the curve's span.
    """
    description, point = posterior.description, point.copy()
    for column, sensor in enumerate(description.sensors):
        logs = [
            (run.times[rows], run.readings[rows, column])
            for run in description.runs
            if run.readings is not None and (rows := description.fitted_rows(run)[:, column]).sum() >= 5
        ]
        if not logs:
            continue
        scatter = np.median(
            [
                max(
                    noise_level(times, values),
                    resolution(values) / 12**0.5,
                    np.ptp(values) * max(misfit * (len(times) / stretches) ** 0.5, 1e-4),
                )
                for times, values in logs
            ]
        )
        white = _WHITE * min(np.median(np.diff(times)) for times, _ in logs)
        for quantity, value in ((sensor.noise, max(scatter, 1.01 * sensor.noise.least)), (sensor.correlation, white)):
            if quantity.unknown and quantity.prior and quantity.name in posterior.noise:
                point[posterior.noise[quantity.name]] = np.clip(quantity.prior.score(np.array(value)), -4, 4)
    return point


def fit_noise(posterior: Posterior, point: np.ndarray, curves: Sequence[np.ndarray]) -> NoiseTable:
    """`curves` are those of `point`, as [1, row, probe]."""
    description, quantities = posterior.description, posterior.description.quantities()
    columns = np.array([column for run in description.runs for column in run.positions])
    pairs = {n: (each.noise.name, each.correlation.name) for n, each in enumerate(description.sensors)}
    pairs = {n: names for n, names in pairs.items() if any(name in posterior.noise for name in names)}
    coordinates = np.array([[posterior.noise.get(name, -1) for name in pair] for pair in pairs.values()], int).reshape(
        -1, 2
    )
    inferred, own = coordinates.T[..., None] >= 0, np.array(list(pairs))[:, None] == columns

    def log_densities(levels: np.ndarray, correlations: np.ndarray) -> np.ndarray:
        scores = {
            name: each
            for pair, *own in zip(pairs.values(), levels, correlations, strict=True)
            for name, each in zip(pair, own, strict=True)
        }
        values = {name: quantities[name].prior.quantile(scores[name]) for name in posterior.noise}  # type: ignore[union-attr]
        found = own @ np.nan_to_num(posterior.score(values, curves).log_likelihoods, nan=-1e300).T
        return found - (levels**2 + correlations**2) / 2

    correlations = np.tile(np.linspace(-_REACH, _REACH, _NODES), (len(pairs), 1))
    levels, sds = point[coordinates[:, :1]] * inferred[0] + 0 * correlations, np.full(correlations.shape, 0.1)
    table = NoiseTable(coordinates, correlations, 0 * levels, levels, sds)
    for _ in range(_ZOOMS * bool(pairs)):
        for _ in range(_NEWTON_STEPS if inferred[0].any() else 1):
            tried = np.hstack([levels - sds / 2, levels, levels + sds / 2])
            below, at, above = np.split(log_densities(tried, np.tile(correlations, 3)), 3, axis=1)
            slope, curvature = (above - below) / sds, np.maximum((2 * at - below - above) / (sds / 2) ** 2, 1.0)
            step = np.clip(slope / curvature, -_LONGEST_STEP, _LONGEST_STEP)
            levels, sds, at = (
                levels + step,
                np.maximum(curvature**-0.5, 1e-4),
                at + step * (slope - curvature * step / 2),
            )
            if np.abs(step / sds)[at > at.max(axis=1, keepdims=True) - 10 * _NEGLIGIBLE].max() < 0.5:
                break
        table = NoiseTable(coordinates, correlations, at + np.log(sds), levels, sds)
        correlations, levels, sds = _zoomed(table)
    return table


def _zoomed(table: NoiseTable) -> tuple[np.ndarray, ...]:
    """New nodes over the correlations that matter, with the levels and their sds interpolated."""
    found = []
    for nodes, heights, levels, sds in zip(*table[1:], strict=True):
        likely = np.flatnonzero(heights > heights.max() - _NEGLIGIBLE)
        finer = np.linspace(nodes[max(likely[0] - 1, 0)], nodes[min(likely[-1] + 1, _NODES - 1)], _NODES)
        found.append([finer, np.interp(finer, nodes, levels), np.interp(finer, nodes, sds)])
    return tuple(np.swapaxes(found, 0, 1))
