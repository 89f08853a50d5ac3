"""The sample is in a container that the description leaves out."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from jaxheat._checks.rivals import changes
from jaxheat._checks.rivals.doubt import Batch, BodyDoubt, Fitted, Rival, Words, between, movable
from jaxheat._experiment.description.description import Description
from jaxheat._experiment.description.geometry import faces_of
from jaxheat._experiment.description.material_kind import material_kind
from jaxheat._experiment.description.wall import Wall
from jaxheat._runtime import units
from jaxheat._runtime.quantity import Quantity

_NO_WALL, _TYPICAL, _THICKEST = 1e-5, 0.07, 0.5  # thicknesses, over the sample's half-width
# A typical plastic. Its spread reaches to glass. A metal wall is too quick to show.
_CONDUCTIVITY, _CONDUCTIVITY_SPREAD, _DENSITY, _SPECIFIC_HEAT = 0.25, 0.5, 1200.0, 1600.0
_EXPANSION, _EXPANSION_SPREAD = 3e-4, 0.5
_THICKEST_METRES, _STARTS = 0.012, (-1.5, 0.0, 1.0, 2.0)


class UnstatedWall(BodyDoubt):
    cause, about = "wall", "a container"
    parting, what_if = "measure the container's wall", True

    def __init__(self, description: Description) -> None:
        super().__init__(description)
        self._width = min(float(description.half_widths(description.runs[0]).min()), _THICKEST_METRES / _THICKEST)
        self._compressed = any(run.pressure_changes for run in description.runs)
        in_a_fluid = all(face.outside and not face.flux for run in description.runs for face in run.faces.values())
        self._is_bare = in_a_fluid and not description.walls and not material_kind(description).rigid

    def rivals(self) -> Iterator[Rival]:
        if self._is_bare and not self.obstacle():
            yield Rival(self._move, self._words, [(each, 0.0, 0.0)[: 2 + self._compressed] for each in _STARTS])

    def obstacle(self) -> str:
        sample = self.description.sample
        unsuited = self._is_bare and (sample.bore or sample.shape == "brick")
        return f"that is not tried around a {sample.body}" if unsuited else ""

    def body(self) -> Description:
        description = self.description
        wall = Wall(
            movable("wall.thickness", units.LENGTH, _TYPICAL * self._width),
            movable("wall.conductivity", units.CONDUCTIVITY, _CONDUCTIVITY),
            Quantity("wall.density", units.DENSITY, _DENSITY),
            Quantity("wall.specific_heat", units.SPECIFIC_HEAT, _SPECIFIC_HEAT),
            movable("wall.expansion", units.EXPANSION, _EXPANSION) if self._compressed else None,
        )
        return replace(description, layers=dict.fromkeys(faces_of(description.sample.axes), (wall,)))

    def null(self, values: Batch) -> Batch:
        return self._move(values, np.array([[-np.inf], [0.0], [0.0]]))

    def _move(self, values: Batch, scores: np.ndarray) -> Batch:
        moved = {
            "wall.thickness": self._width * between(_NO_WALL, _TYPICAL, _THICKEST, scores[0]),
            "wall.conductivity": _CONDUCTIVITY * np.exp(_CONDUCTIVITY_SPREAD * scores[1]),
        }
        return moved | (
            {"wall.expansion": _EXPANSION * np.exp(_EXPANSION_SPREAD * scores[2])} if self._compressed else {}
        )

    def _words(self, moved: Fitted, before: Fitted) -> Words:
        keys = {
            "thickness": changes.roughly(1e3 * moved["wall.thickness"], "mm"),
            "conductivity": changes.roughly(moved["wall.conductivity"], "W/(m K)"),
            "density": f"{_DENSITY:g} kg/m3",
            "specific_heat": f"{_SPECIFIC_HEAT:g} J/(kg K)",
        }
        keys |= {"expansion": changes.roughly(moved["wall.expansion"], "1/K")} if self._compressed else {}
        return Words(
            f"a wall of about {changes.figures(1e3 * moved['wall.thickness'])} mm of plastic",
            changes.table("[wall]", keys, "a typical plastic: state your container's own values")
            + changes.freed_prior(self.description),
        )
