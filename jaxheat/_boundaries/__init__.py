"""The boundary conditions that `heat_transfer` can name."""

from jaxheat._boundaries.convective import Convective
from jaxheat._boundaries.perfect import Perfect
from jaxheat._core.quantity import Quantity
from jaxheat._description.boundary import Boundary

BY_WORD: dict[str, Boundary] = {"perfect": Perfect()}


def boundary(stated: str | Quantity) -> Boundary:
    return BY_WORD[stated] if isinstance(stated, str) else Convective(stated)
