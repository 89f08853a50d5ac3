"""The methods that `[numerics]` can name, the fastest first.

Each says which experiments it can solve, which resolutions to try, and how to build its space in `jaxheat._heat`.

    modal               Galerkin modes, for a body whose faces are all alike
    elements            cubic spectral elements on a graded mesh, for any body
    finite_difference   the paper's evenly spaced points, along one axis
"""

from jaxheat._experiment.description.description import Description, Solver
from jaxheat._experiment.solvers.elements import SpectralElements
from jaxheat._experiment.solvers.finite_difference import FiniteDifference
from jaxheat._experiment.solvers.modal import Modal

SOLVERS: dict[str, type[Solver]] = {solver.name: solver for solver in (Modal, SpectralElements, FiniteDifference)}


def fastest_solver(description: Description) -> type[Solver]:
    return next(solver for solver in SOLVERS.values() if not solver().unsupported_feature(description))
