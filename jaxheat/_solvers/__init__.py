"""The methods that `[numerics]` can name, the fastest first."""

from jaxheat._description.description import Description
from jaxheat._description.solver import Solver
from jaxheat._solvers.elements import SpectralElements
from jaxheat._solvers.finite_difference import FiniteDifference
from jaxheat._solvers.modal import Modal

SOLVERS: dict[str, type[Solver]] = {each.name: each for each in (Modal, SpectralElements, FiniteDifference)}


def fastest_solver(description: Description) -> type[Solver]:
    return next(each for each in SOLVERS.values() if not each().lacks(description))
