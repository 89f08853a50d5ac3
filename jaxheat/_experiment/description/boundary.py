"""The kinds of boundary condition, and a face that has one."""

from dataclasses import dataclass
from typing import ClassVar, NamedTuple


@dataclass(frozen=True)
class Boundary:
    """A boundary condition: flux_weight · (q − flux) = h · (T_outside − T_surface), with q the flux into the body."""

    words: ClassVar[str]  # its name in reports
    flux_weight: ClassVar[float] = 1.0  # 0 fixes the surface's temperature
    meets_outside: ClassVar[bool] = True  # whether it needs an outside temperature


class Convective(Boundary):
    """A surface in a fluid: q = h (T_outside − T_surface)."""

    words = "heat transfer coefficient"


class Perfect(Boundary):
    """A surface that is at the outside's temperature."""

    words = "perfect contact"
    flux_weight = 0.0


class Insulated(Boundary):
    """A surface that exchanges no heat with the outside. A stated flux still passes it."""

    words = "insulated"
    meets_outside = False


BY_WORD: dict[str, Boundary] = {"perfect": Perfect(), "insulated": Insulated()}


def boundary(heat_transfer: object) -> Boundary:
    """The kind that a `heat_transfer` value implies: a word names one, and a coefficient means convection."""
    return BY_WORD[heat_transfer] if isinstance(heat_transfer, str) else Convective()


class Face(NamedTuple):
    """One face in one run. Each of its terms is the key of one of the run's drives, or None if it has no such term."""

    boundary: Boundary
    transfer: str | None
    outside: str | None
    flux: str | None
