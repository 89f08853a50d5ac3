"""A surface that exchanges no heat with the outside. A stated flux still passes it."""

from jaxheat._description.boundary import Boundary


class Insulated(Boundary):
    words = "insulated"
    meets_outside = False
