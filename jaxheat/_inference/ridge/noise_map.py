"""The sampler's coordinates for each sensor's noise, and how that noise changes what the sensor's readings tell.

A sensor that is noisier, or more correlated, than at the best fit has a *weight* ω < 1: its part of J Jᵀ is ω times as
large. The ridge is then wider and holds more mass. So the noise's marginal posterior is that given the best curves,
times Π (1 + hᵢ (ω − 1))^−½, where the leverages hᵢ are the eigenvalues of that part over the whole precision. This is
restricted maximum likelihood's correction. With many sensors, proposals that ignore either effect are mostly wasted.
"""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from scipy.special import ndtr

from jaxheat._inference.best_fit import BestFit
from jaxheat._inference.modes import laplace_mode
from jaxheat._inference.ridge.proposal import KNOT_SCORES, piecewise_linear

_CHANGES = 3  # of the curves, typical of the posterior, by which a weight is measured
_CHANGE_SIZE = 1e-3  # in posterior sds, so that the ridge's bend does not count
_WEIGHT_NODES = 31  # of the table's, at which it is measured
_MOST_LOG_WEIGHT = 5.0


class DrawnNoise(NamedTuple):
    """Each field is [draw, ...]."""

    coordinates: jax.Array  # of a point, with 0 at all but the noise's
    log_jacobians: jax.Array
    weights: jax.Array  # [draw, sensor]


class NoiseMap(NamedTuple):
    """The map from u to each sensor's noise: the correlation by its quantiles, then the level as a normal given it.

    Arrays are [sensor, knot], at the correlation's quantiles for the `KNOT_SCORES`.
    """

    selector: np.ndarray  # [level or correlation, sensor, coordinate]: 1 where it is that coordinate
    quantiles: np.ndarray  # of the correlation
    levels: np.ndarray  # the level's mean
    log_sds: np.ndarray  # of the level
    log_weights: np.ndarray  # ln ω at the level's mean
    weight_slopes: np.ndarray  # of ln ω, in the level

    def __call__(self, u: jax.Array) -> DrawnNoise:
        level_u, correlation_u = u @ self.selector.transpose(0, 2, 1)
        inferred = self.selector.sum(axis=2)
        clipped_u = jnp.clip(correlation_u, KNOT_SCORES[0], KNOT_SCORES[-1])
        tables = jnp.concatenate(self[1:])  # looked up at once, which is quicker to trace and compile
        places = jnp.hstack([correlation_u, correlation_u, clipped_u, clipped_u, clipped_u])
        values, slopes = piecewise_linear(places, np.broadcast_to(KNOT_SCORES, tables.shape), tables)
        correlations, means, log_sds, log_weights, weight_slopes = jnp.split(values, len(self) - 1, axis=1)
        offsets = jnp.exp(log_sds) * level_u
        return DrawnNoise(
            (means + offsets) @ self.selector[0] + correlations @ self.selector[1],
            log_sds @ inferred[0] + jnp.log(slopes[:, : len(self.quantiles)]) @ inferred[1],
            jnp.exp(jnp.clip(log_weights + weight_slopes * offsets, -_MOST_LOG_WEIGHT, _MOST_LOG_WEIGHT)),
        )


def sensor_rows(fit: BestFit) -> np.ndarray:
    """[sensor, residual]: whether a residual of the readings is that of this row of the fit's noise table."""
    probes, indices = [probe for run in fit.posterior.model.runs for probe in run.probes], fit.posterior.noise
    own = np.array([indices.get(probe.level, indices.get(probe.correlation or "", np.nan)) for probe in probes])
    is_own = (fit.noise.coordinates[..., None] == own).any(axis=1)
    return np.repeat(is_own, [len(probe.when.real) for probe in probes], axis=1)


def noise_map(fit: BestFit, size: int) -> NoiseMap:
    """The map to the noise's marginal posterior near `fit`, for points of `size` coordinates."""
    table, rows = fit.noise, sensor_rows(fit)
    selector = (table.coordinates.T[..., None] == np.arange(size)).astype(float)
    if not len(rows):
        return NoiseMap(selector, *np.empty((5, 0, len(KNOT_SCORES))))
    log_weights, raised = _log_weights(fit, rows)
    standardised = fit.at.laplace().factor.T @ fit.at.jacobian[:, -rows.shape[1] :]
    leverages = np.array([np.linalg.eigvalsh(standardised[:, own] @ standardised[:, own].T) for own in rows]).clip(0, 1)
    widening, raised_widening = (
        -np.log1p(leverages[:, None] * np.expm1(logs)[..., None]).sum(axis=2) / 2 for logs in (log_weights, raised)
    )
    shifts = raised_widening - widening  # of the level's mean, in its sds
    marginal = table._replace(log_densities=table.log_densities + widening + shifts**2 / 2)
    columns = (
        table.levels + shifts * table.level_sds,
        np.log(1.05 * table.level_sds),
        log_weights + shifts * (raised - log_weights),
        (raised - log_weights) / table.level_sds,
    )
    by_sensor = []
    for shares, nodes, *at_nodes in zip(marginal.weights, table.correlations, *columns, strict=True):
        cumulative = np.append(0, np.cumsum(shares[1:] + shares[:-1] + 1e-12))
        quantiles = np.interp(ndtr(KNOT_SCORES), cumulative / cumulative[-1], nodes)
        by_sensor.append([quantiles, *(np.interp(quantiles, nodes, column) for column in at_nodes)])
    return NoiseMap(selector, *np.swapaxes(by_sensor, 0, 1))


def _log_weights(fit: BestFit, rows: np.ndarray) -> np.ndarray:
    """ln ω [2, sensor, node] at the table's nodes: with the level at its mean, and one sd above that.

    ω is the squared length of a change of the curves, whitened with that noise, over the same with the best fit's.
    """
    posterior, table, point = fit.posterior, fit.noise, fit.at.point
    moves = laplace_mode(fit).draw(np.random.default_rng(0), _CHANGES) - point
    curves = posterior.curves(posterior.constrain(point + _CHANGE_SIZE * np.vstack([0 * point, moves])))
    nodes = np.linspace(0, table.levels.shape[1] - 1, _WEIGHT_NODES).round().astype(int)
    levels = np.hstack([table.levels[:, nodes], (table.levels + table.level_sds)[:, nodes]])
    tried = table.placed(point, levels, np.tile(table.correlations[:, nodes], 2))
    values = posterior.constrain(np.vstack([point, tried]))

    def residuals(change: int) -> np.ndarray:
        return np.asarray(posterior.score(values, [run[[change]] for run in curves]).residuals)

    unchanged = residuals(0)
    lengths = np.sum([(residuals(n + 1) - unchanged) ** 2 @ rows.T for n in range(_CHANGES)], axis=0) + 1e-300
    logs = np.nan_to_num(np.log(lengths[1:] / lengths[0])).clip(-_MOST_LOG_WEIGHT, _MOST_LOG_WEIGHT)
    to_every_node = partial(np.interp, np.arange(nodes[-1] + 1), nodes)
    return np.apply_along_axis(to_every_node, 2, logs.reshape(2, -1, len(rows)).swapaxes(1, 2))
