"""Chains from weighted proposals: each is repeated in proportion to its importance weight.

This is the importance Markov chain of Andral, Douc, Marival and Robert (2024). A weight is rounded up or down at
random, without bias, so the chain's stationary distribution is the posterior whatever the weights' scale. Metropolis
on the same proposals holds a point for a geometric time, which wastes about two fifths of the solves.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from jaxheat._inference.ridge.adapt import effective_count
from jaxheat._inference.ridge.sampler import WeightedDraws
from jaxheat._inference.sampling.kernel import StuckError

_MAX_LOG_REPEATS = 30.0  # it prevents overflow; no budget has so many steps
_SPARE = 16  # extra proposals per chain, so that one batch usually suffices
_MOST_SOLVES_PER_STEP = 8  # beyond it, the chains count as stuck
_FEWEST_WEIGHTS = 50  # effective ones, for the evidence's standard error to be reliable


class Queue(NamedTuple):
    """The points that a chain will visit next, and how many times each is repeated."""

    points: np.ndarray
    log_densities: np.ndarray
    repeats: np.ndarray


class ImportanceChains(NamedTuple):
    """The state of all the chains."""

    log_scale: float  # the weight that earns one step
    queues: list[Queue]
    log_weights: np.ndarray  # of every proposal so far

    @property
    def effective_weights(self) -> float:
        """The effective count of the weights. A small one means heavy tails, which the chains may not show yet."""
        return effective_count(np.exp(self.log_weights - self.log_weights.max()))

    def log_evidence(self) -> tuple[float, float] | None:
        """ln Z = ln mean(w), and its standard error. None if too few weights count to estimate that error."""
        if self.effective_weights < _FEWEST_WEIGHTS:
            return None
        weights = np.exp(self.log_weights - self.log_weights.max())
        error = weights.std() / weights.mean() / np.sqrt(len(weights))
        return float(np.log(weights.mean()) + self.log_weights.max()), float(error)


def start_chains(log_weights: np.ndarray, chains: int, size: int) -> ImportanceChains:
    """Empty chains. A trial's `log_weights` set the scale, so that a proposal is repeated about once on average."""
    finite = np.sort(log_weights[np.isfinite(log_weights)])
    if not len(finite):
        raise StuckError
    # The few heaviest are capped, or one of them could make every later proposal too light to be kept.
    cap = finite[int(0.99 * (len(finite) - 1))]
    empty = Queue(np.empty((0, size)), np.empty(0), np.empty(0, np.int64))
    return ImportanceChains(
        float(cap + np.log(np.exp(np.minimum(finite - cap, 0)).mean())), [empty] * chains, np.empty(0)
    )


def advance(
    visits: ImportanceChains, draws: int, propose: Callable[[int], WeightedDraws], rng: np.random.Generator
) -> tuple[ImportanceChains, np.ndarray, np.ndarray]:
    """The new state, the next `draws` points of each chain as [chain, draw, coordinate], and their log densities."""
    proposed = 0
    while (missing := np.maximum([draws - queue.repeats.sum() for queue in visits.queues], 0)).any():
        if proposed > _MOST_SOLVES_PER_STEP * len(missing) * (draws + _SPARE):
            raise StuckError
        wanted = int(missing.sum()) + _SPARE * len(missing)
        visits = _enqueued(visits, propose(wanted), missing + _SPARE, rng)
        proposed += wanted
    visited, queues = [], []
    for queue in visits.queues:
        taken = np.diff(np.minimum(np.cumsum(queue.repeats), draws), prepend=0)
        visited.append([np.repeat(column, taken, axis=0) for column in queue[:2]])
        left = queue._replace(repeats=queue.repeats - taken)
        queues.append(Queue(*(column[left.repeats > 0] for column in left)))
    points, log_densities = map(np.stack, zip(*visited, strict=True))
    return visits._replace(queues=queues), points, log_densities


def _enqueued(
    visits: ImportanceChains, new: WeightedDraws, shares: np.ndarray, rng: np.random.Generator
) -> ImportanceChains:
    """Repeat each new proposal ⌊w + U⌋ times, with U uniform, and deal them to the chains in proportion to `shares`.

    No two chains share a proposal, so R-hat compares independent chains.
    """
    weights = np.exp(np.minimum(new.log_weights - visits.log_scale, _MAX_LOG_REPEATS))
    repeats = (weights + rng.random(len(weights))).astype(np.int64)
    order = rng.permutation(len(weights))
    dealt = np.split(order, (np.cumsum(shares)[:-1] * len(order) / shares.sum()).astype(int))
    columns, queues = (new.points, new.log_densities, repeats), []
    for queue, rows in zip(visits.queues, dealt, strict=True):
        kept = rows[repeats[rows] > 0]
        queues.append(Queue(*(np.concatenate([old, added[kept]]) for old, added in zip(queue, columns, strict=True))))
    return ImportanceChains(visits.log_scale, queues, np.append(visits.log_weights, new.log_weights))
