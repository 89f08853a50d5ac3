"""The default kernel for a prior of many sites and any shape, such as a user's Gaussian process.

NUTS samples the prior's sites under a `surrogate` likelihood, which needs no solve. Each of its draws gets independent
proposals for the other unknowns. One solve then weighs each pair, so the chains are exact however poor the surrogate.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpyro.infer import NUTS

from jaxheat._core.arrays import PyTree
from jaxheat._kernels.form import SEARCHED
from jaxheat._kernels.importance.chains import CHAINS, AdaptiveChains, ImportanceChains
from jaxheat._kernels.importance.conditional import frame_for
from jaxheat._kernels.importance.independence import Adaptation, Batch, start_adaptation
from jaxheat._kernels.importance.proposal import Proposal, StudentT, first_proposal
from jaxheat._kernels.importance.surrogate import Surrogate, fit_surrogate
from jaxheat._kernels.kernel import Chains, Kernel, Start
from jaxheat._kernels.numpyro_kernel import NumPyroChains
from jaxheat._kernels.problem import Problem
from jaxheat._kernels.target import Target
from jaxheat._kernels.traces import Layout

_WARMUP, _POOL = 500, 128  # draws of each cheap chain: to tune it, and then to tune the proposal with


def _nuts(potential: Callable) -> NUTS:
    return NUTS(potential_fn=potential, dense_mass=True, step_size=0.1, target_accept_prob=0.85, max_tree_depth=10)


class Guided(Kernel):
    name = "auto"
    steps_per_ess, first_draws, unit_draws, poor_mixing = 400, 1024, 1024, 0.003

    def start(self, problem: Problem, start: Start) -> Chains:
        assert problem.cheap_prior is not None
        target, modes = problem.target(SEARCHED), problem.modes
        surrogate = fit_surrogate(target, problem.cheap_prior, modes[0])
        cheap, inner, outer = surrogate.target, surrogate.inner, surrogate.outer
        points = problem.starts(target, start.rng, (start.chains or CHAINS, 1), scale=0.05)[..., inner]
        parts = [
            StudentT(share, mode.point[outer] - surrogate.following(mode.point[None, inner])[0], surrogate.outer_factor)
            for share, mode in zip(problem.mode_shares, modes, strict=True)
        ]
        sites = NumPyroChains(_nuts, cheap, frame_for(surrogate, modes[0]), points, _WARMUP, 1, start.rng)
        return GuidedChains(target, surrogate, sites, start_adaptation(first_proposal(parts)), start)

    def most_growth(self, efficiency: float) -> float:
        return 3


class GuidedChains(AdaptiveChains):
    def __init__(
        self, target: Target, surrogate: Surrogate, sites: Chains, adaptation: Adaptation, start: Start
    ) -> None:
        super().__init__(target, adaptation, start)
        self._surrogate, self._sites, self._pool = surrogate, sites, np.zeros((0, len(surrogate.inner)))

    def tuning_left(self) -> int:
        return self._sites.tuning_left() + super().tuning_left()

    def tune(self, draws: int) -> int:
        if self._sites.tuning_left():
            return self._sites.tune(_POOL)
        if not len(self._pool):
            self._pool = np.concatenate(self._sites.advance(_POOL)[0])
        return super().tune(draws)

    def snapshot(self) -> PyTree:
        return super().snapshot(), self._sites.snapshot(), self._sites.warmed, self._pool

    def restore(self, snapshot: PyTree) -> None:
        own, sites, self._sites.warmed, self._pool = snapshot
        self._sites.restore(sites)
        super().restore(own)

    def adapted_to(self) -> PyTree:
        layout = Layout((("others", self._surrogate.outer.shape),))
        return _Marginal(layout, lambda others: self._paired(self._rng.choice(self._pool, len(others)), others)[2])

    def freeze(self, best: Batch) -> ImportanceChains:
        best = best._replace(points=np.zeros((0, self.target.layout.size)))
        return ImportanceChains(self.target, best, self._rng, self.count, self._proposed)

    def _proposed(self, proposal: Proposal, counts: np.ndarray) -> list[tuple[np.ndarray, ...]]:
        """Every chain gets as many as the neediest, since the cheap chains go in step."""
        z = np.concatenate(self._sites.advance(int(counts.max()))[0])
        points, log_densities, over_surrogate = self._paired(z, others := proposal.draw(self._rng, len(z)))
        found = (points, log_densities, over_surrogate - proposal.log_density(others))
        return list(zip(*(np.split(each, self.count) for each in found), strict=True))

    def _paired(self, z: np.ndarray, others: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The whole points, their log densities, and those less the surrogate's."""
        surrogate, points = self._surrogate, np.empty((len(z), self.target.layout.size))
        points[:, surrogate.inner], points[:, surrogate.outer] = z, others + surrogate.following(z)
        log_densities = self.target.log_density(points)
        return points, log_densities, log_densities - surrogate.target.log_density(z)


class _Marginal(NamedTuple):
    """The other unknowns' density, for their proposal to adapt to. It is an unbiased estimate."""

    layout: Layout
    log_density: Callable[[np.ndarray], np.ndarray]

    def log_prior(self, others: np.ndarray) -> np.ndarray:
        return np.zeros(len(others))
