"""The best fit of everything: plain least squares, whose misfit sets the model's error; then that with the noise."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from jaxheat._inference.gauss_newton import Linearised, descend
from jaxheat._inference.misfit import STRETCHES, slow_misfit
from jaxheat._inference.noise_fit import NoiseTable, fit_noise, with_own_scatter
from jaxheat._inference.posterior import Posterior

_FIRST_MISFIT, _LEAST_MISFIT, _STALLED = 0.02, 3e-4, 0.7  # the first two are of the curves' spans
_MOST_STEPS, _MOST_ROUNDS = 30, 6
_SETTLED = 0.5  # in log density
_UNSEEN = 1.5  # the model's error over the misfit, since the fit has taken part of it for other values


class Approached(NamedTuple):
    at: Linearised
    misfit: float  # as a share of the curves' spans


class BestFit(NamedTuple):
    posterior: Posterior  # with the model's error that the readings ask for
    at: Linearised
    noise: NoiseTable


def approach(
    posterior: Posterior,
    start: np.ndarray,
    misfit: float = _FIRST_MISFIT,
    affordable: Callable[[], bool] = lambda: True,
) -> Approached:
    """Plain least squares, with each stretch of a curve trusted only as far as the `misfit`, until that stops falling.

    Broad ridges are easy to follow. And a misfit that the description cannot explain is left standing, where readings
    that were trusted further would drag the unknowns far from their priors to soak it up.
    """
    plain, point = posterior.with_model_error(0.0), start
    for _ in range(_MOST_ROUNDS):
        noisy = with_own_scatter(posterior, point, misfit, STRETCHES)
        at = descend(plain, plain.linearise(noisy), _MOST_STEPS, affordable)
        if not at.is_finite:
            return Approached(at, np.inf)
        point, before = at.point, misfit
        misfit = slow_misfit(posterior.model, posterior.curves_at(point)).share
        if misfit > _STALLED * before or before <= _LEAST_MISFIT or not posterior.noise:
            break
        misfit = max(misfit, _LEAST_MISFIT, before / 10)
    return Approached(at, misfit)


def best_fit(
    posterior: Posterior, start: np.ndarray, misfit: float, affordable: Callable[[], bool] = lambda: True
) -> BestFit:
    """From where an `approach` ended. The model's error is at least that of `posterior`."""
    if least := posterior.model_error:
        posterior = posterior.with_model_error(max(least, _UNSEEN * misfit))
    fit = with_noise(posterior, start)
    for _ in range(_MOST_ROUNDS):
        at = descend(posterior, fit.at, _MOST_STEPS, affordable)
        if not at.log_density > fit.at.log_density + _SETTLED:
            return fit._replace(at=at)
        fit = with_noise(posterior, at.point)
    return fit


def refit(posterior: Posterior, start: np.ndarray, affordable: Callable[[], bool] = lambda: True) -> BestFit | None:
    """From the best fit of a slightly different model. None if this one has no finite temperatures there."""
    at, misfit = approach(posterior, start, _FIRST_MISFIT / 4, affordable)
    return best_fit(posterior, at.point, misfit, affordable) if at.is_finite else None


def with_noise(posterior: Posterior, point: np.ndarray) -> BestFit:
    noise = fit_noise(posterior, point, posterior.curves_at(point))
    return BestFit(posterior, posterior.linearise(noise.best(point)), noise)
