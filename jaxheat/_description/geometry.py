"""A shape as its axes."""

from collections.abc import Sequence
from itertools import combinations_with_replacement
from typing import NamedTuple

from jaxheat._core.quantity import Quantity

SHAPES = ("cylinder", "slab", "sphere", "brick")

Place = tuple[Quantity, ...]  # a probe's distance from the centre, along each axis


class Axis(NamedTuple):
    """A direction from the centre to the surface. Every shape is symmetric about its centre."""

    size: str  # the name of the body's dimension along it
    position: str  # and of a probe's coordinate
    curved: int  # 0 across a flat face, 1 along a cylinder's radius, 2 along a sphere's

    @property
    def half(self) -> float:
        """From the centre to the surface, as a share of the dimension."""
        return 1.0 if self.curved else 0.5

    @property
    def key(self) -> str:
        return self.size.split(".")[0]


def axes_of(shape: str, has_length: bool) -> tuple[Axis, ...]:
    if shape == "brick":
        return tuple(Axis(f"size.{number}", f"position.{number}", 0) for number in (1, 2, 3))
    if shape == "cylinder":
        return (Axis("radius", "position", 1), Axis("length", "height", 0))[: 1 + has_length]
    return (Axis("thickness", "position", 0) if shape == "slab" else Axis("radius", "position", 2),)


def profile_terms(axes: Sequence[Axis]) -> dict[str, tuple[int, ...]]:
    """The terms of an unknown initial profile, by name: the axes whose squared coordinates each multiplies."""
    letters, numbers = {1: "r", 2: "rz", 3: "xyz"}[len(axes)], range(len(axes))
    terms = [term for degree in (1, 2) for term in combinations_with_replacement(numbers, degree)]
    return {"".join(f"{letters[i]}{2 * term.count(i)}" for i in dict.fromkeys(term)): term for term in terms}
