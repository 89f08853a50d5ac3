"""A surface in a fluid: q = h (T_outside − T_surface)."""

from jaxheat._description.boundary import Boundary


class Convective(Boundary):
    words = "heat transfer coefficient"
