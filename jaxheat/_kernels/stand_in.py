"""What a problem must give, for the default kernel to tune without solving."""

from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np


class Completed(NamedTuple):
    points: np.ndarray
    log_densities: np.ndarray  # the stand-in's
    log_proposals: np.ndarray  # of the coordinates that were added


class StandIn(ABC):
    """A cheap density close to the posterior's. The kernel proposes its `core` coordinates, and it draws the rest."""

    core: np.ndarray
    design_size: int  # the solves that it needs to be fitted afresh

    @abstractmethod
    def completed(self, core: np.ndarray, rng: np.random.Generator) -> Completed: ...

    @abstractmethod
    def follow(self, points: np.ndarray) -> None:
        """Adapt how it draws the rest to these few posterior draws."""

    @abstractmethod
    def solve(self, points: np.ndarray) -> np.ndarray:
        """The exact log densities. It keeps the solves for `refit`."""

    @abstractmethod
    def refit(self) -> None: ...
