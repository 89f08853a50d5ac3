"""Galerkin modes along each axis: the fast method, for a body whose faces are all alike."""

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from jaxheat._experiment.description.description import Description, Solver
from jaxheat._experiment.description.run import Run
from jaxheat._runtime.padding import padded_size

if TYPE_CHECKING:
    from jaxheat._heat.space import Space
    from jaxheat._heat.wall_modes import WallBasis

_SIZES = (6, 8, 10, 12, 14, 16, 20, 24, 28, 32, 40, 48, 64, 80, 96, 128)
# By the number of axes, since the cost goes as the size to that power.
_ROUGH = {1: 16, 2: 12, 3: 10}
_MOST = {1: 128, 2: 128, 3: 48}
_MOST_WITH_MANY_PROBES = {1: 128, 2: 48, 3: 24}
_PLANNING_SIZES = {1: (12, 16, 24, 32, 48, 64, 96), 2: (12, 16, 24, 32, 48), 3: (10, 14, 20, 28)}
_TRIAL_SIZES = {1: (32, 64, 192), 2: (26, 54, 106, 170), 3: (18, 26, 42, 64)}  # padded to these, to compile seldom
_AFFORDABLE_KELVIN = {1: 0.0, 2: 1e-3, 3: None}

_LEAST_PADDED, _PADDED_IF_CHEAP = 12, 16  # modes in a fit, so that most fits share one compiled solver
_LEAST_TRIAL_STEPS = 1024  # padding steps are skipped, so they cost little
_MODES_PER_ROOT = 2.5  # of the half-width over the boundary layer's thickness
_THICKEST = 3.0  # radii: the range of a curved wall's modes
_FOOD_DIFFUSIVITY = 1.4e-7  # m²/s
_FEWEST_MODES = 3  # in a short axis or a thin wall
_LEAST_SHARE = 0.25  # of the size, for a short axis or a thin wall


class Modal(Solver):
    """The size is the number of modes in the axis or wall that needs most."""

    name, words, size_key = "modal", "the modal method", "modes"

    def unsupported_feature(self, description: Description) -> str:
        sample, walls = description.sample, description.walls
        faces_by_run = [run.faces.values() for run in description.runs]
        thick = sample.axes[0].curved and any(
            wall.thickness.value > _THICKEST * run.sizes[0].value for wall in walls for run in description.runs
        )
        features = {
            "a heater": description.heater,
            f"a {sample.body}": sample.bore,
            "unlike faces": any(axis.low for axis in sample.axes) or any(len(set(faces)) > 1 for faces in faces_by_run),
            "an insulated face or a flux": any(
                face.flux or not face.outside for faces in faces_by_run for face in faces
            ),
            f"a wall around a {sample.body}": walls and sample.is_finite,
            "several layers": len(walls) > 1,
            f"a wall more than {_THICKEST:g} times as thick as the radius": thick,
            "a table over temperature": sample.over_temperature,
        }
        return next((words for words, present in features.items() if present), "")

    def space(self, description: Description, run: Run, size: int, padded: int, conductivity: float) -> "Space":
        from jaxheat._heat.modal import modes
        from jaxheat._heat.separable import separable

        sample = description.sample
        axes = [
            modes(axis.curved, _mode_count(size, share)).padded(_mode_count(padded, share))
            for axis, share in zip(sample.axes, _shares(description), strict=False)
        ]
        curved = [axis.curved for axis in sample.axes]
        return separable(axes, curved, sample.shrinking, wall_modes(description, size, padded))

    def sizes(self, axes: int, many_probes: bool = False) -> Sequence[int]:
        return [size for size in _SIZES if size <= (_MOST_WITH_MANY_PROBES if many_probes else _MOST)[axes]]

    def rough_size(self, axes: int) -> int:
        return _ROUGH[axes]

    def planning_size(self, axes: int, thinness: float) -> int:
        choices = _PLANNING_SIZES[axes]
        return next((size for size in choices if size >= _MODES_PER_ROOT * math.sqrt(thinness)), choices[-1])

    def finer(self, size: int) -> tuple[int, float]:
        """Modes converge far faster than any power."""
        return size + max(size // 3, 4), 1.1

    def padded(self, description: Description, size: int) -> int:
        """Padding modes cost time, so pad less when solving is expensive, or when k at the start is known."""
        if self.size or description.sample.is_finite:
            return size
        cheap = description.sample.is_constant and description.conductivity.atmospheric.inferred
        return max(padded_size(size), _PADDED_IF_CHEAP if cheap else _LEAST_PADDED)

    def padded_trial(self, axes: int, size: int, steps: int) -> tuple[int, int]:
        padded_steps = _LEAST_TRIAL_STEPS
        while padded_steps < steps:
            padded_steps *= 4
        return next((padded for padded in _TRIAL_SIZES[axes] if padded >= size), size), padded_steps

    def affordable_error(self, axes: int) -> float | None:
        return _AFFORDABLE_KELVIN[axes]


def wall_modes(description: Description, size: int, padded: int) -> "WallBasis | None":
    from jaxheat._heat.wall_modes import layer

    if not description.walls:
        return None
    share = _shares(description)[-1]
    return layer(description.sample.axes[0].curved, _mode_count(size, share)).padded(_mode_count(padded, share))


def _shares(description: Description) -> np.ndarray:
    """√(length / longest length), in eighths: the share of the size for each axis, and then for a wall.

    The modes that resolve a given boundary layer go as the root of the length. A wall counts as the thickness of
    food that has the same diffusion time.
    """
    lengths = np.mean([description.half_widths(run) for run in description.runs], axis=0)
    for wall in description.walls:
        # Doubled, since a wall has two boundary layers and no symmetry.
        food_thickness = wall.thickness.value * math.sqrt(
            _FOOD_DIFFUSIVITY * wall.heat_capacity / wall.conductivity.value
        )
        lengths = np.append(lengths, 2 * food_thickness)
    return np.maximum(np.round(8 * np.sqrt(lengths / lengths.max())) / 8, _LEAST_SHARE)


def _mode_count(size: int, share: float) -> int:
    return max(math.ceil(size * share), min(size, _FEWEST_MODES))
