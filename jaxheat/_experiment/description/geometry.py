"""A shape as its axes, and a probe's place along them."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import product
from typing import NamedTuple

from jaxheat._runtime.arrays import Values
from jaxheat._runtime.quantity import Quantity

SHAPES = ("cylinder", "slab", "sphere", "brick")
FACES = ("top", "bottom", "side", "inner")
HEATER = "heater"  # where a tube would have its `inner` face
_PROFILE_DEGREE = 4  # of the polynomial for an unknown initial temperature
_TOUCHING = 1e-9  # of the half-width: a probe this near a face is on it, but for rounding

Place = tuple[Quantity, ...]  # a probe's coordinate along each axis: from the centre, unless it is a `Depth`
Limit = tuple[str, float]  # a size's name, and the factor on it


@dataclass(frozen=True)
class Depth(Quantity):
    """A coordinate that counts down from the top face."""


@dataclass(frozen=True)
class OnHeater(Quantity):
    """The radial coordinate of a probe in the heater. It is 0."""


class Axis(NamedTuple):
    """A direction through the body. It starts at the face `low`, or at the centre if the body is symmetric about it."""

    size: str  # the name of the body's dimension along it
    position: str  # the name of a probe's coordinate along it
    curved: int  # 0 across a flat face, 1 along a cylinder's radius, 2 along a sphere's
    high: str  # the face at its end
    low: str = ""

    @property
    def half(self) -> float:
        """The distance from the centre to the surface, as a share of the dimension."""
        return 1.0 if self.curved else 0.5

    @property
    def key(self) -> str:
        """The key in `[sample]` that gives the dimension."""
        return self.size.split(".")[0]

    @property
    def faces(self) -> tuple[str, ...]:
        return (self.low, self.high) if self.low else (self.high,)


def axes_of(shape: str, has_length: bool, ends_differ: bool = False, inner: str = "") -> tuple[Axis, ...]:
    """A shape's axes. With `ends_differ` the bottom differs from the top. `inner` names the face around any bore."""
    ends = ("top", "bottom" if ends_differ else "")
    if shape == "brick":
        return tuple(Axis(f"size.{n}", f"position.{n}", 0, *(ends if n == 3 else ("side",))) for n in (1, 2, 3))
    if shape == "slab":
        return (Axis("thickness", "position", 0, *ends),)
    radial = Axis("radius", "position", 1 if shape == "cylinder" else 2, "side", inner)
    return (radial, Axis("length", "height", 0, *ends)) if shape == "cylinder" and has_length else (radial,)


def faces_of(axes: Sequence[Axis]) -> tuple[str, ...]:
    """The names of the faces that are solved for. A bottom that mirrors the top is not among them."""
    return tuple(dict.fromkeys(face for axis in axes for face in axis.faces))


class Span(NamedTuple):
    """The sample along one axis. Distances are at the `values` given, and otherwise at central ones."""

    axis: Axis
    size: Quantity
    bore: Quantity | None  # the inner radius, on a curved axis

    def half_width(self, values: Values | None = None) -> float:
        return _value(self.size, values) * self.axis.half

    def start(self, values: Values | None = None) -> float:
        """Where the axis enters the sample, from the centre."""
        if self.bore:
            return _value(self.bore, values)
        # A factor, so that the centre has the shape of the draws in `values` too.
        return -self.half_width(values) * (1.0 if self.axis.low else 0.0)

    def from_centre(self, coordinate: Quantity, values: Values | None = None) -> float:
        value = _value(coordinate, values)
        return self.half_width(values) - value if isinstance(coordinate, Depth) else value

    def limits(self, coordinate: Quantity) -> tuple[Limit | None, Limit]:
        """A probe coordinate's lower limit, which is None for 0, and its upper limit."""
        if isinstance(coordinate, Depth):
            return None, (self.size.name, 1.0)
        least = (self.bore.name, 1.0) if self.bore else (self.size.name, -0.5) if self.axis.low else None
        return least, (self.size.name, self.axis.half)

    def face_of(self, coordinate: Quantity) -> str:
        """The face that a probe is on, whatever the size turns out to be, or ""."""
        if coordinate.inferred or self.size.unknown or isinstance(coordinate, OnHeater):
            return ""
        position, tolerance = self.from_centre(coordinate), _TOUCHING * self.half_width()
        if self.axis.low and position < self.start() + tolerance:
            return self.axis.low
        return self.axis.high if abs(position) > self.half_width() - tolerance else ""

    def depth(self, coordinate: Quantity) -> float:
        """A probe's distance from the nearest face along this axis."""
        position = self.from_centre(coordinate)
        from_bore = position - self.start() if self.bore else self.half_width()
        return max(min(self.half_width() - abs(position), from_bore), 0.0)


def spans_of(axes: Sequence[Axis], sizes: Sequence[Quantity], bore: Quantity | None) -> list[Span]:
    return [Span(axis, size, bore if axis.curved else None) for axis, size in zip(axes, sizes, strict=True)]


def depth_of(place: Place, spans: Sequence[Span]) -> float:
    return min(span.depth(coordinate) for span, coordinate in zip(spans, place, strict=True))


def profile_terms(axes: Sequence[Axis]) -> dict[str, tuple[int, ...]]:
    """The terms of an unknown initial profile, by name: the power of each axis's coordinate. Symmetry keeps it even."""
    letters = {1: "r", 2: "rz", 3: "xyz"}[len(axes)]
    powers = product(*(range(0, _PROFILE_DEGREE + 1, 1 if axis.low else 2)[::-1] for axis in axes))
    terms = sorted((term for term in powers if 0 < sum(term) <= _PROFILE_DEGREE), key=sum)
    return {"".join(f"{letter}{n}" for letter, n in zip(letters, term, strict=True) if n): term for term in terms}


def _value(quantity: Quantity, values: Values | None) -> float:
    return (values or {}).get(quantity.name, quantity.value)  # type: ignore[return-value]
