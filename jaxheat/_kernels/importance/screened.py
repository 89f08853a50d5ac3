"""The default kernel for a posterior that has a cheap stand-in: only the proposals that the stand-in likes are solved.

This is rejection control. A proposal survives with a chance that follows its cheap
weight, and its exact weight is divided by that chance. So the chains are exact however poor the stand-in.
"""

import math
from collections.abc import Collection
from typing import Any

import numpy as np

from jaxheat._core.arrays import PyTree
from jaxheat._kernels.importance.chains import AdaptiveChains, ImportanceChains
from jaxheat._kernels.importance.independence import Adaptation, Batch, solve_batch
from jaxheat._kernels.importance.proposal import Proposal, StudentT, log_sum
from jaxheat._kernels.importance.warp import linear_warp, mean_weight, scanned
from jaxheat._kernels.kernel import Start
from jaxheat._kernels.modes import Mode
from jaxheat._kernels.target import Target

_ENOUGH, _MOST_ROUNDS = 0.05, 8  # effective points per cheap one, at which tuning stops
_BLOCK, _LEAST_SURVIVAL = 4096, 0.01
_SPARING, _DEGREES = 0.25, 60.0


class StandIn:
    """A cheap target with some coordinates u as exp(−u), in which the ridge of resistances in series is straight."""

    def __init__(self, target: Target, reciprocal: Collection[str]) -> None:
        self.target, self.layout = target, target.layout
        self._inverted = np.isin(target.layout.labels(), list(reciprocal))

    def first_proposal(self, mode: Mode, apart: Collection[str]) -> Proposal:
        """With the margins of a scan, since a dozen correlation times, each bounded on one side, defeat a Gaussian.

        The sites that are kept `apart` follow no other: how they do at the mode says little of the rest.
        """
        centre = np.where(self._inverted, np.exp(-mode.point * self._inverted), mode.point)
        factor = np.where(self._inverted, -centre, 1.0)[:, None] * mode.factor
        alone, size = np.isin(self.layout.labels(), list(apart)), len(centre)
        factor = np.hstack([factor * ~alone[:, None], np.diag(np.linalg.norm(factor, axis=1) * alone)])
        warp = scanned(linear_warp(centre, factor), self.log_density)
        return Proposal(warp, [StudentT(1.0, np.zeros(size), np.eye(size), _DEGREES)])

    def points(self, own: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """In the target's coordinates, with the log of the Jacobian."""
        points = own.copy()
        points[:, self._inverted] = -np.log(own[:, self._inverted].clip(1e-30))
        return points, points[:, self._inverted].sum(axis=1)

    def log_prior(self, own: np.ndarray) -> np.ndarray:
        return np.where((own[:, self._inverted] > 0).all(axis=1), 0.0, -np.inf)

    def log_density(self, own: np.ndarray) -> np.ndarray:
        points, log_jacobian = self.points(own)
        return self.target.log_density(points) + log_jacobian + self.log_prior(own)


class ScreenedChains(AdaptiveChains):
    def __init__(self, target: Target, stand_in: StandIn, adaptation: Adaptation, start: Start) -> None:
        super().__init__(target, adaptation, start)
        self._stand_in = stand_in

    def adapted_to(self) -> PyTree:
        return self._stand_in

    def tune(self, draws: int) -> int:
        before, best = self._stand_in.target.solves, self._adaptation.best
        super().tune(draws)
        best = max(filter(None, (best, self._adaptation.best)), key=lambda each: each.efficiency)
        done = self._adaptation.done or best.efficiency >= _ENOUGH or self._adaptation.rounds >= _MOST_ROUNDS
        self._adaptation = self._adaptation._replace(best=best, done=done)
        return self._stand_in.target.solves - before

    def steps_for(self, ess: int) -> float:
        return 2.0 * ess

    def freeze(self, best: Batch) -> ImportanceChains:
        return _Survivors(self.target, self._stand_in, best, self._rng, self.count)


class _Survivors(ImportanceChains):
    def __init__(self, target: Target, stand_in: Any, cheap: Batch, rng: np.random.Generator, count: int) -> None:
        # A cheap weight above this always survives. It is high, since few should: their weights stay unequal.
        survival = max(cheap.efficiency * _SPARING, _LEAST_SURVIVAL)
        self._threshold = float(log_sum(cheap.log_weights)) - math.log(survival * len(cheap.points))
        level = cheap._replace(log_weights=np.full(1, self._threshold))
        super().__init__(target, level, rng, count, self._screened)
        self._stand_in, self._tried = stand_in, 0.0

    def log_evidence(self) -> tuple[float, float] | None:
        if (found := mean_weight(self._log_weights)) is None:
            return None
        survivors = len(self._log_weights)
        return found[0] + math.log(survivors / self._tried), math.sqrt(found[1] ** 2 + 1 / survivors)

    def snapshot(self) -> PyTree:
        return super().snapshot(), self._tried

    def restore(self, snapshot: PyTree) -> None:
        own, self._tried = snapshot
        super().restore(own)

    def _screened(self, proposal: Proposal, counts: np.ndarray) -> list[tuple[np.ndarray, ...]]:
        kept: list[tuple[np.ndarray, np.ndarray]] = []
        while sum(len(each) for each, _ in kept) < counts.sum():
            cheap = solve_batch(self._stand_in, proposal, _BLOCK, self._rng)
            log_chances = np.minimum(cheap.log_weights - self._threshold, 0.0)
            survive = np.log(self._rng.random(_BLOCK)) < log_chances
            points, log_jacobian = self._stand_in.points(cheap.points[survive])
            kept.append(
                (
                    points,
                    cheap.log_densities[survive] - (cheap.log_weights.clip(self._threshold))[survive] - log_jacobian,
                )
            )
            self._tried += cheap.drawn
        points, log_proposals = map(np.concatenate, zip(*kept, strict=True))
        log_densities = self.target.log_density(points)
        cuts = np.cumsum(counts)[:-1] * len(points) // counts.sum()
        found = (points, log_densities, log_densities - log_proposals)
        return list(zip(*(np.split(each, cuts) for each in found), strict=True))
