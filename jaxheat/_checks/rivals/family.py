"""The base class of rival descriptions. To add a family, subclass it in `causes/`, and list it in `FAMILIES`.

A rival adds a few unknowns to the user's own. Each is a *score*: a standard normal variable under its prior.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from jaxheat._experiment.description.description import Description
from jaxheat._runtime.quantity import Quantity
from jaxheat._runtime.scalar_priors import Normal
from jaxheat._runtime.units import Kind

BatchValues = Mapping[str, np.ndarray]  # values by name, each as [point] or [point, knot]
PointValues = Mapping[str, np.ndarray]  # values by name, at one point


class RivalText(NamedTuple):
    subject: str  # such as "a wall of about 2.4 mm"
    change: str  # the TOML that states it


class Rival(NamedTuple):
    move: Callable[[BatchValues, np.ndarray], BatchValues]  # (values, scores [score, point]) → those that change
    describe: Callable[[PointValues], RivalText]  # from the values at its best fit
    starts: Sequence[tuple[float, ...]] = ((0.0,),)  # the scores at which it is first tried


class RivalFamily(ABC):
    """The rivals that share one cause, made for one description. It has none if the cause cannot apply there."""

    cause: str
    about: str  # as in "no sign of a misplaced probe"
    deciding_measurement: str  # as an imperative, without a capital or a stop
    what_if = False  # its best fit is worth showing even if it fits no better
    needs_every_start = False  # its best fit may lie far along a ridge of the posterior
    is_tolerance = False  # the fit itself allows for it, though not so far. It is shown only if it stands out

    def __init__(self, description: Description) -> None:
        self.description = description

    @abstractmethod
    def rivals(self) -> Iterator[Rival]: ...

    def obstacle(self) -> str:
        """Why the cause cannot be tested here although it might be true, or else ""."""
        return ""


class OtherBodyFamily(RivalFamily):
    """A family that changes the geometry or the boundaries, and so needs a solver of its own."""

    @abstractmethod
    def body(self) -> Description:
        """The description with the added part."""

    @abstractmethod
    def null_values(self, values: BatchValues) -> BatchValues:
        """Values of the added quantities at which `body` reduces to the user's description."""


def solver_input(name: str, kind: Kind, typical: float = 0.0) -> Quantity:
    """A quantity that the solver takes as an input. Its prior only marks it as inferred: the rival has the real one."""
    return Quantity(name, kind, typical, prior=Normal(typical, 0.0))


def heavy_tailed(scores: np.ndarray) -> np.ndarray:
    """sinh(3 tanh(z / 3)): about z for a small score z, and at most ±10. A few slips are far larger than most."""
    return np.sinh(3 * np.tanh(scores / 3))


def bounded_lognormal(low: float, median: float, high: float, scores: np.ndarray) -> np.ndarray:
    """A logistic map of the scores: about lognormal above `low`, with this `median`, and never beyond `high`."""
    return low + (high - low) / (1 + (high - median) / (median - low) * np.exp(-np.clip(scores, -30, 30)))
