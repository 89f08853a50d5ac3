"""The residuals near a best fit, as a quadratic. It gives the ridge's slopes without a solve, and weighs no draw.

The solver sees a point only through its *features*: the scalars' scores, ln k, and each specimen's ratio. The prior's
map to those is kept exact. Each feature is then stretched by the readings' own response to it, which turns a score
into a lag, a squared distance or a 1/h. The quadratic is in the stretched features x:

    residuals ≈ origin + x @ (slopes + x @ curvatures / 2),        along the directions that any feature moves.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from scipy.interpolate import CubicSpline

from jaxheat._experiment.description.prior import RATIOS
from jaxheat._inference.gauss_newton import Linearised
from jaxheat._inference.posterior import Posterior, disjoint_groups
from jaxheat._runtime.arrays import Array, Values

_NODES = np.linspace(-4, 4, 13)  # of a stretch, in posterior sds
_STEP = 0.1  # likewise, for differences
_LEAST_SINGULAR_VALUE, _LEAST_SHAPE = 0.2, 1e-5


class LocalModel(NamedTuple):
    plain: np.ndarray  # the coordinates that are features themselves
    shapes: np.ndarray  # [logarithm, feature]: the other features, from `logarithms`
    centre: np.ndarray  # of the features
    sds: np.ndarray
    stretches: np.ndarray  # [feature, piece, power]: cubics, in sds from the start of each piece
    directions: np.ndarray  # [direction, residual]
    origin: np.ndarray
    slopes: np.ndarray  # [feature, direction]
    curvatures: np.ndarray  # [feature, feature, direction]

    def at(self, features: jax.Array) -> tuple[jax.Array, jax.Array]:
        """The residuals along the directions, and their slopes [feature, direction]."""
        scaled = (features - self.centre) / self.sds
        inside, spacing = jnp.clip(scaled, _NODES[0], _NODES[-1]), _NODES[1] - _NODES[0]
        piece = jnp.minimum((inside - _NODES[0]) // spacing, len(_NODES) - 2).astype(int)
        (c0, c1, c2, c3), t = self.stretches[jnp.arange(len(piece)), piece].T, inside - _NODES[0] - piece * spacing
        rates = c1 + t * (2 * c2 + 3 * t * c3)
        x = c0 + t * (c1 + t * (c2 + t * c3)) + rates * (scaled - inside)
        bent = jnp.tensordot(x, self.curvatures, 1)
        return self.origin + x @ (self.slopes + bent / 2), (self.slopes + bent) * (rates / self.sds)[:, None]


def derived_names(posterior: Posterior) -> tuple[str, ...]:
    """Of the values that are not a function of their own score alone."""
    ratios = [RATIOS] * (posterior.description.conductivity.temperatures is not None)
    return ("conductivity", *ratios, *(name for name, _ in posterior.model.spreads))


def logarithms(values: Values, names: tuple[str, ...], batch: tuple[int, ...] = ()) -> Array:
    xp = np if batch else jnp
    return xp.log(xp.concatenate([xp.reshape(values[name], (*batch, -1)) for name in names], axis=-1))


def fit_local_model(posterior: Posterior, at: Linearised, factor: np.ndarray) -> LocalModel:
    """`factor` is that of the Laplace approximation, as [coordinate, direction]. It takes about n²/2 solves."""
    features = _Features(posterior, at.point, factor)
    count, sds = len(features.sds), features.sds
    origin, *sides = features.residuals(_STEP * np.vstack([np.zeros(count), np.eye(count), -np.eye(count)]))
    above, below = np.split(np.nan_to_num(np.array(sides) - origin), 2)
    per_prior_sd = (above - below) / (2 * _STEP * sds[:, None])
    sizes, axes = np.linalg.eigh(per_prior_sd @ per_prior_sd.T)
    kept = sizes >= min(_LEAST_SINGULAR_VALUE**2, sizes[-1])
    directions = (axes[:, kept] / np.sqrt(sizes[kept].clip(1e-300))).T @ per_prior_sd
    runs = posterior.residual_runs[:, None] == np.arange(len(posterior.model.runs))
    moved = ((above != 0) @ runs).astype(bool)
    groups = np.eye((numbers := disjoint_groups(moved)).max() + 1)[numbers].T  # [group, feature]

    def by_run(steps: np.ndarray) -> np.ndarray:
        """[point, run, direction]."""
        changes = features.residuals(steps) - origin
        return np.stack([changes[:, own] @ directions[:, own].T for own in runs.T], axis=1)

    above, below = above @ directions.T, below @ directions.T
    scanned = by_run((_NODES[:, None, None] * groups).reshape(-1, count)).reshape(
        len(_NODES), len(groups), len(runs.T), -1
    )
    stretch = _stretch(np.einsum("nfrd,fr->nfd", scanned[:, numbers], moved), (above - below) / (2 * _STEP))
    ahead, behind = stretch(_STEP)[:, None], stretch(-_STEP)[:, None]
    own = 2 * (above / ahead - below / behind) / (ahead - behind)
    first, second = np.triu_indices(len(groups), 1)
    pairs = np.zeros((len(groups), len(groups), *scanned.shape[2:]))
    if len(first):
        singles = by_run(_STEP * groups)
        pairs[first, second] = pairs[second, first] = (
            by_run(_STEP * (groups[first] + groups[second])) - singles[first] - singles[second]
        )
    curvatures = sum(
        pairs[:, :, run][np.ix_(numbers, numbers)] * np.outer(own_run, own_run)[..., None]
        for run, own_run in enumerate(moved.T)
    )
    curvatures = np.nan_to_num(curvatures / (ahead * ahead.T)[..., None])
    curvatures[np.arange(count), np.arange(count)] = own
    return LocalModel(
        features.plain,
        features.shapes,
        features.centre,
        sds,
        np.ascontiguousarray(stretch.c[::-1].transpose(2, 1, 0)),
        directions,
        directions @ origin,
        above / ahead - own * ahead / 2,
        curvatures,
    )


def _stretch(scanned: np.ndarray, slopes: np.ndarray) -> CubicSpline:
    """From each feature's changes [node, feature, direction], along its own slopes. One that moves nothing is kept."""
    slight = 1e-4
    found = (np.einsum("nfd,fd->nf", scanned, slopes) + slight * _NODES[:, None]) / (np.sum(slopes**2, axis=1) + slight)
    usable = np.isfinite(found).all(axis=0) & (found[len(_NODES) // 2 + 1] > 0.1) & (found[len(_NODES) // 2 - 1] < -0.1)
    return CubicSpline(_NODES, np.where(usable, found, _NODES[:, None]))


class _Features:
    """Each has an sd of about 1 under the prior."""

    def __init__(self, posterior: Posterior, point: np.ndarray, factor: np.ndarray) -> None:
        self._posterior, self._point, self._names = posterior, point, derived_names(posterior)
        hidden = {"k", *self._names, *dict(posterior.model.spreads).values(), *posterior.noise}
        self.plain = np.array([index for name, index in posterior.scalars.items() if name not in hidden], int)
        near = point + np.vstack([0 * point, 1e-4 * factor.T])
        values = posterior.constrain(np.vstack([near, posterior.cloud(np.random.default_rng(0))]))
        logs = np.asarray(logarithms(values, self._names, (len(values["conductivity"]),)))
        self._logs, cloud = logs[0], logs[len(near) :] - logs[0]
        of_k = len(self._logs) - len(posterior.model.spreads)
        cloud = cloud[np.isfinite(cloud).all(axis=1), :of_k]
        _, sizes, axes = np.linalg.svd(cloud / np.sqrt(len(cloud)), full_matrices=False)
        kept = sizes > _LEAST_SHAPE
        self._to_logs = np.zeros((kept.sum() + len(self._logs) - of_k, len(self._logs)))
        self._to_logs[: kept.sum(), :of_k] = sizes[kept, None] * axes[kept]
        self._to_logs[kept.sum() :, of_k:] = 0.1 * np.eye(len(self._logs) - of_k)  # apart, since each moves one run
        self.shapes = np.linalg.pinv(self._to_logs)
        found = np.hstack([near[:, self.plain], logs[: len(near)] @ self.shapes])
        self.centre, self.sds = found[0], np.linalg.norm(found[1:] - found[0], axis=0).clip(1e-10) / 1e-4

    def residuals(self, steps: np.ndarray) -> np.ndarray:
        """[point, residual], at `steps` [point, feature] in posterior sds."""
        moves, points = steps * self.sds, np.tile(self._point, (len(steps), 1))
        points[:, self.plain] += moves[:, : len(self.plain)]
        values, logs, start = (
            self._posterior.constrain(points),
            self._logs + moves[:, len(self.plain) :] @ self._to_logs,
            0,
        )
        for name in self._names:
            size = values[name][0].size
            values[name], start = np.exp(logs[:, start : start + size]).reshape(values[name].shape), start + size
        return np.asarray(self._posterior.score_values(values).residuals)
