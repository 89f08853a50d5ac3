"""A mixture of Student-t distributions, fitted to weighted points."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import gammaln

_DEGREES = 12.0
_SCALE = 1.0
# A wide, heavy-tailed share keeps the weights bounded where the fit is too narrow.
_GUARD_SHARE, _GUARD_DEGREES, _GUARD_SCALE = 0.08, 4.0, 1.4
_EM_ITERATIONS = 12


class StudentT(NamedTuple):
    share: float
    centre: np.ndarray
    factor: np.ndarray  # the scale matrix is factor @ factor.T
    degrees: float = _DEGREES

    def log_density(self, points: np.ndarray) -> np.ndarray:
        """Of this component, times its share."""
        size, nu = len(self.centre), self.degrees
        white = (points - self.centre) @ np.linalg.inv(self.factor).T
        normaliser = gammaln((nu + size) / 2) - gammaln(nu / 2) - size / 2 * np.log(nu * np.pi)
        normaliser += np.log(self.share) - np.linalg.slogdet(self.factor)[1]
        return normaliser - (nu + size) / 2 * np.log1p(np.einsum("ij,ij->i", white, white) / nu)


class Proposal:
    def __init__(self, parts: Sequence[StudentT]) -> None:
        total = sum(part.share for part in parts)
        self.parts = [part._replace(share=part.share / total * (1 - _GUARD_SHARE)) for part in parts]
        centre = sum(part.share / total * part.centre for part in parts)
        columns = [np.sqrt(part.share / total) * np.column_stack([part.factor, part.centre - centre]) for part in parts]
        factor = np.linalg.qr(np.hstack(columns).T, mode="r").T
        self.parts.append(StudentT(_GUARD_SHARE, np.asarray(centre), _GUARD_SCALE * factor, _GUARD_DEGREES))

    def draw(self, rng: np.random.Generator, count: int) -> np.ndarray:
        chosen = rng.choice(len(self.parts), count, p=[part.share for part in self.parts])
        points = rng.standard_normal((count, len(self.parts[0].centre)))
        for index, part in enumerate(self.parts):
            rows = np.flatnonzero(chosen == index)
            stretch = np.sqrt(part.degrees / rng.chisquare(part.degrees, (len(rows), 1)))
            points[rows] = part.centre + (stretch * points[rows]) @ part.factor.T
        return points

    def log_density(self, points: np.ndarray) -> np.ndarray:
        return log_sum(np.array([part.log_density(points) for part in self.parts]))


def log_sum(terms: np.ndarray) -> np.ndarray:
    peak = terms.max(axis=0)
    return peak + np.log(np.exp(terms - peak).sum(axis=0))


def effective_count(weights: np.ndarray) -> float:
    return float(weights.sum() ** 2 / np.sum(weights**2))


def fit_proposal(points: np.ndarray, weights: np.ndarray, previous: Proposal, parts: int) -> Proposal:
    """Weighted EM from `previous`, whose broadest parts are first split until there are `parts`."""
    weights, current = weights / weights.sum(), previous.parts[:-1]
    while len(current) < parts:
        current = _split(current, points, weights)
    for _ in range(_EM_ITERATIONS if len(current) > 1 else 1):
        terms = np.array([part.log_density(points) for part in current])
        memberships = np.exp(terms - log_sum(terms)) * weights
        current = [
            _moments(points, each, part) for each, part in zip(memberships, current, strict=True) if each.sum() > 1e-4
        ]
    return Proposal([part._replace(factor=_SCALE * part.factor) for part in current])


def _moments(points: np.ndarray, weights: np.ndarray, previous: StudentT) -> StudentT:
    """The weighted mean and covariance, leaning on `previous` when few points carry the weight."""
    share, size = weights.sum(), points.shape[1]
    centre = weights @ points / share
    white = (points - centre) @ np.linalg.inv(previous.factor).T
    trust = 1 / (1 + size / effective_count(weights))
    covariance = trust * (white.T * weights) @ white / share + (1 - trust) * np.eye(size)
    return StudentT(share, centre, previous.factor @ np.linalg.cholesky(covariance))


def _split(parts: list[StudentT], points: np.ndarray, weights: np.ndarray) -> list[StudentT]:
    """Halve the largest part along the direction on which its points' spread depends most."""
    index = int(np.argmax([part.share for part in parts]))
    part, terms = parts[index], np.array([each.log_density(points) for each in parts])
    own = weights * np.exp(terms[index] - log_sum(terms))
    white = (points - part.centre) @ np.linalg.inv(part.factor).T
    # Third moments find the axis of a bend or a funnel, which the covariance cannot see.
    third = np.stack([(white.T * (own * column)) @ white for column in white.T]).reshape(len(part.centre), -1)
    shift = 0.6 * part.factor @ np.linalg.svd(third, full_matrices=False)[0][:, 0]
    halves = [part._replace(share=part.share / 2, centre=part.centre + sign * shift) for sign in (-1, 1)]
    return [*parts[:index], *halves, *parts[index + 1 :]]
