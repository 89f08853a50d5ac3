"""What a way of solving in space must give. The kinds are in `_solvers`."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, ClassVar

if TYPE_CHECKING:
    from jaxheat._experiment.description.description import Description, Run
    from jaxheat._heat.space import Space

ACCURACY = 1e-4  # the aim: of the run's temperature span, at every reading


@dataclass(frozen=True)
class Solver(ABC):
    """One *size*, such as the number of modes, sets its whole resolution in space. `axes` counts the body's."""

    size: int | None = None  # as `[numerics]` states them
    steps: int | None = None

    name: ClassVar[str]  # as `method`
    words: ClassVar[str]  # in messages
    size_key: ClassVar[str]
    splits: ClassVar[bool] = False  # each step into axes that do not commute
    costly: ClassVar[bool] = False  # so that a fit samples a coarse solution, corrected by a fine one at the best fit

    @abstractmethod
    def lacks(self, description: "Description") -> str:
        """What the experiment has that it cannot solve, or nothing."""

    @abstractmethod
    def space(self, description: "Description", run: "Run", size: int, padded: int, conductivity: float) -> "Space":
        """The discretised body, with room for the size `padded`. `conductivity` is about what k will be."""

    @abstractmethod
    def sizes(self, axes: int, many_probes: bool = False) -> Sequence[int]:
        """Those to try, in rising order. A solve with `many_probes` costs more."""

    @abstractmethod
    def rough_size(self, axes: int) -> int:
        """Good enough to find where the posterior lies."""

    def planning_size(self, axes: int, thinness: float) -> int:
        """Good enough for sensitivities. `thinness` is the half-width over the boundary layer at the first reading."""
        return self.rough_size(axes)

    @abstractmethod
    def finer(self, size: int) -> tuple[int, float]:
        """A size to compare with, and the factor from the difference between the two to the error."""

    def padded(self, description: "Description", size: int) -> int:
        """The room to leave in a fit, so that similar experiments reuse its compiled code."""
        return size

    def padded_trial(self, axes: int, size: int, steps: int) -> tuple[int, int]:
        """Likewise for a trial's size and steps."""
        return size, 1 << steps.bit_length()

    def affordable_error(self, axes: int) -> float | None:
        """In kelvin, for synthetic data. None if it can afford no more than the usual accuracy."""
        return None
