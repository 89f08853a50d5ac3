"""The user's own unknowns as scores, which every rival fits again. The noise is left to `readings`."""

import numpy as np

from jaxheat._core.arrays import Draws
from jaxheat._description.description import Description
from jaxheat._description.prior import RATIOS
from jaxheat._doubts.doubt import Fitted
from jaxheat._results.prior_draws import draw_scalars

_NEGLIGIBLE = 1e-4  # a prior sd of ln k


class Unknowns:
    """ln k is taken as Gaussian, with the covariance of its prior's draws."""

    def __init__(self, description: Description, best: Fitted, prior_draws: Draws) -> None:
        self._description, self._best, noise = description, best, description.noise_names
        self._quantities = {name: each for name, each in description.quantities().items() if name not in noise}
        logs = np.log(prior_draws["conductivity"])
        _, sizes, directions = np.linalg.svd((logs - logs.mean(axis=0)) / np.sqrt(len(logs)), full_matrices=False)
        self.shapes = (sizes[:, None] * directions)[sizes > _NEGLIGIBLE]  # [score, entry]. These scores come first
        of_k = np.linalg.pinv(self.shapes.T) @ (np.log(best["conductivity"]) - logs.mean(axis=0))
        self._centre = np.log(best["conductivity"]) - of_k @ self.shapes
        others = [
            each.prior.score(best[name], description.bounds(name, best))
            for name, each in self._quantities.items()
            if each.prior is not None
        ]
        self.best = np.append(of_k, others)
        wide = [each.unknown and each.is_positive for each in self._quantities.values() if each.inferred]
        self.wide = np.append(np.zeros(len(of_k), bool), np.array(wide, bool))
        """Such as an unknown h, which a wrong description may drive to where it no longer matters."""

    def values(self, scores: np.ndarray) -> dict[str, np.ndarray]:
        """Of every quantity, from [point, score]."""
        count, columns = len(scores), iter(scores.T[len(self.shapes) :])
        found = {name: np.full(count, each.value) for name, each in self._quantities.items()}
        found |= draw_scalars(self._description, self._quantities, lambda: next(columns))
        found |= {RATIOS: np.repeat(self._best[RATIOS][None], count, axis=0)} if RATIOS in self._best else {}
        return found | {"conductivity": np.exp(self._centre + scores[:, : len(self.shapes)] @ self.shapes)}
