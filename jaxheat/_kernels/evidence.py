"""The marginal likelihood, by importance sampling. The default kernel's own weights give it for nothing."""

from contextlib import suppress
from typing import Any

import numpy as np

from jaxheat._kernels.importance.independence import adapt_once, solve_batch, start_adaptation
from jaxheat._kernels.importance.proposal import StudentT, first_proposal
from jaxheat._kernels.importance.screened import Screened
from jaxheat._kernels.importance.warp import mean_weight
from jaxheat._kernels.kernel import Start, StuckError
from jaxheat._kernels.problem import Problem
from jaxheat._kernels.target import Target

_MOST_ROUNDS, _POINTS, _WORTH = 5, 2048, 100.0


class _AsSearched:
    """The target through the one function of it that is compiled already."""

    def __init__(self, target: Target) -> None:
        self.layout, self._target = target.layout, target

    def log_prior(self, points: np.ndarray) -> np.ndarray:
        return np.zeros(len(points))

    def log_density(self, points: np.ndarray) -> np.ndarray:
        return self._target.residuals(points)[0]


def log_evidence(problem: Problem, rng: np.random.Generator) -> tuple[float, float] | None:
    """With its standard error, for a kernel that has no weights. None if no good proposal is found soon."""
    if problem.has_stand_in:
        with suppress(StuckError):
            chains = Screened().start(problem, Start(rng, rng))
            chains.advance(_POINTS // chains.count)
            return chains.log_evidence()
    target: Any = _AsSearched(problem.searched)
    parts = [
        StudentT(share, mode.point, mode.factor) for share, mode in zip(problem.mode_shares, problem.modes, strict=True)
    ]
    state = start_adaptation(first_proposal(parts)._replace(shear=problem.shear))
    try:
        while not state.done and state.rounds < _MOST_ROUNDS:
            state = adapt_once(target, state, rng, 1, _WORTH)
        assert state.best is not None
        return mean_weight(solve_batch(target, state.best.proposal, _POINTS, rng).log_weights)
    except StuckError:
        return None
