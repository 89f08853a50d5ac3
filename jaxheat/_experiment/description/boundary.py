"""The kinds of boundary condition, and a face that has one."""

from dataclasses import dataclass
from typing import ClassVar, NamedTuple


@dataclass(frozen=True)
class Boundary:
    """flux_weight · (q − flux) = h · (T_outside − T_surface), where q is the heat flux into the body."""

    words: ClassVar[str]  # for reports
    flux_weight: ClassVar[float] = 1.0  # 0 fixes the surface's temperature
    meets_outside: ClassVar[bool] = True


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


def boundary(stated: object) -> Boundary:
    """Anything but a word is a coefficient."""
    return BY_WORD[stated] if isinstance(stated, str) else Convective()


class Face(NamedTuple):
    """One face in one run. Each of its terms is the key of one of the run's drives, or None if it has no such term."""

    boundary: Boundary
    transfer: str | None
    outside: str | None
    flux: str | None
