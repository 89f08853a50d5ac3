"""What a kernel must give. To add one, subclass `Kernel` in a file of its own, and name it in `KERNELS`."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from jaxheat._inference.sampling.problem import Problem
from jaxheat._inference.sampling.target import Target
from jaxheat._runtime.arrays import PyTree


class StuckError(RuntimeError):
    """Too few proposals have any posterior density. The next attempt takes over."""


class Start(NamedTuple):
    rng: np.random.Generator  # for starting points. A resumed fit starts again with the same numbers
    stream: np.random.Generator  # for all that follows. A checkpoint keeps its state
    chains: int | None = None
    budget: int = 10**12  # steps
    ess: int = 1000


class Chains(ABC):
    """Chains that go on in small units, between which they can be saved."""

    target: Target
    count: int
    thinning = 1  # steps per draw
    warmup = 0  # draws
    warmed = 0

    @abstractmethod
    def advance(self, draws: int) -> tuple[np.ndarray, np.ndarray]:
        """That many more points [chain, draw, coordinate], and their log densities."""

    @abstractmethod
    def snapshot(self) -> PyTree:
        """Arrays and numbers, in lists, dictionaries and tuples."""

    @abstractmethod
    def restore(self, snapshot: PyTree) -> None: ...

    @property
    def solves(self) -> int:
        return self.target.solves

    def tuning_left(self) -> int:
        """About how many steps come before the draws count."""
        return (self.warmup - self.warmed) * self.count * self.thinning

    def tune(self, draws: int) -> int:
        """Do one unit of that, and return its steps."""
        self.advance(draws := min(draws, self.warmup - self.warmed))
        self.warmed += draws
        return draws * self.count * self.thinning

    def stop_tuning(self) -> None:
        """Early, for a comparison that has run out of time."""
        self.warmed = self.warmup

    def steps_for(self, ess: int) -> float:
        """What tuning suggests that sampling will take, if anything."""
        return 0.0

    def log_evidence(self) -> tuple[float, float] | None:
        """With its standard error, if the sampling so far gives it."""
        return None

    def trusted(self, ess: float) -> float:
        """How much of the draws' ESS can be believed."""
        return ess


class Kernel(ABC):
    name: str  # in the summary
    steps_per_ess: int  # the default budget
    first_draws: int  # per chain, before the first check
    unit_draws = 32  # per chain, between checkpoints
    poor_mixing = 0.0  # effective draws per step, below which the next attempt takes over
    exchanges = False  # it cancels a prior's normaliser with auxiliary draws

    @abstractmethod
    def start(self, problem: Problem, start: Start) -> Chains: ...

    def budget(self, problem: Problem, ess: int) -> int:
        """The default one, in steps."""
        return self.steps_per_ess * max(ess, 1000)

    def attempts(self, problem: Problem) -> Sequence["Kernel"]:
        """Each is tried if the one before it fails to converge."""
        return (self,)

    def most_growth(self, efficiency: float) -> float:
        """Of the chains between two checks, given their effective draws per step."""
        return 1.6
