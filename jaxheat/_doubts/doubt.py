"""What a cause of doubt must give. To add one, subclass `Doubt` in `causes/`, and list it in `DOUBTS`.

A *score* is a standard normal variable under its prior. A rival's *sizes* are scores that are 0 under the user's own
description, and its *shapes* are scores that matter only once a size is not.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import ClassVar, NamedTuple

import numpy as np

from jaxheat._core.quantity import Quantity
from jaxheat._core.scalar_priors import Normal
from jaxheat._core.units import Kind
from jaxheat._description.description import Description

Batch = Mapping[str, np.ndarray]  # values by name, each as [point] or [point, knot]
Fitted = Mapping[str, np.ndarray]  # likewise, of one point


class Words(NamedTuple):
    subject: str  # such as "a wall of about 2.4 mm"
    change: str  # TOML


class Trial(NamedTuple):
    """Where a rival is first tried."""

    size: float = 0.1
    shapes: tuple[float, ...] = ()


class Rival(NamedTuple):
    move: Callable[[Batch, np.ndarray], Batch]  # from the user's values and its scores [score, point], to those moved
    words: Callable[[Fitted, Fitted], Words]  # from the moved values, and the same before the move
    trials: Sequence[Trial] = (Trial(),)
    sizes: int = 1
    one_sided: bool = False  # no size is negative
    what_if: bool = False  # if it fits no better, show the largest of its trials that the readings allow


class Doubt(ABC):
    """It is made for one description, and applies if it has any `rivals`."""

    cause: ClassVar[str]
    about: ClassVar[str]  # as in "no sign of a misplaced probe"
    parting: ClassVar[str]  # the measurement that would settle it, as a command without a capital or a stop

    def __init__(self, description: Description) -> None:
        self.description = description

    @abstractmethod
    def rivals(self) -> Iterator[Rival]: ...

    @abstractmethod
    def widened(self, description: Description) -> Description:
        """With room for its rivals. Other doubts may have widened `description` already."""

    def null(self, values: Batch) -> Batch:
        """The values of what it added, under the user's own description."""
        return {}


def movable(name: str, kind: Kind, typical: float = 0.0) -> Quantity:
    """A quantity that the solver takes as an input. Its rival has the prior, so this one's is only a mark."""
    return Quantity(name, kind, typical, prior=Normal(typical, 0.0))


def loosened(quantity: Quantity) -> Quantity:
    return quantity if quantity.inferred else replace(quantity, prior=Normal(quantity.value, 0.0))


def heavy_tailed(scores: np.ndarray) -> np.ndarray:
    """A slip is mostly small, but may be ten times as large."""
    return np.sinh(np.clip(scores, -5, 5))


def constant(values: Batch, value: float) -> np.ndarray:
    return np.full(len(values["conductivity"]), value)
