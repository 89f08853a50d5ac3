"""A rival's posterior: the user's own, with the rival's scores after its coordinates."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from jaxheat._checks.rivals.doubt import Batch, Rival
from jaxheat._checks.rivals.other_body import OtherBody
from jaxheat._inference.gauss_newton import Evaluated
from jaxheat._inference.posterior import Posterior, evaluated
from jaxheat._inference.programs import Prior
from jaxheat._model.likelihood import Scored
from jaxheat._runtime.arrays import Draws


@dataclass
class Spent:
    work: float = 0.0  # in the manner of `programs.work`


class RivalPosterior(Posterior):
    """It serves the search and Laplace's approximation, and no sampler."""

    def __init__(self, own: Posterior, rival: Rival, body: OtherBody | None, spent: Spent) -> None:
        vars(self).update(vars(own))  # it shares their compiled programs
        self.rival, self._own, self.body, self._spent = rival, own, body, spent
        self._size, added = len(own.spread), len(rival.starts[0])
        self.spread, self.free = (
            np.pad(own.spread, (0, added), constant_values=1.0),
            np.append(own.free, self._size + np.arange(added)),
        )
        self._tangent, self._moved_runs = [], None

    def unmoved(self, points: np.ndarray) -> dict[str, np.ndarray]:
        return with_exact_values(self._own, self._own.constrain(points[:, : self._size]))

    def prior_at(self, points: np.ndarray) -> Prior:
        own, scores = self._own.prior_at(points[:, : self._size]), points[:, self._size :]
        values = with_exact_values(self._own, own.values)  # type: ignore[arg-type]
        moved = values | dict(self.rival.move(values, scores.T))
        return Prior(own.log_density - np.sum(scores**2, axis=1) / 2, own.residuals, moved)  # type: ignore[arg-type]

    def curves(self, values: Draws) -> list[np.ndarray]:
        solver = self.body or self._own
        self._spent.work += len(values["conductivity"]) * solver.work
        return solver.curves(values)

    def score(self, values: Draws, curves: Sequence[np.ndarray]) -> Scored:
        found = super().score(values, curves)
        self._spent.work += max(len(found.residuals), self.batch) * self.work
        return found

    def evaluate(self, points: np.ndarray) -> Evaluated:
        log_prior, own, values = self.prior_at(points)
        curves: Sequence[np.ndarray] = self.curves(values)  # type: ignore[arg-type]
        return evaluated(log_prior, own, self.score(values, curves))  # type: ignore[arg-type]


def with_exact_values(posterior: Posterior, values: Batch) -> dict[str, np.ndarray]:
    count = len(values["conductivity"])
    return {name: np.full(count, each) for name, each in posterior.exact.items()} | dict(values)
