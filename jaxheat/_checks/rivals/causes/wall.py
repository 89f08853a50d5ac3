"""The sample is in a container that the description leaves out."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from jaxheat._checks.rivals import changes
from jaxheat._checks.rivals.family import (
    BatchValues,
    OtherBodyFamily,
    PointValues,
    Rival,
    RivalText,
    bounded_lognormal,
    solver_input,
)
from jaxheat._experiment.description.description import Description
from jaxheat._experiment.description.geometry import faces_of
from jaxheat._experiment.description.material_kind import material_kind
from jaxheat._experiment.description.wall import Wall
from jaxheat._runtime import units
from jaxheat._runtime.quantity import Quantity

# The prior on the thickness, over the sample's half-width.
_NO_WALL = 1e-5
_TYPICAL = 0.07
_THICKEST = 0.5
_THICKEST_METRES = 0.012  # however large the sample
_THICKNESS_STARTS = (-1.5, 0.0, 1.0, 2.0)  # scores

# A typical plastic. Its spread reaches to glass. A metal wall is too quick to show.
_CONDUCTIVITY = 0.25  # W/(m K)
_CONDUCTIVITY_SPREAD = 0.5  # the sd of its logarithm
_DENSITY = 1200.0  # kg/m³
_SPECIFIC_HEAT = 1600.0  # J/(kg K)
_EXPANSION = 3e-4  # 1/K
_EXPANSION_SPREAD = 0.5  # the sd of its logarithm


class UnstatedWall(OtherBodyFamily):
    cause = "wall"
    about = "a container"
    deciding_measurement = "measure the container's wall"
    what_if = True

    def __init__(self, description: Description) -> None:
        super().__init__(description)
        self._width = min(float(description.half_widths(description.runs[0]).min()), _THICKEST_METRES / _THICKEST)
        self._compressed = any(run.pressure_changes for run in description.runs)
        in_a_fluid = all(face.outside and not face.flux for run in description.runs for face in run.faces.values())
        self._is_bare = in_a_fluid and not description.walls and not material_kind(description).rigid

    def rivals(self) -> Iterator[Rival]:
        if self._is_bare and not self.obstacle():
            others = (0.0, 0.0) if self._compressed else (0.0,)  # the scores of its conductivity and any expansion
            yield Rival(self._move, self._describe, [(thickness, *others) for thickness in _THICKNESS_STARTS])

    def obstacle(self) -> str:
        sample = self.description.sample
        unsuited = self._is_bare and (sample.bore or sample.shape == "brick")
        return f"that is not tried around a {sample.body}" if unsuited else ""

    def body(self) -> Description:
        description = self.description
        wall = Wall(
            solver_input("wall.thickness", units.LENGTH, _TYPICAL * self._width),
            solver_input("wall.conductivity", units.CONDUCTIVITY, _CONDUCTIVITY),
            Quantity("wall.density", units.DENSITY, _DENSITY),
            Quantity("wall.specific_heat", units.SPECIFIC_HEAT, _SPECIFIC_HEAT),
            solver_input("wall.expansion", units.EXPANSION, _EXPANSION) if self._compressed else None,
        )
        return replace(description, layers=dict.fromkeys(faces_of(description.sample.axes), (wall,)))

    def null_values(self, values: BatchValues) -> BatchValues:
        return self._move(values, np.array([[-np.inf], [0.0], [0.0]]))

    def _move(self, values: BatchValues, scores: np.ndarray) -> BatchValues:
        moved = {
            "wall.thickness": self._width * bounded_lognormal(_NO_WALL, _TYPICAL, _THICKEST, scores[0]),
            "wall.conductivity": _CONDUCTIVITY * np.exp(_CONDUCTIVITY_SPREAD * scores[1]),
        }
        if self._compressed:
            moved["wall.expansion"] = _EXPANSION * np.exp(_EXPANSION_SPREAD * scores[2])
        return moved

    def _describe(self, moved: PointValues) -> RivalText:
        keys = {
            "thickness": changes.with_wide_sd(1e3 * moved["wall.thickness"], "mm"),
            "conductivity": changes.with_wide_sd(moved["wall.conductivity"], "W/(m K)"),
            "density": f"{_DENSITY:g} kg/m3",
            "specific_heat": f"{_SPECIFIC_HEAT:g} J/(kg K)",
        }
        if self._compressed:
            keys["expansion"] = changes.with_wide_sd(moved["wall.expansion"], "1/K")
        return RivalText(
            f"a wall of about {changes.figures(1e3 * moved['wall.thickness'])} mm of plastic",
            changes.table("[wall]", keys, "a typical plastic: state your container's own values")
            + changes.smooth_prior(self.description),
        )
