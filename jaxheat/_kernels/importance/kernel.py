"""The default kernel. If it mixes badly it is tuned again with more effort, and then NUTS takes over."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from jaxheat._kernels import bouncing
from jaxheat._kernels.form import Form
from jaxheat._kernels.importance.chains import CHAINS, ImportanceChains
from jaxheat._kernels.importance.independence import Adaptation, adapt_once, start_adaptation
from jaxheat._kernels.importance.proposal import StudentT, first_proposal
from jaxheat._kernels.kernel import Chains, Kernel, Start
from jaxheat._kernels.nuts import Nuts
from jaxheat._kernels.problem import Problem
from jaxheat._kernels.target import Target

_MANY_WALLS = 32  # from here on independent proposals fail, so the first attempt is to bounce
_USUAL_ROUNDS, _LEAST_EFFICIENCY = 8, 0.05  # for the estimate of the time left


class Importance(Kernel):
    name = "auto"
    steps_per_ess, first_draws, unit_draws, poor_mixing = 400, 1024, 4096, 0.01
    form = Form(integrated=True, masked=True)  # most posteriors are nearly Gaussian in plain coordinates
    effort = 1

    def attempts(self, problem: Problem) -> Sequence[Kernel]:
        return bouncing.Bouncing() if problem.wall_count >= _MANY_WALLS else self, _Thorough(), Nuts()

    def start(self, problem: Problem, start: Start) -> Chains:
        target, rng, modes = problem.target(self.form), start.rng.spawn(1)[0], problem.modes
        parts = [
            StudentT(max(np.exp(mode.log_mass - modes[0].log_mass), 0.05), *problem.laplace(target, mode, rng))
            for mode in modes
        ]
        return AdaptiveChains(target, start_adaptation(first_proposal(parts)), start, self.effort)

    def most_growth(self, efficiency: float) -> float:
        """Chains that mix well can be trusted to a long extrapolation."""
        return 32 if efficiency > 0.1 else 3


class _Thorough(Importance):
    """Through the bijection, which suits a posterior that hugs the edge of its support."""

    form = Form(integrated=True)
    effort = 3


class AdaptiveChains(Chains):
    """They adapt their proposal in rounds, and then freeze it. More `effort` does not settle for a cheap one."""

    def __init__(self, target: Target, adaptation: Adaptation, start: Start, effort: int = 1) -> None:
        self.target, self.count, self._adaptation = target, start.chains or CHAINS, adaptation
        self._rng, self._effort, self._ess = start.stream, effort, start.ess if effort == 1 else math.inf
        self._frozen: ImportanceChains | None = None

    def tuning_left(self) -> int:
        state = self._adaptation
        rounds = max(_USUAL_ROUNDS - state.rounds, state.exploring, 2)
        return 0 if state.done else rounds * (len(state.batches[-1].points) if state.batches else 1)

    def tune(self, draws: int) -> int:
        before = self.solves
        self._adaptation = adapt_once(self.target, self._adaptation, self._rng, self._effort, self._ess)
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

    def snapshot(self) -> Any:
        return self._adaptation, self._frozen and self._frozen.snapshot()

    def restore(self, snapshot: Any) -> None:
        self._adaptation, frozen = snapshot
        if frozen:
            self._chains().restore(frozen)

    def _chains(self) -> ImportanceChains:
        if self._frozen is None:
            assert self._adaptation.best is not None
            self._frozen = ImportanceChains(self.target, self._adaptation.best, self._rng, self.count)
        return self._frozen
