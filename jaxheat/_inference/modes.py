"""The posterior's modes, from a few starts."""

from collections.abc import Sequence

import numpy as np

from jaxheat._experiment.description.description import LEAST_MODEL_ERROR
from jaxheat._inference.best_fit import BestFit, approach, best_fit
from jaxheat._inference.gauss_newton import Holding, Linearised, descend
from jaxheat._inference.posterior import Posterior
from jaxheat._inference.sampling.problem import Mode

_STARTS, _CHEAP = 4, 3e4  # a solve of more work has only one start
_FAR_CONDUCTIVITIES, _POOR_FIT = (0.03, 0.5, 10.0, 300.0), 0.03  # W/(m K); of the spans
_NEGLIGIBLE, _APART = 12.0, 3.0  # a log mass below the best mode's; a distance in sds
_TIGHT, _LOOSE = 0.03, 0.55  # of the prior's sd. Between them, an unknown may have a long tail
_FAR, _FURTHEST = 4.0, 0.8  # where a tail is tried: in the posterior's sds, and at most in the prior's
_HEAVY_TAIL = 0.8  # the fall of its log density there, over that of a normal one
_PROFILE_STEPS, _MOST_ENDS = 8, 2


def find_modes(posterior: Posterior) -> list[BestFit]:
    """The distinct ones that hold real mass, the heaviest first. They share the first one's model's error."""
    ends = [approach(posterior, start) for start in _starts(posterior)]
    misfit = min(each.misfit for each in ends)
    if misfit > (_POOR_FIT if posterior.work > _CHEAP else LEAST_MODEL_ERROR):
        ends += [approach(posterior, start) for start in _far_starts(posterior)]
    ends = [each for each in ends if each.at.is_finite]
    if not ends:
        return []
    misfit = min(each.misfit for each in ends)
    # Ends are compared under one noise.
    plain, noise = posterior.with_model_error(0.0), min(ends, key=lambda each: each.misfit).at.point
    held = ~np.isin(np.arange(len(noise)), posterior.free)
    compared = (
        [plain.linearise(np.where(held, noise, each.at.point)) for each in ends] if len(ends) > 1 else [ends[0].at]
    )
    fits = [best_fit(posterior, compared[number].point, misfit) for number in _distinct(posterior, compared)]
    found = [fit for fit in fits if fit.at.is_finite]
    return [found[number] for number in _distinct(posterior, [fit.at for fit in found])]


def far_ends(fit: BestFit) -> list[np.ndarray]:
    """Points on the ridge, where it runs on far beyond Laplace's approximation.

    The readings often bound an unknown such as h on one side only: any h that is large enough fits as well.
    """
    posterior, mode, found = fit.posterior, mode_of(fit), []
    for name, each in posterior.description.quantities().items():
        if each.unknown and each.is_positive and (index := posterior.scalars[name]) in posterior.free:
            sd, held = np.linalg.norm(mode.factor[index]), Holding(posterior, index)
            far = min(_FAR, _FURTHEST / sd)
            for sign in (-1, 1) if _TIGHT < sd < _LOOSE else ():
                point = mode.point + sign * far * mode.factor @ mode.factor[index] / sd
                at = descend(held, held.linearise(point), _PROFILE_STEPS)
                found += [at] * bool(at.log_density > fit.at.log_density - _HEAVY_TAIL * far**2 / 2)
    return [each.point for each in sorted(found, key=lambda each: -each.log_density)[:_MOST_ENDS]]


def mode_of(fit: BestFit) -> Mode:
    """By Laplace's approximation."""
    posterior, at, noise = fit
    laplace, free, point = at.laplace(), posterior.free, at.point.copy()
    factor = np.diag(noise.sds(len(point)))
    factor[np.ix_(free, free)] = posterior.spread[free, None] * laplace.factor
    return Mode(point, factor, laplace.log_mass)


def _starts(posterior: Posterior) -> np.ndarray:
    """The prior's centre, and the best of its draws of what is unknown."""
    cloud, count = posterior.cloud(np.random.default_rng(0)), len(posterior.scalars)
    quantities = posterior.description.scalars()
    wide = [quantities[name].unknown and name not in posterior.noise for name in posterior.scalars]
    cloud[:, :count] *= np.array(wide)
    centre = np.append(np.zeros(count), np.median(cloud[:, count:], axis=0))
    if posterior.work > _CHEAP:
        return centre[None]
    found = posterior.with_model_error(0.0).evaluate(cloud)
    best = np.argsort(-np.nan_to_num(found.log_prior + found.log_likelihood, nan=-np.inf))[: _STARTS - 1]
    # With k alone unknown there is one mode.
    is_alone = not any(is_wide for name, is_wide in zip(posterior.scalars, wide, strict=True) if name != "k")
    return (
        cloud[best[:1]] if is_alone and not posterior.description.prior.any_shape else np.vstack([centre, cloud[best]])
    )


def _far_starts(posterior: Posterior) -> np.ndarray:
    """At the k of foams, foods, rocks and metals. Where heat would never reach a probe, nothing shows the way."""
    k, centre = posterior.description.conductivity.atmospheric, _starts(posterior)[:1]
    if not (k.unknown and k.prior and "k" in posterior.scalars):
        return centre[:0]
    starts = np.repeat(centre, len(_FAR_CONDUCTIVITIES), axis=0)
    starts[:, posterior.scalars["k"]] = k.prior.score(np.array(_FAR_CONDUCTIVITIES))
    return starts


def _distinct(posterior: Posterior, ends: Sequence[Linearised]) -> list[int]:
    """Their indices."""
    laplaces = {number: each.laplace() for number, each in enumerate(ends) if each.is_finite}
    found: list[int] = []
    for number in sorted(laplaces, key=lambda each: -laplaces[each].log_mass):
        offsets = [((ends[number].point - ends[other].point) / posterior.spread)[posterior.free] for other in found]
        distances = [
            np.linalg.norm(np.linalg.solve(laplaces[other].factor, offset))
            for other, offset in zip(found, offsets, strict=True)
        ]
        if not found or (
            laplaces[number].log_mass > laplaces[found[0]].log_mass - _NEGLIGIBLE and min(distances) > _APART
        ):
            found.append(number)
    return found
