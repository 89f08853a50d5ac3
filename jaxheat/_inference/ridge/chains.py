"""Chains from weighted proposals: each is repeated in proportion to its importance weight.

This is the importance Markov chain of Andral, Douc, Marival and Robert (2024). A weight is rounded up or down at
random, without bias, so the chain's stationary distribution is the posterior whatever the weights' scale. Metropolis
on the same proposals holds a point for a geometric time, which wastes about two fifths of the solves.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from jaxheat._inference.ridge.adapt import effective_count
from jaxheat._inference.ridge.sampler import Weighted
from jaxheat._inference.sampling.kernel import StuckError

_LONGEST_STAY = 30.0  # as a logarithm; no budget lasts that long
_SPARE, _MOST_SOLVES_PER_STEP = 16, 8
_FEWEST_WEIGHTS = 50


class Queue(NamedTuple):
    """What a chain will visit next, and for how many steps each."""

    points: np.ndarray
    log_densities: np.ndarray
    stays: np.ndarray


class Visits(NamedTuple):
    log_scale: float  # the weight that earns one step
    queues: list[Queue]
    log_weights: np.ndarray  # of every proposal so far

    @property
    def effective_weights(self) -> float:
        """How many proposals share the weight. Few means tails that the chains may not have felt yet."""
        return effective_count(np.exp(self.log_weights - self.log_weights.max()))

    def log_evidence(self) -> tuple[float, float] | None:
        """The log of the mean weight, and its standard error. None if so few count that the error is unknown."""
        if self.effective_weights < _FEWEST_WEIGHTS:
            return None
        weights = np.exp(self.log_weights - self.log_weights.max())
        error = weights.std() / weights.mean() / np.sqrt(len(weights))
        return float(np.log(weights.mean()) + self.log_weights.max()), float(error)


def start_visits(log_weights: np.ndarray, chains: int, size: int) -> Visits:
    """The weights of a trial set the scale, at about a step per proposal that is solved."""
    finite = np.sort(log_weights[np.isfinite(log_weights)])
    if not len(finite):
        raise StuckError
    # The few heaviest are held down, or one of them could make every later proposal too light to be kept.
    top = finite[int(0.99 * (len(finite) - 1))]
    empty = Queue(np.empty((0, size)), np.empty(0), np.empty(0, np.int64))
    return Visits(float(top + np.log(np.exp(np.minimum(finite - top, 0)).mean())), [empty] * chains, np.empty(0))


def advance(
    visits: Visits, draws: int, propose: Callable[[int], Weighted], rng: np.random.Generator
) -> tuple[Visits, np.ndarray, np.ndarray]:
    """With that many more points [chain, draw, coordinate], and their log densities."""
    proposed = 0
    while (missing := np.maximum([draws - queue.stays.sum() for queue in visits.queues], 0)).any():
        if proposed > _MOST_SOLVES_PER_STEP * len(missing) * (draws + _SPARE):
            raise StuckError
        visits = _enqueued(visits, propose(wanted := int(missing.sum()) + _SPARE * len(missing)), missing + _SPARE, rng)
        proposed += wanted
    visited, queues = [], []
    for queue in visits.queues:
        taken = np.diff(np.minimum(np.cumsum(queue.stays), draws), prepend=0)
        visited.append([np.repeat(each, taken, axis=0) for each in queue[:2]])
        left = queue._replace(stays=queue.stays - taken)
        queues.append(Queue(*(each[left.stays > 0] for each in left)))
    points, log_densities = map(np.stack, zip(*visited, strict=True))
    return visits._replace(queues=queues), points, log_densities


def _enqueued(visits: Visits, new: Weighted, shares: np.ndarray, rng: np.random.Generator) -> Visits:
    """Each chain has proposals of its own, so that R-hat compares independent ones."""
    weights = np.exp(np.minimum(new.log_weights - visits.log_scale, _LONGEST_STAY))
    stays, order = (weights + rng.random(len(weights))).astype(np.int64), rng.permutation(len(weights))
    dealt = np.split(order, (np.cumsum(shares)[:-1] * len(order) / shares.sum()).astype(int))
    queues = [
        Queue(
            *(
                np.concatenate([old, more[rows]])
                for old, more in zip(queue, (new.points, new.log_densities, stays), strict=True)
            )
        )
        for queue, rows in zip(visits.queues, (rows[stays[rows] > 0] for rows in dealt), strict=True)
    ]
    return Visits(visits.log_scale, queues, np.append(visits.log_weights, new.log_weights))
