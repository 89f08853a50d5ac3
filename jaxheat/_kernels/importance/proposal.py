"""A mixture of Student-t distributions in warped coordinates, fitted to weighted points."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import gammaln

from jaxheat._kernels.importance.warp import Warp, fit_warp, linear_warp, moments
from jaxheat._kernels.shear import Shear

_DEGREES = 20.0
# Two guards keep the weights bounded where the fit is too narrow: a wide Student-t, and a Gaussian that
# leaps along one coordinate. A long, thin tail in many dimensions is out of the first one's reach.
_WIDE_SHARE, _WIDE_DEGREES, _WIDE_SCALE = 0.06, 4.0, 1.25
_LEAP_SHARE, _LEAP_SCALE = 0.08, 4.0
_FARTHEST = 1e100  # a warped point may be so far out that its square overflows
_SCOUT_SHARE, _SCOUT_SCALE = 0.3, 0.5
_EM_ITERATIONS = 10
_LEAST_SHARE = 1e-3


class StudentT(NamedTuple):
    share: float
    centre: np.ndarray
    factor: np.ndarray  # the scale matrix is factor @ factor.T
    degrees: float = _DEGREES

    def draw(self, rng: np.random.Generator, count: int) -> np.ndarray:
        stretch = np.sqrt(self.degrees / rng.chisquare(self.degrees, (count, 1)))
        return self.centre + (stretch * rng.standard_normal((count, len(self.centre)))) @ self.factor.T

    def log_density(self, points: np.ndarray) -> np.ndarray:
        """Of this component, times its share."""
        size, nu = len(self.centre), self.degrees
        white = (points - self.centre) @ np.linalg.inv(self.factor).T
        normaliser = gammaln((nu + size) / 2) - gammaln(nu / 2) - size / 2 * np.log(nu * np.pi)
        normaliser += np.log(self.share) - np.linalg.slogdet(self.factor)[1]
        return normaliser - (nu + size) / 2 * np.log1p(np.einsum("ij,ij->i", white, white) / nu)


class Leap(NamedTuple):
    """Standard normal, but Cauchy in one coordinate chosen at random."""

    share: float
    size: int

    def draw(self, rng: np.random.Generator, count: int) -> np.ndarray:
        points = rng.standard_normal((count, self.size))
        points[np.arange(count), rng.integers(self.size, size=count)] = _LEAP_SCALE * rng.standard_cauchy(count)
        return points

    def log_density(self, points: np.ndarray) -> np.ndarray:
        squares = np.ascontiguousarray(points.T).clip(-_FARTHEST, _FARTHEST) ** 2
        peak = squares.max(axis=0)
        cauchy_over_normal = np.exp(np.maximum(squares - peak, -1000) / 2) / (1 + squares / _LEAP_SCALE**2)
        normaliser = np.log(self.share / (np.pi * _LEAP_SCALE)) - (self.size - 1) / 2 * np.log(2 * np.pi)
        return normaliser - (squares.sum(axis=0) - peak) / 2 + np.log(cauchy_over_normal.mean(axis=0))


class Proposal(NamedTuple):
    warp: Warp
    parts: Sequence[StudentT]  # in the scores of `warp`
    shear: Shear | None = None  # after the warp. It is not refitted

    def unsheared(self, points: np.ndarray) -> np.ndarray:
        return points - self.shear.shift(points) if self.shear else points

    @property
    def _all(self) -> list[StudentT | Leap]:
        total, size = sum(part.share for part in self.parts), len(self.warp.centre)
        parts = [part._replace(share=part.share / total * (1 - _WIDE_SHARE - _LEAP_SHARE)) for part in self.parts]
        wide = StudentT(_WIDE_SHARE, np.zeros(size), _WIDE_SCALE * np.eye(size), _WIDE_DEGREES)
        return [*parts, wide, Leap(_LEAP_SHARE, size)]

    def draw(self, rng: np.random.Generator, count: int) -> np.ndarray:
        counts = rng.multinomial(count, [part.share for part in self._all])
        scores = np.vstack([part.draw(rng, each) for part, each in zip(self._all, counts, strict=True)])
        points = self.warp.to_points(scores[rng.permutation(count)])
        return points + self.shear.shift(points) if self.shear else points

    def log_density(self, points: np.ndarray) -> np.ndarray:
        scores, log_jacobian = self.warp.to_scores(self.unsheared(points))
        return log_sum(np.array([part.log_density(scores) for part in self._all])) + log_jacobian


def with_scouts(proposal: Proposal) -> Proposal:
    """With more parts, at the ends of its ridges. Few points fall there otherwise, so a ridge is followed slowly."""
    warp, scouts = proposal.warp._replace(bends=()), []
    for bend in proposal.warp.bends:
        along = warp.factor[bend.lead] / (sd := np.linalg.norm(warp.factor[bend.lead]))
        limits = (np.array([[bend.low], [bend.high]]) - warp.centre[bend.lead]) / sd
        factor = np.eye(len(along)) - (1 - _SCOUT_SCALE) * np.outer(along, along)
        share = _SCOUT_SHARE / (2 * len(proposal.warp.bends))
        ends = warp.to_scores(warp.centre + limits * (warp.factor @ along))[0]
        scouts += [StudentT(share, end, factor) for end in ends]
    return proposal._replace(parts=[*proposal.parts, *scouts])


def first_proposal(parts: Sequence[StudentT]) -> Proposal:
    """From parts in the points' own coordinates."""
    shares = np.array([part.share for part in parts]) / sum(part.share for part in parts)
    centre = shares @ np.array([part.centre for part in parts])
    spreads = [np.sqrt(s) * np.column_stack([p.factor, p.centre - centre]) for s, p in zip(shares, parts, strict=True)]
    warp = linear_warp(centre, np.hstack(spreads))
    inverse = np.linalg.inv(warp.factor)
    return Proposal(warp, [p._replace(centre=inverse @ (p.centre - centre), factor=inverse @ p.factor) for p in parts])


def fit_proposal(
    points: np.ndarray, weights: np.ndarray, log_densities: np.ndarray, previous: Proposal, count: int
) -> Proposal:
    """A new warp, and then weighted EM from the parts of `previous`, split until there are `count`."""
    points = previous.unsheared(points)
    weights, warp = weights / weights.sum(), fit_warp(points, weights, log_densities, previous.warp)
    scores, identity = warp.to_scores(points)[0], np.eye(points.shape[1])

    def maximise(memberships: np.ndarray) -> list[StudentT]:
        kept = [each for each in memberships * weights if each.sum() > _LEAST_SHARE]
        return [StudentT(each.sum(), *moments(scores, each, identity)) for each in kept]

    parts = maximise(_memberships(previous.parts, previous.warp.to_scores(points)[0]))
    while len(parts) < count:
        parts = _split(parts, scores, weights)
    for _ in range(_EM_ITERATIONS if len(parts) > 1 else 0):
        parts = maximise(_memberships(parts, scores))
    return Proposal(warp, parts, previous.shear)


def log_sum(terms: np.ndarray) -> np.ndarray:
    peak = terms.max(axis=0)
    return peak + np.log(np.exp(terms - peak).sum(axis=0))


def _memberships(parts: Sequence[StudentT], scores: np.ndarray) -> np.ndarray:
    terms = np.array([part.log_density(scores) for part in parts])
    return np.exp(terms - log_sum(terms))


def _split(parts: list[StudentT], scores: np.ndarray, weights: np.ndarray) -> list[StudentT]:
    """Halve the largest part along the axis of a bend or a funnel, which its third moments show."""
    index = int(np.argmax([part.share for part in parts]))
    part, own = parts[index], weights * _memberships(parts, scores)[index]
    white = (scores - part.centre) @ np.linalg.inv(part.factor).T
    third = np.stack([(white.T * (own * column)) @ white for column in white.T]).reshape(len(part.centre), -1)
    shift = 0.6 * part.factor @ np.linalg.svd(third, full_matrices=False)[0][:, 0]
    halves = [part._replace(share=part.share / 2, centre=part.centre + sign * shift) for sign in (-1, 1)]
    return [*parts[:index], *halves, *parts[index + 1 :]]
