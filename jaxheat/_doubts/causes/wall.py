"""The sample is in a container that the description leaves out, or whose wall is not as thick as stated."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from jaxheat._core import units
from jaxheat._core.quantity import Quantity
from jaxheat._description.description import Description
from jaxheat._description.geometry import faces_of
from jaxheat._description.wall import Wall
from jaxheat._doubts import changes
from jaxheat._doubts.doubt import Batch, Doubt, Fitted, Rival, Trial, Words, constant, heavy_tailed, movable

_NO_WALL, _TYPICAL = 1e-5, 0.1  # thicknesses, over the sample's half-width
# A typical plastic. Its spread reaches to glass. A metal wall is too quick to show.
_CONDUCTIVITY, _CONDUCTIVITY_SPREAD, _DENSITY, _SPECIFIC_HEAT = 0.25, 0.5, 1200.0, 1600.0
_EXPANSION, _EXPANSION_SPREAD = 3e-4, 0.5
_STATED_SPREAD = 0.4  # of the logarithm of a stated thickness


class UnstatedWall(Doubt):
    cause, about = "wall", "another wall"
    parting = "measure the container's wall"

    def __init__(self, description: Description) -> None:
        super().__init__(description)
        self._width = float(description.half_widths(description.runs[0]).min())
        self._compressed = any(run.pressure_changes for run in description.runs)

    def rivals(self) -> Iterator[Rival]:
        description = self.description
        yield from (_resized(wall) for wall in description.walls if not wall.thickness.unknown)
        in_a_fluid = all(face.outside and not face.flux for run in description.runs for face in run.faces.values())
        if in_a_fluid and not (description.walls or description.sample.bore or description.sample.shape == "brick"):
            shapes = (0.0,) * (1 + self._compressed)
            trials = [Trial(size, shapes) for size in (0.3, 0.6, 1.0, 2.0)]
            yield Rival(self._move, self._words, trials, one_sided=True, what_if=True)

    def widened(self, description: Description) -> Description:
        if description.walls:
            return description
        wall = Wall(
            movable("wall.thickness", units.LENGTH, _TYPICAL * self._width),
            movable("wall.conductivity", units.CONDUCTIVITY, _CONDUCTIVITY),
            Quantity("wall.density", units.DENSITY, _DENSITY),
            Quantity("wall.specific_heat", units.SPECIFIC_HEAT, _SPECIFIC_HEAT),
            movable("wall.expansion", units.EXPANSION, _EXPANSION) if self._compressed else None,
        )
        return replace(description, layers=dict.fromkeys(faces_of(description.sample.axes), (wall,)))

    def null(self, values: Batch) -> Batch:
        return {} if self.description.walls else self._move(values, np.array([constant(values, 0.0)] * 3))

    def _move(self, values: Batch, scores: np.ndarray) -> Batch:
        moved = {
            "wall.thickness": self._width * (_NO_WALL + _TYPICAL * heavy_tailed(scores[0])),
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


def _resized(wall: Wall) -> Rival:
    name = wall.thickness.name

    def words(moved: Fitted, before: Fitted) -> Words:
        size, stated = (changes.figures(1e3 * each) for each in (moved[name], wall.thickness.value))
        face, _, number = wall.place.partition(".layers.")
        keys = {"thickness": changes.roughly(1e3 * moved[name], "mm")}
        change = (
            changes.table(f"[[{face}.layers]]", keys, f"layer {number}") if number else changes.table("[wall]", keys)
        )
        return Words(f"a `{name}` of about {size} mm in place of {stated} mm", change)

    return Rival(lambda values, scores: {name: values[name] * np.exp(_STATED_SPREAD * scores[0])}, words)
