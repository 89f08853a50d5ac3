"""The paper's method: central differences on evenly spaced points, along one axis."""

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING

from jaxheat._experiment.description.description import Description, Solver
from jaxheat._experiment.description.run import Run
from jaxheat._experiment.solvers.modal import Modal, wall_modes

if TYPE_CHECKING:
    from jaxheat._heat.space import Space


class FiniteDifference(Solver):
    """The size is the number of points. A wall still has modes."""

    name, words, size_key = "finite-difference", "finite differences", "points"

    def unsupported_feature(self, description: Description) -> str:
        return (
            f"a {description.sample.body}" if description.sample.is_finite else Modal().unsupported_feature(description)
        )

    def space(self, description: Description, run: Run, size: int, padded: int, conductivity: float) -> "Space":
        from jaxheat._heat.finite_difference import points
        from jaxheat._heat.separable import separable

        sample, modes = description.sample, math.isqrt(4 * size)
        curved = sample.axes[0].curved
        return separable([points(curved, size)], [curved], sample.shrinking, wall_modes(description, modes, modes))

    def sizes(self, axes: int, many_probes: bool = False) -> Sequence[int]:
        return (27, 52, 102, 202, 402, 802, 1602)

    def rough_size(self, axes: int) -> int:
        return 52

    def finer(self, size: int) -> tuple[int, float]:
        """The error goes as the square of the spacing."""
        return 2 * size - 2, 4 / 3
