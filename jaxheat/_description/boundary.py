"""What a kind of boundary condition must give, and a face that has one. The kinds are in `_boundaries`."""

from dataclasses import dataclass
from typing import ClassVar, NamedTuple


@dataclass(frozen=True)
class Boundary:
    """flux_weight · (q − flux) = h · (T_outside − T_surface), where q is the heat flux into the body."""

    words: ClassVar[str]  # for reports
    flux_weight: ClassVar[float] = 1.0  # 0 fixes the surface's temperature
    meets_outside: ClassVar[bool] = True


class Face(NamedTuple):
    """One face in one run. Each of its terms is the key of one of the run's drives, or None if it has no such term."""

    boundary: Boundary
    transfer: str | None
    outside: str | None
    flux: str | None
