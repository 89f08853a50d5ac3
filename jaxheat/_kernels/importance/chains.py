"""The default kernel's chains: each proposal is repeated in proportion to its importance weight.

This is the importance Markov chain of Andral, Douc, Marival and Robert (2024). A weight is rounded up or down at
random, without bias, so the chain's stationary distribution is the posterior whatever the weights' scale. Metropolis
on the same proposals holds a point for a geometric time, which wastes about two fifths of the solves.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from jaxheat._core.arrays import PyTree
from jaxheat._kernels.importance.independence import Adaptation, Batch, adapt_once, solve_batch
from jaxheat._kernels.importance.proposal import Proposal
from jaxheat._kernels.importance.warp import effective_count, mean_weight
from jaxheat._kernels.kernel import Chains, Start, StuckError
from jaxheat._kernels.target import Target

CHAINS = 4
_LONGEST_STAY = 30.0  # as a logarithm; no budget lasts that long
_USUAL_ROUNDS, _LEAST_EFFICIENCY = 8, 0.05  # for the estimate of the time left
_SURVIVORS, _MOST_TRIED = 2048, 65_536
_SPARE, _MOST_SOLVES_PER_STEP = 64, 50

# From a proposal and a least count per chain, each chain's new points, log densities and log weights.
Propose = Callable[[Proposal, np.ndarray], list[tuple[np.ndarray, ...]]]


class _Queue(NamedTuple):
    """What a chain will visit next, and for how many steps each."""

    points: np.ndarray
    log_densities: np.ndarray
    stays: np.ndarray


class ImportanceChains(Chains):
    """Chains with the frozen proposal of an adapted batch, which also sets the scale: about a step per solve."""

    def __init__(
        self,
        target: Target,
        adapted: Batch,
        rng: np.random.Generator,
        count: int = CHAINS,
        propose: Propose | None = None,
    ) -> None:
        self._propose = propose or self._independent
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

    def log_evidence(self) -> tuple[float, float] | None:
        """Proposals that the prior's mask dropped have no weights, so their share is measured afresh."""
        if self._propose != self._independent or (found := mean_weight(self._log_weights)) is None:
            return None
        rng, alive = np.random.default_rng(0), np.zeros(0, bool)
        while alive.sum() < _SURVIVORS and len(alive) < _MOST_TRIED:
            alive = np.append(alive, np.isfinite(self.target.log_prior(self.proposal.draw(rng, _SURVIVORS))))
        return found[0] + math.log(alive.mean()), math.sqrt(found[1] ** 2 + (1 - alive.mean()) / alive.sum())

    def snapshot(self) -> PyTree:
        return [tuple(each) for each in self._queues], self._log_weights

    def restore(self, snapshot: PyTree) -> None:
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
        for chain, (points, log_densities, log_weights) in enumerate(self._propose(self.proposal, missing + _SPARE)):
            self._log_weights = np.append(self._log_weights, log_weights)
            weights = np.exp(np.minimum(log_weights - self._log_scale, _LONGEST_STAY))
            new = (points, log_densities, (weights + self._rng.random(len(weights))).astype(np.int64))
            self._queues[chain] = _Queue(*map(np.concatenate, zip(self._queues[chain], new, strict=True)))

    def _independent(self, proposal: Proposal, counts: np.ndarray) -> list[tuple[np.ndarray, ...]]:
        """Each chain has proposals of its own, so that R-hat compares independent ones."""
        batch = solve_batch(self.target, proposal, int(counts.sum()), self._rng)
        found = (batch.points, batch.log_densities, batch.log_weights)
        return list(zip(*(np.split(each, np.cumsum(counts)[:-1]) for each in found), strict=True))


class AdaptiveChains(Chains):
    """They adapt their proposal in rounds, and then freeze it. More `effort` does not settle for a cheap one."""

    def __init__(self, target: Target, adaptation: Adaptation, start: Start, effort: int = 1) -> None:
        self.target, self.count, self._adaptation = target, start.chains or CHAINS, adaptation
        self._rng, self._effort, self._ess = start.stream, effort, start.ess if effort == 1 else math.inf
        self._frozen: ImportanceChains | None = None
        self._patient = start.patient

    def tuning_left(self) -> int:
        state = self._adaptation
        rounds = max(_USUAL_ROUNDS - state.rounds, state.exploring, 2)
        return 0 if state.done else rounds * (len(state.batches[-1].points) if state.batches else 1)

    def tune(self, draws: int) -> int:
        before, best = self.solves, self._adaptation.best
        self._adaptation = adapt_once(self.adapted_to(), self._adaptation, self._rng, self._effort, self._ess)
        if not self._patient:
            best = max(filter(None, (best, self._adaptation.best)), key=lambda each: each.efficiency)
            done = self._adaptation.done or self._adaptation.rounds >= _USUAL_ROUNDS
            self._adaptation = self._adaptation._replace(best=best, done=done)
        return self.solves - before

    def stop_tuning(self) -> None:
        self._adaptation = self._adaptation._replace(done=True)

    def steps_for(self, ess: int) -> float:
        best = self._adaptation.best
        return ess / max(best.efficiency, _LEAST_EFFICIENCY) if best else 0.0

    def advance(self, draws: int) -> tuple[np.ndarray, np.ndarray]:
        return self._chains().advance(draws)

    def trusted(self, ess: float) -> float:
        return self._chains().trusted(ess)

    def log_evidence(self) -> tuple[float, float] | None:
        return self._chains().log_evidence()

    def snapshot(self) -> PyTree:
        return self._adaptation, self._frozen and self._frozen.snapshot()

    def restore(self, snapshot: PyTree) -> None:
        self._adaptation, frozen = snapshot
        if frozen:
            self._chains().restore(frozen)

    def adapted_to(self) -> PyTree:
        """What the proposal is for: a `Target`, or its like."""
        return self.target

    def freeze(self, best: Batch) -> ImportanceChains:
        return ImportanceChains(self.target, best, self._rng, self.count)

    def _chains(self) -> ImportanceChains:
        if self._frozen is None:
            assert self._adaptation.best is not None
            self._frozen = self.freeze(self._adaptation.best)
        return self._frozen
