"""Weighted draws around one best fit, and the choice of how closely to follow its ridge."""

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from scipy.special import logsumexp

from jaxheat._inference.best_fit import BestFit
from jaxheat._inference.posterior import Posterior
from jaxheat._inference.ridge.follow import Followed, Ridge, follow
from jaxheat._inference.ridge.frame import LOOSE, Frame, least_mixing, make_frame, split
from jaxheat._inference.ridge.local_model import LocalModel, derived_names, fit_local_model
from jaxheat._inference.ridge.proposal import Proposal, draw, standard_proposal
from jaxheat._inference.sampling.threads import map_in_threads
from jaxheat._model.posterior import SCORES
from jaxheat._runtime.arrays import PyTree
from jaxheat._runtime.cache.decorators import compiled

_TIERS = ((0.7, 4.0, 25.0), (3.0, 15.0))  # the singular values at which each begins: two ways to try
_TIGHT_UNDER_SCALES = 0.05  # the prior's scales may tighten a direction that is loose at the best fit
_PILOTS, _PILOT_WORK, _STRAIGHT = (96, 512), 5e6, 0.7
_PILOT_CORRECTIONS, _DEFECT = 2, 2.0  # the second is a squared defect that matters
_RARE = np.array([0.003, 0.05])  # shares of the posterior, by correction. One that is left out gives rare, huge weights
_FAVOUR = 1.7  # on the overlap of the way with fewer tiers, in a thorough attempt
_UNIT = 8  # sizes are padded to it, so that like experiments share their programs


class Following(NamedTuple):
    thresholds: tuple[float, ...] = ()  # of the tiers. With none, the ridge is taken as straight
    corrections: int = 0  # solves on the ridge, each of which corrects the local model there


class Weighted(NamedTuple):
    """Each is [draw, ...]."""

    u: np.ndarray
    points: np.ndarray
    log_densities: np.ndarray  # the posterior's
    log_weights: np.ndarray
    defects: np.ndarray  # [draw, correction]: the squared length of each


class Sampler:
    def __init__(self, posterior: Posterior, fit: BestFit, centre: np.ndarray, factor: np.ndarray) -> None:
        """`centre` and `factor` are the fit's Laplace approximation, in the coordinates of `posterior`."""
        self.posterior, self._fit, self._factor, free = posterior, fit, factor, posterior.free
        self.centre = centre
        self._straight = jax.device_put(make_frame(centre, free, least_mixing(factor[np.ix_(free, free)]), fit.noise))
        self._curved: dict[tuple[float, ...], tuple[Frame, Ridge]] = {}
        self._is_bounded = bool(posterior.description.prior.wall_count(posterior.description))

    def beyond(self, other: "Sampler", points: np.ndarray) -> np.ndarray:
        """How far each point has gone towards the centre of `other`, where that is 1.

        It is measured along the coordinate that parts them most. On a long ridge, that is the unknown with the tail.
        """
        gap = (other.centre - self.centre)[free := self.posterior.free]
        along = int(np.argmax(np.abs(gap) / np.linalg.norm(self._factor[free], axis=1)))
        return np.nan_to_num((points - self.centre)[:, free[along]] / gap[along])

    def choose(self, rng: np.random.Generator, thorough: bool = False) -> Following:
        """From a few draws of each way. A prior with walls is sampled where its ridges are straight."""
        proposal, count = (
            standard_proposal(self.posterior.layout.size),
            int(np.clip(_PILOT_WORK / self.posterior.work, *_PILOTS)),
        )
        if self._is_bounded or _overlaps([self.draw(Following(), proposal, count, rng)])[0] > _STRAIGHT:
            return Following()
        options = [Following(each, _PILOT_CORRECTIONS) for each in _TIERS]
        if self._scales.any():
            options.append(options[0]._replace(thresholds=(0.0, *_TIERS[0][1:])))
        pilots = [self.draw(each, proposal, count, rng) for each in options]
        # Where a barely tight direction bends sharply, following it gives rare, huge weights, which no pilot shows.
        favoured = [_FAVOUR if thorough and each.thresholds == _TIERS[1] else 1.0 for each in options]
        best = int(np.argmax(_overlaps(pilots) * favoured))
        weights = np.exp(np.minimum(pilots[best].log_weights - _log_mean(pilots[best]), 1.0))
        weights *= np.isfinite(pilots[best].defects).all(axis=1)
        needed = weights @ (pilots[best].defects > _DEFECT) > _RARE * weights.sum()
        return options[best]._replace(corrections=int(needed.sum() + needed.all()))

    def draw(self, following: Following, proposal: Proposal, count: int, rng: np.random.Generator) -> Weighted:
        """At least `count`, in whole batches."""
        posterior, proposal = self.posterior, jax.device_put(proposal)
        frame, ridge = self._with_ridge(following.thresholds) if following.thresholds else (self._straight, None)

        def of_batch(seed: np.ndarray) -> tuple[PyTree, ...]:
            u, points, log_proposal, noise = _propose(proposal, frame, seed, posterior.batch)
            defects = np.zeros((posterior.batch, 0))
            if ridge is not None:
                points, log_proposal, defects = self._follow(
                    frame, ridge, following.corrections, u, noise, log_proposal
                )
            prior = posterior.prior_of_batch(points)
            # Between walls many draws have no prior density. The others are gathered into full batches below.
            if self._is_bounded:
                return u, points, log_proposal, defects, prior.log_density, None
            solved = posterior.score_of_batch(prior.values, posterior.curves_of_batch(prior.values))
            return u, points, log_proposal, defects, prior.log_density, np.asarray(solved.log_likelihoods).sum(axis=0)

        seeds = rng.integers(2**32, size=(-(-count // posterior.batch), 2), dtype=np.uint32)
        batches = map_in_threads(of_batch, list(seeds), posterior.threaded)
        u, points, log_proposal, defects, log_densities, found = jax.tree.map(
            lambda *each: np.concatenate(each), *batches
        )
        if not self._is_bounded:
            log_densities += found
        elif (inside := np.isfinite(log_densities)).any():
            log_densities[inside] = posterior.log_density(points[inside])
        log_densities = np.where(np.isfinite(log_densities + log_proposal), log_densities, -np.inf)
        return Weighted(u, points, log_densities, log_densities - np.nan_to_num(log_proposal), defects)

    def _follow(
        self, frame: Frame, ridge: Ridge, corrections: int, u: jax.Array, noise: jax.Array, log_proposal: jax.Array
    ) -> tuple[jax.Array, jax.Array, np.ndarray]:
        posterior, fixed = self.posterior, (self.posterior.layout, derived_names(self.posterior), self.posterior.prior)
        y, defect = np.zeros((len(u), len(ridge.tiers))), np.zeros((len(u), len(ridge.local.origin)))
        first = last = follow(*fixed, frame, ridge, u, y, defect, np.array(False))
        sizes = []
        for _ in range(corrections):
            values = posterior.prior_of_batch(last.checked).values
            residuals = posterior.score_of_batch(values, posterior.curves_of_batch(values)).residuals
            defect, size = _defect(ridge.local.directions, residuals, last.modelled, defect)
            last = follow(*fixed, frame, ridge, u, last.y, defect, np.array(True))
            sizes.append(size)
        points, log_proposal = _finish(frame, ridge, first.log_jacobians, last, noise, log_proposal)
        return points, log_proposal, np.reshape(jax.device_get(sizes), (corrections, len(u))).T

    @cached_property
    def _scales(self) -> np.ndarray:
        """Which free coordinates set the prior of others: a spread, and the scalars of a user's random field."""
        posterior = self.posterior
        places = posterior.layout.unflatten(np.arange(posterior.layout.size))
        own = [each for name, each in places.items() if name != SCORES and posterior.description.prior.any_shape]
        scales = [int(each) for each in own if not each.ndim] * any(each.size > 1 for each in own)
        scales += [posterior.scalars[name] for _, name in posterior.model.spreads if name in posterior.scalars]
        return np.isin(posterior.free, scales)

    @cached_property
    def _local(self) -> LocalModel:
        local = fit_local_model(self.posterior, self._fit.at, self._factor)
        more = (0, -len(local.origin) % _UNIT)
        padded = {key: _padded(getattr(local, key), more) for key in ("origin", "slopes", "curvatures")}
        return jax.device_put(local._replace(directions=_padded(local.directions.T, more).T, **padded))

    def _with_ridge(self, thresholds: tuple[float, ...]) -> tuple[Frame, Ridge]:
        if thresholds not in self._curved:
            posterior, at, free = self.posterior, self._fit.at, self.posterior.free
            least = _TIGHT_UNDER_SCALES if self._scales.any() else _TIERS[0][0]
            count = len(split(at.jacobian, self._scales, least).singular_values)
            count = min(count + -count % _UNIT or _UNIT, len(free))
            found, spread = split(at.jacobian, self._scales, max(thresholds[0], least)), posterior.spread[free]
            tiers = np.pad(found.tiers(thresholds), (0, count - len(found.singular_values)), constant_values=LOOSE)
            own = at.jacobian[:, : len(at.residuals) - len(posterior.residual_runs)]  # the prior's own observed sites
            axes, precision = found.factor[:, :count].T, np.zeros((count, len(at.point)))
            precision[:, free] = (axes + axes @ own @ own.T) / spread
            slopes = axes @ (at.prior_slopes - own @ at.residuals[: own.shape[1]])
            ridge = Ridge(self._local, free[:count], tiers, np.linalg.norm(axes, axis=1), slopes, precision)
            frame = make_frame(at.point, free, spread[:, None] * found.factor, self._fit.noise)
            self._curved[thresholds] = jax.device_put((frame, ridge))
        return self._curved[thresholds]


def _padded(array: np.ndarray, more: tuple[int, int]) -> np.ndarray:
    return np.pad(array, [(0, 0)] * (array.ndim - 1) + [more])


def _log_mean(pilot: Weighted) -> float:
    """Of the weights, with the largest few held down."""
    ordered = np.sort(pilot.log_weights)
    return float(logsumexp(np.minimum(ordered, ordered[-1 - len(ordered) // 64])) - np.log(len(ordered)))


def _overlaps(pilots: Sequence[Weighted]) -> np.ndarray:
    """The share of the posterior that each one's proposal has in common with it. One that misses a part weighs less."""
    evidence = max(map(_log_mean, pilots))
    if not np.isfinite(evidence):
        return np.zeros(len(pilots))
    return np.array([np.exp(np.minimum(pilot.log_weights - evidence, 0.0)).mean() for pilot in pilots])


@compiled(static_argnums=3)
def _propose(proposal: Proposal, frame: Frame, seed: jax.Array, count: int) -> tuple[jax.Array, ...]:
    """u, its point if the ridge is straight, that point's log density, and the noise's coordinates."""
    u, log_density = draw(proposal, jax.random.wrap_key_data(seed, impl="threefry2x32"), count)
    noise, log_jacobians = frame.noise(u)
    points = frame.with_noise(frame.centre[None] + u @ frame.factor.T, noise)
    return u, points, log_density - log_jacobians - frame.log_determinant, noise


@compiled
def _defect(
    directions: jax.Array, residuals: jax.Array, modelled: jax.Array, before: jax.Array
) -> tuple[jax.Array, jax.Array]:
    """The solver's residuals less the local model's, and the square of what is new in that."""
    defect = (directions @ residuals).T - modelled
    return defect, jnp.sum((defect - before) ** 2, axis=1)


@compiled
def _finish(
    frame: Frame, ridge: Ridge, first: jax.Array, last: Followed, noise: jax.Array, log_density: jax.Array
) -> tuple[jax.Array, jax.Array]:
    """`first` are the tiers' log Jacobians before any correction, which redraws only the last."""
    is_last = jnp.arange(first.shape[1]) == ridge.tiers.max()
    return frame.with_noise(last.drawn, noise), log_density - jnp.where(is_last[None], last.log_jacobians, first).sum(
        axis=1
    )
