"""A surface that is at the outside's temperature."""

from jaxheat._description.boundary import Boundary


class Perfect(Boundary):
    words = "perfect contact"
    flux_weight = 0.0
