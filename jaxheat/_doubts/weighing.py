"""A rival's best fit, and its evidence by Laplace's approximation.

It is first fitted against the readings' own scatter, since a noise with a memory would soak up the misfit. Its
evidence is then taken under the likeliest noise, so that slow noise does not pass for a cause.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import log_ndtr

from jaxheat._doubts.descent import Function, Reach, descend
from jaxheat._doubts.readings import Noise, Readings

_NOISE_ROUNDS, _CHORD_ROUNDS = 2, 5
_FIRST_STEPS, _STEPS = 4, (30, 5)  # the last are against the scatter, and then against the likeliest noise
_SLIGHT_MEMORY = 0.2  # a correlation between neighbours


class Weighed(NamedTuple):
    scores: np.ndarray
    covariance: np.ndarray
    residuals: np.ndarray
    log_evidence: float  # less a constant of the readings
    slow_excess: float  # when it is fitted against the scatter


class Start(NamedTuple):
    scores: np.ndarray
    held: np.ndarray  # for the first few steps, or the climb could slide back to where another began


class Scales(NamedTuple):
    readings: Readings
    scatter: Noise
    reach: Reach

    def at(self, scores: np.ndarray, residuals: np.ndarray, slopes: np.ndarray, bounded: np.ndarray) -> Weighed:
        """`slopes` are [score, reading], and the `bounded` scores are never negative."""
        noise = self.readings.noise(residuals, self.scatter)
        white = noise.whiten(slopes)
        precision = white @ white.T + np.eye(len(scores))
        covariance = np.linalg.inv(precision)
        inside = np.log(2) + log_ndtr(scores[bounded] / np.sqrt(np.abs(np.diag(covariance)[bounded])))
        log_prior = -scores @ scores / 2 - np.linalg.slogdet(precision)[1] / 2 + inside.sum()
        excess = self.readings.slow_excess(residuals, self.scatter)
        return Weighed(scores, covariance, residuals, noise.log_likelihood(residuals) + log_prior, excess)

    def linear(self, scores: np.ndarray, residuals: np.ndarray, slopes: np.ndarray, bounded: np.ndarray) -> Weighed:
        """The best fit, if the readings were linear in the scores."""
        found, noise = [], self.scatter
        for _ in range(_NOISE_ROUNDS + 1):
            step = _step(noise, scores, residuals, slopes, np.ones(len(scores), bool))
            if (negative := bounded & (scores + step < 0)).any():
                step = _step(noise, scores, residuals, slopes, ~negative)
            found.append(self.at(scores + step, residuals - step @ slopes, slopes, bounded))
            if (noise := self.readings.noise(found[-1].residuals, self.scatter)).carried.max() < _SLIGHT_MEMORY:
                break
        return best(found)._replace(slow_excess=found[0].slow_excess)

    def held(self, predict: Function, starts: np.ndarray, slopes: np.ndarray, noise: Noise) -> list[Weighed]:
        """The best fit from each of `starts`, in those leading scores that have `slopes`, which are not updated."""
        count, scores, found = len(slopes), starts.copy(), []
        for _ in range(_CHORD_ROUNDS):
            residuals = self.readings.observed - predict(scores)
            pairs = list(zip(scores[:, :count].copy(), residuals, strict=True))
            found.append([self.at(*each, slopes, np.zeros(count, bool)) for each in pairs])
            scores[:, :count] += [_step(noise, *each, slopes, np.ones(count, bool)).clip(-1, 1) for each in pairs]
        return [best(each) for each in zip(*found, strict=True)]

    def climb(self, predict: Function, start: Start, bounded: np.ndarray, affordable: Callable[[], bool]) -> Weighed:
        """The nearest best fit."""
        found, noise = [], self.scatter

        def misses(points: np.ndarray) -> np.ndarray:
            return noise.whiten(predict(points) - self.readings.observed)

        scores = descend(
            misses, self.reach, start.scores, ~start.held, bounded, _FIRST_STEPS * bool(start.held.any()), affordable
        )
        for steps in _STEPS:
            scores = descend(misses, self.reach, scores, np.ones(len(scores), bool), bounded, steps, affordable)
            curve, slopes = self.reach.differences(predict, scores)
            found.append(self.at(scores, self.readings.observed - curve, slopes, bounded))
            if (noise := self.readings.noise(found[-1].residuals, self.scatter)).carried.max() < _SLIGHT_MEMORY:
                break
        return best(found)._replace(slow_excess=found[0].slow_excess)


def best(found: Sequence[Weighed]) -> Weighed:
    return max(found, key=lambda each: each.log_evidence)


def _step(noise: Noise, scores: np.ndarray, residuals: np.ndarray, slopes: np.ndarray, free: np.ndarray) -> np.ndarray:
    step, white = np.zeros(len(scores)), noise.whiten(slopes[free])
    step[free] = np.linalg.solve(white @ white.T + np.eye(len(white)), white @ noise.whiten(residuals) - scores[free])
    return step
