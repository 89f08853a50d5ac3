"""Importance sampling around one best fit, and the choice of how closely to follow its ridge."""

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from scipy.special import logsumexp

from jaxheat._inference.best_fit import BestFit
from jaxheat._inference.posterior import Posterior
from jaxheat._inference.ridge.follow import Ridge, RidgeDraws, follow
from jaxheat._inference.ridge.frame import LOOSE, LaplaceFrame, least_mixing, make_frame, split
from jaxheat._inference.ridge.local_model import LocalModel, derived_names, fit_local_model
from jaxheat._inference.ridge.noise_map import DrawnNoise, noise_map, sensor_rows
from jaxheat._inference.ridge.proposal import Proposal, draw, standard_proposal
from jaxheat._inference.sampling.threads import map_in_threads
from jaxheat._model.numpyro_model import SCORES
from jaxheat._runtime.arrays import PyTree
from jaxheat._runtime.compilation import program
from jaxheat._runtime.devices import computing_on

_TIERS = ((0.7, 4.0, 25.0), (3.0, 15.0))  # two options, each the singular values at which its tiers begin
_TIGHT_UNDER_SCALES = 0.05  # a singular value. The prior's scales may tighten a direction that is loose at the best fit
_PILOT_DRAWS = (96, 512)  # the fewest and the most in a pilot run
_PILOT_WORK = 5e6  # of a pilot run, in units of `Posterior.work`
_PILOT_CORRECTIONS = 2
_STRAIGHT_OVERLAP = 0.7  # a Laplace approximation that overlaps the posterior by more needs no tiers
_LARGE_DEFECT = 2.0  # a squared length, in units of the noise's variance
# A correction is kept if more than its share of the posterior has a large defect, which gives rare, huge weights.
_DEFECT_SHARES = np.array([0.003, 0.05])
_FEWER_TIERS_BONUS = 1.7  # a factor on that option's overlap, in a thorough attempt
_PADDING = 8  # sizes are padded to a multiple of it, so that similar experiments share compiled programs


class RidgeSettings(NamedTuple):
    """How closely proposals follow the ridge."""

    thresholds: tuple[float, ...] = ()  # of the tiers. With none, the ridge is taken as straight
    corrections: int = 0  # solves on the ridge, each of which corrects the local model there


class WeightedDraws(NamedTuple):
    """Proposals with their importance weights. Each field is [draw, ...]."""

    u: np.ndarray
    points: np.ndarray
    log_densities: np.ndarray  # the posterior's
    log_weights: np.ndarray
    defects: np.ndarray  # [draw, correction]: the squared length of each


class RidgeSampler:
    def __init__(self, posterior: Posterior, fit: BestFit, centre: np.ndarray, factor: np.ndarray) -> None:
        """`centre` and `factor` are the fit's Laplace approximation, in the coordinates of `posterior`."""
        self.posterior, self._fit, self._factor, free = posterior, fit, factor, posterior.free
        self.centre = centre
        self._straight = make_frame(centre, free, least_mixing(factor[np.ix_(free, free)]), noise_map(fit, len(centre)))
        self._curved: dict[tuple[float, ...], tuple[LaplaceFrame, Ridge]] = {}
        self._is_bounded = bool(posterior.description.prior.constraint_count(posterior.description))

    def fraction_towards(self, other: "RidgeSampler", points: np.ndarray) -> np.ndarray:
        """Each point's position on the way from this centre (0) to that of `other` (1).

        It is measured along the coordinate in which the centres are most sds apart. On a long ridge, that is the
        unknown with the tail.
        """
        free = self.posterior.free
        gap = (other.centre - self.centre)[free]
        along = int(np.argmax(np.abs(gap) / np.linalg.norm(self._factor[free], axis=1)))
        return np.nan_to_num((points - self.centre)[:, free[along]] / gap[along])

    def choose(self, rng: np.random.Generator, thorough: bool = False) -> RidgeSettings:
        """Choose the tiers and corrections by a pilot run of each option. A prior with constraints gets none."""
        proposal = standard_proposal(self.posterior.layout.size)
        count = int(np.clip(_PILOT_WORK / self.posterior.work, *_PILOT_DRAWS))
        if self._is_bounded or _overlaps([self.draw(RidgeSettings(), proposal, count, rng)])[0] > _STRAIGHT_OVERLAP:
            return RidgeSettings()
        options = [RidgeSettings(thresholds, _PILOT_CORRECTIONS) for thresholds in _TIERS]
        if self._is_scale.any():
            options.append(options[0]._replace(thresholds=(0.0, *_TIERS[0][1:])))
        pilots = [self.draw(option, proposal, count, rng) for option in options]
        # Where a barely tight direction bends sharply, following it gives rare, huge weights, which no pilot shows.
        favoured = [_FEWER_TIERS_BONUS if thorough and option.thresholds == _TIERS[1] else 1.0 for option in options]
        best = int(np.argmax(_overlaps(pilots) * favoured))
        weights = np.exp(np.minimum(pilots[best].log_weights - _log_mean_weight(pilots[best]), 1.0))
        weights *= np.isfinite(pilots[best].defects).all(axis=1)
        needed = weights @ (pilots[best].defects > _LARGE_DEFECT) > _DEFECT_SHARES * weights.sum()
        return options[best]._replace(corrections=int(needed.sum() + needed.all()))

    def draw(
        self,
        following: RidgeSettings,
        proposal: Proposal,
        count: int,
        rng: np.random.Generator,
        wide: Posterior | None = None,
    ) -> WeightedDraws:
        """At least `count` proposals, in whole batches, each with ln w = ln posterior − ln proposal.

        `wide` is the same posterior on an accelerator. The proposals are then drawn, moved and weighed there.
        """
        posterior = wide or self.posterior
        frame, ridge = self._with_ridge(following.thresholds) if following.thresholds else (self._straight, None)
        with computing_on(posterior.device):
            proposal, frame, ridge = jax.device_put((proposal, frame, ridge))
            return self._draw(posterior, following.corrections, proposal, frame, ridge, count, rng)

    def _draw(
        self,
        posterior: Posterior,
        corrections: int,
        proposal: Proposal,
        frame: LaplaceFrame,
        ridge: Ridge | None,
        count: int,
        rng: np.random.Generator,
    ) -> WeightedDraws:
        def draw_batch(seed: np.ndarray) -> tuple[PyTree, ...]:
            u, points, log_proposal, noise = _propose(proposal, frame, seed, posterior.batch)
            defects: list[jax.Array] = []
            if ridge is not None:
                points, log_proposal, defects = _follow(posterior, frame, ridge, corrections, u, noise, log_proposal)
            prior = posterior.prior_of_batch(points)
            # Many draws break a constraint, and need no solve. The others are gathered into full batches below.
            if self._is_bounded:
                return u, points, log_proposal, defects, prior.log_density, None
            solved = posterior.score_of_batch(prior.values, posterior.curves_of_batch(prior.values))
            return u, points, log_proposal, defects, prior.log_density, solved.log_likelihoods

        seeds = rng.integers(2**32, size=(-(-count // posterior.batch), 2), dtype=np.uint32)
        batches = map_in_threads(draw_batch, list(seeds), posterior.threaded)
        u, points, log_proposal, sizes, log_densities = jax.tree.map(
            lambda *arrays: np.concatenate(arrays), *(batch[:-1] for batch in batches)
        )
        defects = np.reshape(sizes, (len(sizes), len(u))).T
        if not self._is_bounded:
            log_densities += np.concatenate([batch[-1].sum(axis=0) for batch in batches])
        elif (inside := np.isfinite(log_densities)).any():
            log_densities[inside] = posterior.log_density(points[inside])
        log_densities = np.where(np.isfinite(log_densities + log_proposal), log_densities, -np.inf)
        return WeightedDraws(u, points, log_densities, log_densities - np.nan_to_num(log_proposal), defects)

    @cached_property
    def _is_scale(self) -> np.ndarray:
        """Which free coordinates set the prior of others: a spread, and the scalars of a user's random field."""
        posterior = self.posterior
        site_indices = posterior.layout.unflatten(np.arange(posterior.layout.size))
        user_sites = [
            indices
            for name, indices in site_indices.items()
            if name != SCORES and posterior.description.prior.is_user_defined
        ]
        has_field = any(indices.size > 1 for indices in user_sites)
        scales = [int(indices) for indices in user_sites if not indices.ndim] if has_field else []
        scales += [posterior.scalars[name] for _, name in posterior.model.spreads if name in posterior.scalars]
        return np.isin(posterior.free, scales)

    @cached_property
    def _local(self) -> LocalModel:
        local = fit_local_model(self.posterior, self._fit.at, self._factor)
        widths = (0, -len(local.origin) % _PADDING)
        padded = {key: _padded(getattr(local, key), widths) for key in ("origin", "slopes", "curvatures")}
        return local._replace(directions=_padded(local.directions.T, widths).T, **padded)

    def _with_ridge(self, thresholds: tuple[float, ...]) -> tuple[LaplaceFrame, Ridge]:
        """The frame and the ridge for tiers that begin at `thresholds`. They are built once."""
        if thresholds not in self._curved:
            posterior, at, free = self.posterior, self._fit.at, self.posterior.free
            least = _TIGHT_UNDER_SCALES if self._is_scale.any() else _TIERS[0][0]
            count = len(split(at.jacobian, self._is_scale, least).singular_values)
            count = min(count + -count % _PADDING or _PADDING, len(free))
            directions = split(at.jacobian, self._is_scale, max(thresholds[0], least))
            spread = posterior.spread[free]
            tiers = np.pad(
                directions.tiers(thresholds), (0, count - len(directions.singular_values)), constant_values=LOOSE
            )
            # The Jacobian of the prior's own residuals, which come first.
            prior_jacobian = at.jacobian[:, : len(at.residuals) - len(posterior.residual_runs)]
            axes, precision = directions.factor[:, :count].T, np.zeros((count, len(at.point)))
            precision[:, free] = (axes + axes @ prior_jacobian @ prior_jacobian.T) / spread
            slopes = axes @ (at.prior_slopes - prior_jacobian @ at.residuals[: prior_jacobian.shape[1]])
            by_sensor = (self._local.directions[:, own] for own in sensor_rows(self._fit))
            parts = np.reshape([part @ part.T for part in by_sensor], (-1, *[len(self._local.origin)] * 2))
            ridge = Ridge(self._local, free[:count], tiers, np.linalg.norm(axes, axis=1), slopes, precision, parts)
            frame = make_frame(at.point, free, spread[:, None] * directions.factor, self._straight.noise)
            self._curved[thresholds] = frame, ridge
        return self._curved[thresholds]


def _follow(
    posterior: Posterior,
    frame: LaplaceFrame,
    ridge: Ridge,
    corrections: int,
    u: jax.Array,
    noise: DrawnNoise,
    log_proposal: jax.Array,
) -> tuple[jax.Array, jax.Array, list[jax.Array]]:
    """The points on the ridge, their log proposal densities, and their squared defects at each correction."""
    fixed = (posterior.layout, derived_names(posterior), posterior.prior)
    y, defect = np.zeros((len(u), len(ridge.tiers))), np.zeros((len(u), len(ridge.local.origin)))
    first = last = follow(*fixed, frame, ridge, u, noise.weights, y, defect, np.array(False))
    sizes = []
    for _ in range(corrections):
        values = posterior.prior_of_batch(last.last_iterate).values
        residuals = posterior.score_of_batch(values, posterior.curves_of_batch(values)).residuals
        defect, size = _defect(ridge.local.directions, residuals, last.local_residuals, defect)
        last = follow(*fixed, frame, ridge, u, noise.weights, last.y, defect, np.array(True))
        sizes.append(size)
    points, log_proposal = _finish(frame, ridge, first.log_jacobians, last, noise.coordinates, log_proposal)
    return points, log_proposal, sizes


def _padded(array: np.ndarray, widths: tuple[int, int]) -> np.ndarray:
    return np.pad(array, [(0, 0)] * (array.ndim - 1) + [widths])


def _log_mean_weight(pilot: WeightedDraws) -> float:
    """ln mean(w), with the largest 1/64 of the weights capped."""
    ordered = np.sort(pilot.log_weights)
    return float(logsumexp(np.minimum(ordered, ordered[-1 - len(ordered) // 64])) - np.log(len(ordered)))


def _overlaps(pilots: Sequence[WeightedDraws]) -> np.ndarray:
    """∫ min(posterior, proposal) ≈ mean(min(w / Z, 1)) for each pilot.

    Z is the largest of the pilots' estimates, since a pilot that misses part of the posterior underestimates it.
    """
    evidence = max(map(_log_mean_weight, pilots))
    if not np.isfinite(evidence):
        return np.zeros(len(pilots))
    return np.array([np.exp(np.minimum(pilot.log_weights - evidence, 0.0)).mean() for pilot in pilots])


@program(static=3)
def _propose(proposal: Proposal, frame: LaplaceFrame, seed: jax.Array, count: int) -> PyTree:
    """u, its point if the ridge is straight, that point's log density, and the noise."""
    u, log_density = draw(proposal, jax.random.wrap_key_data(seed, impl="threefry2x32"), count)
    noise = frame.noise(u)
    points = frame.with_noise(frame.centre[None] + u @ frame.factor.T, noise.coordinates)
    return u, points, log_density - noise.log_jacobians - frame.log_determinant, noise


@program(is_light=True)
def _defect(
    directions: jax.Array, residuals: jax.Array, local_residuals: jax.Array, before: jax.Array
) -> tuple[jax.Array, jax.Array]:
    """The solver's residuals less the local model's, and the squared length of the change in that since `before`."""
    defect = (directions @ residuals).T - local_residuals
    return defect, jnp.sum((defect - before) ** 2, axis=1)


@program(is_light=True)
def _finish(
    frame: LaplaceFrame, ridge: Ridge, first: jax.Array, last: RidgeDraws, noise: jax.Array, log_density: jax.Array
) -> tuple[jax.Array, jax.Array]:
    """The final points and their log proposal densities.

    `first` are the tiers' log Jacobians before any correction. A correction redraws only the last tier.
    """
    is_last = jnp.arange(first.shape[1]) == ridge.tiers.max()
    points = frame.with_noise(last.drawn, noise)
    return points, log_density - jnp.where(is_last[None], last.log_jacobians, first).sum(axis=1)
