"""The methods that `[numerics]` can name, the fastest first."""

from jaxheat._experiment.description.description import Description
from jaxheat._experiment.description.solver import Solver
from jaxheat._experiment.solvers.elements import SpectralElements
from jaxheat._experiment.solvers.finite_difference import FiniteDifference
from jaxheat._experiment.solvers.modal import Modal

SOLVERS: dict[str, type[Solver]] = {each.name: each for each in (Modal, SpectralElements, FiniteDifference)}


def fastest_solver(description: Description) -> type[Solver]:
    return next(each for each in SOLVERS.values() if not each().lacks(description))
