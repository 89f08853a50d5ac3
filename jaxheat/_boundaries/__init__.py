"""The boundary conditions that `heat_transfer` can name."""

from jaxheat._boundaries.convective import Convective
from jaxheat._boundaries.insulated import Insulated
from jaxheat._boundaries.perfect import Perfect
from jaxheat._description.boundary import Boundary

BY_WORD: dict[str, Boundary] = {"perfect": Perfect(), "insulated": Insulated()}


def boundary(stated: object) -> Boundary:
    """Anything but a word is a coefficient."""
    return BY_WORD[stated] if isinstance(stated, str) else Convective()
