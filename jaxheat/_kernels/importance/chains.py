"""The default kernel's chains: each proposal is repeated in proportion to its importance weight.

This is the importance Markov chain of Andral, Douc, Marival and Robert (2024). A weight is rounded up or down at
random, without bias, so the chain's stationary distribution is the posterior whatever the weights' scale. Metropolis
on the same proposals holds a point for a geometric time, which wastes about two fifths of the solves.
"""

from typing import Any, NamedTuple

import numpy as np

from jaxheat._kernels.importance.independence import Batch, solve_batch
from jaxheat._kernels.importance.warp import effective_count
from jaxheat._kernels.kernel import Chains, StuckError
from jaxheat._kernels.target import Target

CHAINS = 4
_LONGEST_STAY = 30.0  # as a logarithm; no budget lasts that long
_SPARE, _MOST_SOLVES_PER_STEP = 64, 50


class _Queue(NamedTuple):
    """What a chain will visit next, and for how many steps each."""

    points: np.ndarray
    log_densities: np.ndarray
    stays: np.ndarray


class ImportanceChains(Chains):
    """Chains with the frozen proposal of an adapted batch, which also sets the scale: about a step per solve."""

    def __init__(self, target: Target, adapted: Batch, rng: np.random.Generator, count: int = CHAINS) -> None:
        self.target, self.proposal, self.count, self._rng = target, adapted.proposal, count, rng
        # The few heaviest are held down, or one of them could make every later proposal too light to be kept.
        finite = np.sort(adapted.log_weights[np.isfinite(adapted.log_weights)])
        top = finite[int(0.99 * (len(finite) - 1))]
        self._log_scale = top + np.log(np.exp(np.minimum(adapted.log_weights - top, 0)).mean())
        self._queues = [_Queue(adapted.points[:0], np.empty(0), np.empty(0, np.int64))] * self.count
        self._log_weights = np.empty(0)

    @property
    def effective_weights(self) -> float:
        """How many proposals share the weight. Few means tails that the chains may not have felt yet."""
        return effective_count(np.exp(self._log_weights - self._log_weights.max()))

    def trusted(self, ess: float) -> float:
        """R-hat and ESS can miss a heavy tail that is met late."""
        return min(ess, 2 * self.effective_weights)

    def snapshot(self) -> Any:
        return [tuple(each) for each in self._queues], self._log_weights

    def restore(self, snapshot: Any) -> None:
        self._queues, self._log_weights = [_Queue(*each) for each in snapshot[0]], snapshot[1]

    def advance(self, draws: int) -> tuple[np.ndarray, np.ndarray]:
        most = len(self._log_weights) + _MOST_SOLVES_PER_STEP * self.count * max(draws, self.target.batch)
        while (missing := np.maximum([draws - queue.stays.sum() for queue in self._queues], 0)).any():
            if len(self._log_weights) > most:
                raise StuckError
            self._enqueue(missing)
        visited = []
        for chain, queue in enumerate(self._queues):
            taken = np.diff(np.minimum(np.cumsum(queue.stays), draws), prepend=0)
            visited.append([np.repeat(each, taken, axis=0) for each in queue[:2]])
            left = queue._replace(stays=queue.stays - taken)
            self._queues[chain] = _Queue(*(each[left.stays > 0] for each in left))
        points, log_densities = map(np.stack, zip(*visited, strict=True))
        return points, log_densities

    def _enqueue(self, missing: np.ndarray) -> None:
        """Each chain has proposals of its own, so that R-hat compares independent ones."""
        ends = np.cumsum(missing + _SPARE)
        batch = solve_batch(self.target, self.proposal, int(ends[-1]), self._rng)
        self._log_weights = np.append(self._log_weights, batch.log_weights)
        weights = np.exp(np.minimum(batch.log_weights - self._log_scale, _LONGEST_STAY))
        stays = (weights + self._rng.random(len(weights))).astype(np.int64)
        for chain, rows in enumerate(np.split(np.arange(len(stays)), ends[:-1])):
            new = (each[rows] for each in (batch.points, batch.log_densities, stays))
            self._queues[chain] = _Queue(*map(np.concatenate, zip(self._queues[chain], new, strict=True)))
