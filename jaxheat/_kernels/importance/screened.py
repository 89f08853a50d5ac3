"""The default kernel for a posterior that has a cheap stand-in: only the proposals that the stand-in likes are solved.

This is rejection control. A proposal survives with a chance that follows its cheap weight, and its exact weight is
divided by that chance. So the chains are exact however poor the stand-in.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from jaxheat._core.arrays import PyTree
from jaxheat._core.log import log
from jaxheat._kernels.importance.chains import CHAINS, ImportanceChains
from jaxheat._kernels.importance.independence import Batch, adapt_once, start_adaptation, tempering
from jaxheat._kernels.importance.proposal import Proposal, StudentT, first_proposal, log_sum
from jaxheat._kernels.importance.warp import linear_warp, mean_weight
from jaxheat._kernels.kernel import Chains, Kernel, Start, StuckError
from jaxheat._kernels.problem import Problem
from jaxheat._kernels.stand_in import StandIn
from jaxheat._kernels.target import Target
from jaxheat._kernels.traces import Layout

_PILOTS, _FOLLOWED, _CHECKED = 512, 32, 128
_MOST_ROUNDS, _MOST_FITS = 12, 4
_GOOD, _FAIR = 0.8, 0.3  # effective points per solve, as far as the stand-in's errors go
_LEAST_EFFICIENCY = 0.05  # per cheap point. Below it the weights' tail is heavy, and sampling fails slowly
_OVERSPREAD = 0.5  # a power of the weights
_SPARING = 0.6  # survivors per effective cheap point
_BENEFIT_OF_DOUBT = 0.05  # of the mean chance, so that a region which the stand-in misjudges is still visited
_BLOCK = 2048


class Screened(Kernel):
    name = "auto"
    steps_per_ess, first_draws, unit_draws, poor_mixing = 400, 384, 4096, 0.01

    def start(self, problem: Problem, start: Start) -> Chains:
        """Tuning is brief, so a resumed fit repeats it."""
        log.info("Tuning the sampler")
        stand_in, mode, rng = problem.stand_in(start.rng), problem.modes[0], start.rng
        laplace = linear_warp(mode.point[stand_in.core], mode.factor[stand_in.core])
        proposal = first_proposal([StudentT(1.0, laplace.centre, laplace.factor)])
        for fits_left in reversed(range(_MOST_FITS)):
            stand_in.follow(_chosen(_cheap(stand_in, proposal, _PILOTS, rng), _FOLLOWED, 1.0, rng).points)
            proposal = _adapted(stand_in, proposal, start)
            stand_in.follow(_chosen(_cheap(stand_in, proposal, _PILOTS, rng), _FOLLOWED, 1.0, rng).points)
            cheap = _cheap(stand_in, proposal, max(_BLOCK, 3 * stand_in.design_size), rng)
            checked = _chosen(cheap, _CHECKED, _OVERSPREAD, rng)
            agreement = checked._replace(log_weights=stand_in.solve(checked.points) - checked.log_densities).efficiency
            log.debug(f"The proposal's efficiency is {cheap.efficiency:.3f}, and the stand-in's {agreement:.3f}")
            if agreement >= (_GOOD if fits_left else _FAIR) and cheap.efficiency >= _LEAST_EFFICIENCY:
                return _Survivors(problem.searched, stand_in, cheap, start.stream, start.chains or CHAINS)
            if fits_left:
                stand_in.solve(_chosen(cheap, stand_in.design_size, _OVERSPREAD, rng).points)
                stand_in.refit()
        raise StuckError

    def most_growth(self, efficiency: float) -> float:
        return 32 if efficiency > 0.1 else 3


class _Marginal(NamedTuple):
    """The core's density, for its proposal to adapt to. It is an unbiased estimate."""

    layout: Layout
    stand_in: StandIn
    rng: np.random.Generator

    def log_prior(self, core: np.ndarray) -> np.ndarray:
        return np.zeros(len(core))

    def log_density(self, core: np.ndarray) -> np.ndarray:
        found = self.stand_in.completed(core, self.rng)
        return found.log_densities - found.log_proposals


def _adapted(stand_in: StandIn, proposal: Proposal, start: Start) -> Proposal:
    marginal: Any = _Marginal(Layout((("core", stand_in.core.shape),)), stand_in, start.rng)
    state = start_adaptation(proposal)
    while not state.done and state.rounds < _MOST_ROUNDS:
        state = adapt_once(marginal, state, start.rng, 1, start.ess)
    assert state.best is not None
    return state.best.proposal


def _cheap(stand_in: StandIn, proposal: Proposal, count: int, rng: np.random.Generator) -> Batch:
    points, log_densities, log_rest = stand_in.completed(core := proposal.draw(rng, count), rng)
    log_weights = np.nan_to_num(log_densities - log_rest - proposal.log_density(core), nan=-np.inf, neginf=-np.inf)
    if np.isfinite(log_weights).sum() < count / 2:
        raise StuckError
    return Batch(proposal, points, log_densities, log_weights, count)


def _chosen(batch: Batch, count: int, power: float, rng: np.random.Generator) -> Batch:
    """Without replacement, by that power of the weights, or a lower one if too few would count."""
    power = min(power, tempering(batch.log_weights - batch.log_weights.max(), count))
    rows = np.argsort(-power * batch.log_weights - rng.gumbel(size=len(batch.points)))[:count]
    return Batch(batch.proposal, batch.points[rows], batch.log_densities[rows], batch.log_weights[rows], count)


class _Survivors(ImportanceChains):
    def __init__(self, target: Target, stand_in: StandIn, cheap: Batch, rng: np.random.Generator, count: int) -> None:
        # A cheap weight above the threshold always survives. It is high, since few should: their weights stay unequal.
        self._survival = cheap.efficiency * _SPARING
        self._threshold = float(log_sum(cheap.log_weights)) - math.log(self._survival * len(cheap.points))
        super().__init__(target, cheap._replace(log_weights=np.full(1, self._threshold)), rng, count, self._screened)
        self._stand_in, self._tried = stand_in, 0.0

    def log_evidence(self) -> tuple[float, float] | None:
        if (found := mean_weight(self._log_weights)) is None:
            return None
        share = len(self._log_weights) / self._tried
        return found[0] + math.log(share), math.sqrt(found[1] ** 2 + (1 - share) / len(self._log_weights))

    def snapshot(self) -> PyTree:
        return super().snapshot(), self._tried

    def restore(self, snapshot: PyTree) -> None:
        own, self._tried = snapshot
        super().restore(own)

    def _screened(self, proposal: Proposal, counts: np.ndarray) -> list[tuple[np.ndarray, ...]]:
        kept, missing = [], int(counts.sum())
        while missing:
            core = proposal.draw(self._rng, _BLOCK)
            points, log_densities, log_proposals = self._stand_in.completed(core, self._rng)
            log_proposals = log_proposals + proposal.log_density(core)
            log_chances = (log_densities - log_proposals - self._threshold).clip(max=0)
            log_chances = np.fmax(log_chances, math.log(_BENEFIT_OF_DOUBT * self._survival))
            survive = (np.log(self._rng.random(_BLOCK)) < log_chances) & np.isfinite(log_densities + log_proposals)
            rows = np.flatnonzero(survive)[:missing]
            kept.append((points[rows], (log_proposals + log_chances)[rows]))
            missing -= len(rows)
            self._tried += _BLOCK if missing else rows[-1] + 1
        points, log_proposals = map(np.concatenate, zip(*kept, strict=True))
        log_densities = self.target.log_density(points)
        found = (points, log_densities, log_densities - log_proposals)
        return list(zip(*(np.split(each, np.cumsum(counts)[:-1]) for each in found), strict=True))
