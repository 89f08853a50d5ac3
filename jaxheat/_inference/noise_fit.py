"""Each sensor's noise, given the curves. It needs no solve, and the sensors are independent, so all are tried at once.

A correlation is often bounded on one side only, and the level follows it. So their posterior is tabulated along the
correlation, with a normal distribution of the level at each node. Both are in prior scores.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from jaxheat._experiment.readings.denoise import noise_level, resolution
from jaxheat._inference.posterior import Posterior

_NODES = 21  # of the table, along the correlation
_EVEN_NODES = 256  # to which the last table is interpolated
_REACH = 5.0  # of the first table, in prior sds
_ZOOMS = 3  # tables, each over the part of the last that matters
_NEWTON_STEPS = 4  # in the level, per table
_LONGEST_STEP = 0.6  # in prior sds
_NEGLIGIBLE = 12.0  # a node whose log density is this far below the best does not matter
_WHITE = 0.1  # a correlation time that counts as none, over the time between readings


class NoiseTable(NamedTuple):
    """The posterior of each sensor's noise, in prior scores. Arrays are [sensor, node], with evenly spaced nodes."""

    coordinates: np.ndarray  # [sensor, level or correlation], or −1 where that is not inferred
    correlations: np.ndarray
    log_densities: np.ndarray  # of the correlations, with the level integrated out
    levels: np.ndarray
    level_sds: np.ndarray

    def best(self, point: np.ndarray) -> np.ndarray:
        """`point`, with each sensor's noise at its median."""
        shares = np.cumsum(weights := self.weights, axis=1) - weights / 2
        levels, correlations = (
            np.reshape([np.interp(0.5, *row) for row in zip(shares, nodes, strict=True)], (-1, 1))
            for nodes in (self.levels, self.correlations)
        )
        return self.placed(point, levels, correlations)[0]

    def placed(self, point: np.ndarray, levels: np.ndarray, correlations: np.ndarray) -> np.ndarray:
        """Copies of `point` [copy, coordinate], with the noise at these scores [sensor, copy]."""
        padded = np.tile(np.append(point, 0.0), (levels.shape[1], 1))  # the spare entry takes what goes to index −1
        padded[:, self.coordinates[:, 0]], padded[:, self.coordinates[:, 1]] = levels.T, correlations.T
        return padded[:, :-1]

    def sds(self, size: int) -> np.ndarray:
        """The posterior sd of each of `size` coordinates. It is 0 for those that are not the noise's."""
        padded, weights = np.zeros(size + 1), self.weights
        for column, nodes, within in ((0, self.levels, self.level_sds), (1, self.correlations, 0.0)):
            offsets = nodes - np.sum(weights * nodes, axis=1, keepdims=True)
            padded[self.coordinates[:, column]] = np.sqrt(np.sum(weights * (offsets**2 + within**2), axis=1)).clip(1e-3)
        return padded[:-1]

    @property
    def weights(self) -> np.ndarray:
        weights = np.exp(self.log_densities - self.log_densities.max(axis=1, keepdims=True))
        return weights / weights.sum(axis=1, keepdims=True)


def with_white_noise(posterior: Posterior, point: np.ndarray, misfit: float = 0.0, stretches: int = 1) -> np.ndarray:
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
    """Newton's method in the level at each node of the correlation, and Laplace's method to integrate the level out.

    `curves` are those of `point`, per run, as [1, row, probe].
    """
    description, quantities = posterior.description, posterior.description.quantities()
    columns = np.array([column for run in description.runs for column in run.positions])
    pairs = {n: (sensor.noise.name, sensor.correlation.name) for n, sensor in enumerate(description.sensors)}
    pairs = {n: names for n, names in pairs.items() if any(name in posterior.noise for name in names)}
    indices = [[posterior.noise.get(name, -1) for name in pair] for pair in pairs.values()]
    coordinates = np.array(indices, int).reshape(-1, 2)
    inferred = coordinates.T[..., None] >= 0  # [level or correlation, sensor, 1]
    sensor_probes = np.array(list(pairs))[:, None] == columns  # [sensor, probe]

    def log_densities(levels: np.ndarray, correlations: np.ndarray) -> np.ndarray:
        scores = {
            name: score
            for pair, *pair_scores in zip(pairs.values(), levels, correlations, strict=True)
            for name, score in zip(pair, pair_scores, strict=True)
        }
        values = {name: quantities[name].prior.quantile(scores[name]) for name in posterior.noise}  # type: ignore[union-attr]
        log_likelihoods = sensor_probes @ np.nan_to_num(posterior.score(values, curves).log_likelihoods, nan=-1e300).T
        return log_likelihoods - (levels**2 + correlations**2) / 2

    correlations = np.tile(np.linspace(-_REACH, _REACH, _NODES), (len(pairs), 1))
    levels, sds = point[coordinates[:, :1]] * inferred[0] + 0 * correlations, np.full(correlations.shape, 0.1)
    table = NoiseTable(coordinates, correlations, 0 * levels, levels, sds)
    for _ in range(_ZOOMS if pairs else 0):
        for _ in range(_NEWTON_STEPS if inferred[0].any() else 1):
            tried = np.hstack([levels - sds / 2, levels, levels + sds / 2])
            below, heights, above = np.split(log_densities(tried, np.tile(correlations, 3)), 3, axis=1)
            slope, curvature = (above - below) / sds, np.maximum((2 * heights - below - above) / (sds / 2) ** 2, 1.0)
            step = np.clip(slope / curvature, -_LONGEST_STEP, _LONGEST_STEP)
            levels = levels + step
            sds = np.maximum(curvature**-0.5, 1e-4)
            heights = heights + step * (slope - curvature * step / 2)
            if np.abs(step / sds)[heights > heights.max(axis=1, keepdims=True) - 10 * _NEGLIGIBLE].max() < 0.5:
                break
        table = NoiseTable(coordinates, correlations, heights + np.log(sds), levels, sds)
        correlations = np.array(list(map(_zoomed, correlations, table.log_densities)))
        *_, levels, sds = _interpolated(table, correlations)
    return _interpolated(table, np.linspace(table.correlations[:, 0], table.correlations[:, -1], _EVEN_NODES, axis=1))


def _zoomed(nodes: np.ndarray, heights: np.ndarray) -> np.ndarray:
    """New nodes over the correlations that matter. They crowd at a cliff, such as that above a white noise's plateau.

    They are even in the arc length of √(2 · depth below the peak), which would be a normal density's score.
    """
    likely = np.flatnonzero(heights > heights.max() - _NEGLIGIBLE)
    kept = slice(max(likely[0] - 1, 0), likely[-1] + 2)
    nodes, scores = nodes[kept], np.sqrt(2 * np.minimum(heights.max() - heights[kept], 1.5 * _NEGLIGIBLE))
    lengths = np.append(0, np.cumsum(np.hypot(np.diff(nodes), np.diff(scores))))
    return np.interp(np.linspace(0, lengths[-1], _NODES), lengths, nodes)


def _interpolated(table: NoiseTable, correlations: np.ndarray) -> NoiseTable:
    columns = (
        np.reshape(list(map(np.interp, correlations, table.correlations, column)), correlations.shape)
        for column in table[2:]
    )
    return NoiseTable(table.coordinates, correlations, *columns)
