"""The methods that `[numerics]` can name. The first is the default."""

from jaxheat._description.solver import Solver
from jaxheat._solvers.finite_difference import FiniteDifference
from jaxheat._solvers.modal import Modal

SOLVERS: dict[str, type[Solver]] = {each.name: each for each in (Modal, FiniteDifference)}
