"""Fitting the proposal to weighted draws. Only what stands out from their Monte Carlo error is taken."""

import numpy as np
from scipy.special import ndtr, softmax

from jaxheat._inference.ridge.proposal import MOST_PARTS, SCORES, Proposal, broken_line, make_proposal, with_long_tails

_LEAST_VARIANCE = 0.02
_EM_ITERATIONS, _LEAST_SHARE = 10, 0.01
_DRAWS_PER_TERM = 3  # effective ones, for each number in a mixture's covariances

Part = tuple[float, np.ndarray, np.ndarray]  # its share, its centre and its factor


def effective_count(weights: np.ndarray) -> float:
    return float(weights.sum() ** 2 / np.sum(weights**2))


def tempered(log_weights: np.ndarray, least_count: float) -> np.ndarray:
    """The weights, to a power at which so many of them count. Their sum is their effective count."""
    finite = np.isfinite(log_weights)
    if not finite.any():
        return np.zeros(len(log_weights))
    weights, least = np.exp(log_weights - log_weights.max()), min(least_count, finite.sum() / 4)
    for power in 0.8 ** np.arange(1, 60):
        if effective_count(weights) >= least:
            break
        weights = np.exp(power * (log_weights - log_weights.max()))
    return weights * effective_count(weights) / weights.sum()


def fit_proposal(draws: np.ndarray, weights: np.ndarray, bounded: bool) -> Proposal:
    """`bounded` says that the prior has walls."""
    count, weights, size = effective_count(weights), weights / weights.sum(), draws.shape[1]
    centre, factor = _moments(draws, weights, count)
    knots = _knots(white := (draws - centre) @ np.linalg.inv(factor).T, weights, count)
    # Where the Laplace approximation is too wide for most draws, it may not be for all. Walls are another matter.
    knots = with_long_tails(knots, np.full(size, 0.7) if bounded else (1 / np.diag(factor)).clip(1, 2))
    parts: list[Part] = [(1.0, np.zeros(size), np.eye(size))]
    if (wanted := min(MOST_PARTS, int(count / (_DRAWS_PER_TERM * size * (size + 1) / 2)))) > 1:
        scores = np.asarray(broken_line(white, knots, np.broadcast_to(SCORES, knots.shape))[0])
        parts = _mixture(scores, weights, count, wanted)
    return make_proposal(centre, factor, knots, parts)


def _beyond_chance(estimates: np.ndarray, variance: np.ndarray | float) -> np.ndarray:
    """Breiman's (1995) garrote. The more estimates there are, the further one must stand out."""
    threshold = max(np.log(estimates.size), 1.0) * variance
    return estimates * np.maximum(1 - threshold / np.maximum(estimates**2, 1e-300), 0)


def _moments(draws: np.ndarray, weights: np.ndarray, count: float) -> tuple[np.ndarray, np.ndarray]:
    """Of all factors of the covariance, the one that mixes the coordinates least."""
    mean = weights @ draws
    covariance = ((draws - mean).T * weights) @ (draws - mean) + np.eye(len(mean)) / count
    sds = np.sqrt(np.diag(covariance))
    correlations = _beyond_chance(covariance / np.outer(sds, sds), 1 / count)
    np.fill_diagonal(correlations, 1.0)
    variances, axes = np.linalg.eigh(correlations)
    sds = np.exp(_beyond_chance(np.log(sds), 0.5 / count))
    root = (axes * np.sqrt(variances.clip(_LEAST_VARIANCE))) @ axes.T
    return _beyond_chance(mean, sds**2 / count), sds[:, None] * root


def _knots(white: np.ndarray, weights: np.ndarray, count: float) -> np.ndarray:
    """Each margin's quantiles, which make it normal."""
    order, levels = np.argsort(white, axis=0), ndtr(SCORES)
    quantiles = np.array(
        [
            np.interp(levels, np.cumsum(weights[rows]), column[rows])
            for column, rows in zip(white.T, order.T, strict=True)
        ]
    )
    variances = levels * (1 - levels) * 2 * np.pi * np.exp(SCORES**2) / count
    misfit = np.mean(((quantiles - SCORES) ** 2 / variances)[:, 1:-1], axis=1, keepdims=True)
    trust = np.maximum(1 - 1.5 / np.maximum(misfit, 1e-300), 0) / (1 + 30 / count)
    return trust * quantiles + (1 - trust) * SCORES


def _mixture(scores: np.ndarray, weights: np.ndarray, count: float, wanted: int) -> list[Part]:
    """By weighted EM, splitting the largest part until there are so many."""
    size = scores.shape[1]

    def maximised(own: np.ndarray) -> Part:
        centre, trust = own @ scores / own.sum(), 1 / (1 + size / (count * own.sum()))
        covariance = ((scores - centre).T * own) @ (scores - centre) / own.sum()
        return own.sum(), centre, np.linalg.cholesky(1.05 * trust * covariance + (1 - trust) * np.eye(size))

    parts = [maximised(weights)]
    for _ in range(wanted - 1):
        parts = _split(parts, scores, weights)
    for _ in range(_EM_ITERATIONS):
        parts = [maximised(own) for own in _memberships(parts, scores) * weights if own.sum() > _LEAST_SHARE]
    return parts


def _white(part: Part, scores: np.ndarray) -> np.ndarray:
    return (scores - part[1]) @ np.linalg.inv(part[2]).T


def _memberships(parts: list[Part], scores: np.ndarray) -> np.ndarray:
    terms = [
        np.log(part[0] / np.diag(part[2]).prod()) - np.sum(_white(part, scores) ** 2, axis=1) / 2 for part in parts
    ]
    return softmax(terms, axis=0)


def _split(parts: list[Part], scores: np.ndarray, weights: np.ndarray) -> list[Part]:
    """Halve the largest part along the axis of a bend or a funnel, which its third moments show."""
    index = int(np.argmax([share for share, *_ in parts]))
    (share, centre, factor), own = parts[index], weights * _memberships(parts, scores)[index]
    white = _white(parts[index], scores)
    third = np.stack([(white.T * (own * column)) @ white for column in white.T]).reshape(len(centre), -1)
    shift = 0.6 * factor @ np.linalg.svd(third, full_matrices=False)[0][:, 0]
    return [*parts[:index], *((share / 2, centre + sign * shift, factor) for sign in (-1, 1)), *parts[index + 1 :]]
