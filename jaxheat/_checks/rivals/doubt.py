"""What a cause of doubt must give. To add one, subclass `Doubt` in `causes/`, and list it in `DOUBTS`.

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

Batch = Mapping[str, np.ndarray]  # values by name, each as [point] or [point, knot]
Fitted = Mapping[str, np.ndarray]  # likewise, of one point


class Words(NamedTuple):
    subject: str  # such as "a wall of about 2.4 mm"
    change: str  # TOML


class Rival(NamedTuple):
    move: Callable[[Batch, np.ndarray], Batch]  # from the user's values and its scores [score, point], to those moved
    words: Callable[[Fitted, Fitted], Words]  # from the moved values, and the same before the move
    starts: Sequence[tuple[float, ...]] = ((0.0,),)  # the scores at which it is first tried


class Doubt(ABC):
    """It is made for one description, and applies if it has any `rivals`."""

    cause: str
    about: str  # as in "no sign of a misplaced probe"
    parting: str  # the measurement that would settle it, as a command without a capital or a stop
    what_if = False  # its best fit is worth showing even if it fits no better
    may_be_far = False  # its best fit may lie far along a ridge, so it is fitted from every start
    is_tolerance = False  # the fit itself allows for it, though not so far. It is shown only if it stands out

    def __init__(self, description: Description) -> None:
        self.description = description

    @abstractmethod
    def rivals(self) -> Iterator[Rival]: ...

    def obstacle(self) -> str:
        """Why it cannot be weighed, if it might be true here and has no rivals."""
        return ""


class BodyDoubt(Doubt):
    """One whose rivals have another body, which the fit's own solver cannot take."""

    @abstractmethod
    def body(self) -> Description: ...

    @abstractmethod
    def null(self, values: Batch) -> Batch:
        """The values of what `body` added, at which it is the user's own."""


def movable(name: str, kind: Kind, typical: float = 0.0) -> Quantity:
    """A quantity that the solver takes as an input. Its rival has the prior, so this one's is only a mark."""
    return Quantity(name, kind, typical, prior=Normal(typical, 0.0))


def heavy_tailed(scores: np.ndarray) -> np.ndarray:
    """A slip is mostly small, but may be ten times as large."""
    return np.sinh(3 * np.tanh(scores / 3))


def between(low: float, median: float, high: float, scores: np.ndarray) -> np.ndarray:
    """Like a lognormal excess over `low`, but never beyond `high`."""
    return low + (high - low) / (1 + (high - median) / (median - low) * np.exp(-np.clip(scores, -30, 30)))
