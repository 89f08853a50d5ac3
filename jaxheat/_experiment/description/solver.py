"""The interface of a discretisation in space. Its implementations are in `jaxheat._experiment.solvers`."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, ClassVar

if TYPE_CHECKING:
    from jaxheat._experiment.description.description import Description, Run
    from jaxheat._heat.space import Space

ACCURACY = 1e-4  # the error to aim for at every reading, as a share of the run's temperature span


@dataclass(frozen=True)
class Solver(ABC):
    """A discretisation in space, whose resolution is set by one *size*, such as the number of modes.

    In its methods, `axes` is the number of the body's axes.
    """

    size: int | None = None  # as `[numerics]` states them
    steps: int | None = None

    name: ClassVar[str]  # the value of `method` in a file
    words: ClassVar[str]  # its name in messages
    size_key: ClassVar[str]  # the key in `[numerics]` that states its size
    splits: ClassVar[bool] = False  # whether a time step is split into axes that do not commute
    costly: ClassVar[bool] = False  # if so, a fit samples a coarse solution, corrected by a fine one at the best fit

    @abstractmethod
    def unsupported_feature(self, description: "Description") -> str:
        """The feature of the experiment that this solver cannot solve, in words, or ""."""

    @abstractmethod
    def space(self, description: "Description", run: "Run", size: int, padded: int, conductivity: float) -> "Space":
        """The discretised body, with room for the size `padded`. `conductivity` is about what k will be."""

    @abstractmethod
    def sizes(self, axes: int, many_probes: bool = False) -> Sequence[int]:
        """The sizes to try, in rising order. A solve with `many_probes` costs more."""

    @abstractmethod
    def rough_size(self, axes: int) -> int:
        """A size that is good enough to find where the posterior lies."""

    def planning_size(self, axes: int, thinness: float) -> int:
        """A size that is good enough for sensitivities.

        `thinness` is the half-width over the thickness of the thermal boundary layer at the first reading.
        """
        return self.rough_size(axes)

    @abstractmethod
    def finer(self, size: int) -> tuple[int, float]:
        """A size to compare with, and the factor from the difference between the two to the error."""

    def padded(self, description: "Description", size: int) -> int:
        """The size to pad to in a fit, so that similar experiments reuse its compiled code."""
        return size

    def padded_trial(self, axes: int, size: int, steps: int) -> tuple[int, int]:
        """The size and the number of steps to pad a trial solve to, so that trials share compiled code."""
        return size, 1 << steps.bit_length()

    def affordable_error(self, axes: int) -> float | None:
        """The error in kelvin to aim for in synthetic data, or None if only the usual accuracy is affordable."""
        return None
