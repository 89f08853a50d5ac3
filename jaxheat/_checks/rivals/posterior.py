"""A rival's posterior: the user's own, with the rival's scores after its coordinates."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from jaxheat._checks.rivals.family import BatchValues, Rival
from jaxheat._checks.rivals.other_body import OtherBodySolver
from jaxheat._inference.gauss_newton import LeastSquaresTerms
from jaxheat._inference.posterior import Posterior, evaluated
from jaxheat._inference.programs import PriorTerms
from jaxheat._model.likelihood import LikelihoodTerms
from jaxheat._runtime.arrays import Draws


@dataclass
class WorkCounter:
    work: float = 0.0  # in the units of `programs.work`


class RivalPosterior(Posterior):
    """For Gauss–Newton and Laplace's approximation only. It cannot be sampled."""

    def __init__(self, baseline: Posterior, rival: Rival, body: OtherBodySolver | None, spent: WorkCounter) -> None:
        vars(self).update(vars(baseline))  # to share its compiled programs
        self.rival, self.body = rival, body
        self._baseline, self._spent = baseline, spent
        self._baseline_size = len(baseline.spread)
        added = len(rival.starts[0])
        self.spread = np.pad(baseline.spread, (0, added), constant_values=1.0)
        self.free = np.append(baseline.free, self._baseline_size + np.arange(added))
        self._tangent, self._moved_runs = [], None

    def prior_at(self, points: np.ndarray) -> PriorTerms:
        prior = self._baseline.prior_at(points[:, : self._baseline_size])
        scores = points[:, self._baseline_size :]
        values = with_exact_values(self._baseline, prior.values)  # type: ignore[arg-type]
        moved = values | dict(self.rival.move(values, scores.T))
        log_density = prior.log_density - np.sum(scores**2, axis=1) / 2
        return PriorTerms(log_density, prior.residuals, moved)  # type: ignore[arg-type]

    def curves(self, values: Draws) -> list[np.ndarray]:
        solver = self.body or self._baseline
        self._spent.work += len(values["conductivity"]) * solver.work
        return solver.curves(values)

    def score(self, values: Draws, curves: Sequence[np.ndarray]) -> LikelihoodTerms:
        scored = super().score(values, curves)
        self._spent.work += max(len(scored.residuals), self.batch) * self.work
        return scored

    def evaluate(self, points: np.ndarray) -> LeastSquaresTerms:
        log_prior, prior_residuals, values = self.prior_at(points)
        curves: Sequence[np.ndarray] = self.curves(values)  # type: ignore[arg-type]
        return evaluated(log_prior, prior_residuals, self.score(values, curves))  # type: ignore[arg-type]


def with_exact_values(posterior: Posterior, values: BatchValues) -> dict[str, np.ndarray]:
    """The inferred `values`, and the exact quantities repeated for every point."""
    count = len(values["conductivity"])
    return {name: np.full(count, value) for name, value in posterior.exact.items()} | dict(values)
