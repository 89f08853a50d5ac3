"""A shape as its axes, and the keys that give a size and a probe's place along each."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import combinations_with_replacement
from typing import Any, NamedTuple

from jaxheat._core.errors import InputError
from jaxheat._core.quantity import Quantity
from jaxheat._spec import rules
from jaxheat._spec.section import Section, is_list

SHAPES = ("cylinder", "slab", "sphere", "brick")
SIZE_KEYS = "radius thickness length size"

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


def refuse_other_sizes(section: Section, shape: str) -> None:
    own = dict.fromkeys(axis.key for axis in axes_of(shape, True))
    for key in SIZE_KEYS.split():
        if key in section and key not in own:
            first = next(iter(own))
            remedy = "Remove this key" if first in section else f"Give its `{first}`"
            section.fault(key, f"a {shape} has no {key}. {remedy}.")


def read_size(section: Section, axis: Axis) -> Quantity:
    name = axis.size if section.place == "sample" else section.path(axis.size)
    if axis.key == axis.size:
        return section.quantity(axis.key, rules.SIZE, name)
    example = '["60 mm", "40 mm", "20 mm"]'

    def read(raw: Any) -> Quantity:
        return rules.SIZE.read(_three(raw, "a brick's size is its three whole edges", example)[int(name[-1]) - 1], name)

    return section.get(axis.key, read, required=example) or rules.SIZE.default("unknown", name)


def read_place(raw: Any, axes: Sequence[Axis], prefix: str) -> Place:
    """From a `position`. A can's may leave out the height, and is then one coordinate short."""
    if len(axes) == 3:
        raw = _three(raw, "a position in a brick is three distances from its centre", '["0 mm", "10 mm", "0 mm"]')
    elif not is_list(raw) and not isinstance(raw, Mapping):
        raw = [raw]
    elif len(axes) == 1:
        raise InputError('this must be one distance, like "8 mm". Only a brick or a sample with a `length` has more.')
    elif not is_list(raw) or len(raw) != 2:
        raise InputError('give the distance from the axis, like "8 mm", or that and the height, like ["8 mm", "5 mm"].')
    return tuple(read_coordinate(each, axis, axes, prefix) for each, axis in zip(raw, axes, strict=False))


def read_coordinate(raw: Any, axis: Axis, axes: Sequence[Axis], prefix: str) -> Quantity:
    name = f"{prefix}.{axis.position}"
    if axis.curved or len(axes) == 1:
        return rules.POSITION.read(raw, name)
    either_side = rules.SIGNED_POSITION.read(raw, name)
    return replace(either_side, value=abs(either_side.value), loc=abs(either_side.loc))


def _three(raw: Any, meaning: str, example: str) -> Sequence[Any]:
    if not is_list(raw) or len(raw) != 3:
        raise InputError(f"{meaning}. Write it like {example}.")
    return raw
