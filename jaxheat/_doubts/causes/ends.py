"""Heat also passes the ends of a cylinder that is described as endless, or the rim of a slab."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from jaxheat._core.quantity import Quantity
from jaxheat._core.units import LENGTH
from jaxheat._description.description import Description, Run
from jaxheat._description.geometry import axes_of
from jaxheat._doubts import changes
from jaxheat._doubts.doubt import Batch, Doubt, Fitted, Rival, Trial, Words, heavy_tailed, movable

# Squatness is the stated width over the one left out. At the least, the middle does not feel the ends.
_LEAST, _TYPICAL = 0.25, 0.5
_TRIED = (1 / 3, 1 / 2, 2 / 3, 1.0, 1.5, 2.3)
_MIDDLE = Quantity("middle", LENGTH, 0.0)


class Ends(Doubt):
    cause, about = "ends", "heat through the ends"
    parting = "measure the sample's length"

    def __init__(self, description: Description) -> None:
        super().__init__(description)
        self._slab = description.sample.shape == "slab"
        self._key = "radius" if self._slab else "length"

    def rivals(self) -> Iterator[Rival]:
        description, sample = self.description, self.description.sample
        alike = all(len(run.faces) == 1 and run.outsides and not run.fluxes for run in description.runs)
        alike &= not any(run.initial_profile for run in description.runs)
        if sample.shape in ("cylinder", "slab") and not (sample.is_finite or sample.bore) and alike:
            trials = [Trial(float(np.arcsinh((each - _LEAST) / _TYPICAL))) for each in _TRIED]
            yield Rival(self._move, self._words, trials, one_sided=True, what_if=True)

    def widened(self, description: Description) -> Description:
        def finite(run: Run) -> Run:
            (stated,), (face,) = run.sizes, run.faces.values()
            added, order = movable(self._key, LENGTH, self._across(stated.value) / _TYPICAL), -1 if self._slab else 1
            return replace(
                run,
                sizes=(stated, added)[::order],
                faces={"side": face, "top": face},
                positions={column: (*place, _MIDDLE)[::order] for column, place in run.positions.items()},
            )

        layers = next(iter(description.layers.values()), ())
        return replace(
            description,
            sample=replace(description.sample, shape="cylinder", axes=axes_of("cylinder", has_length=True)),
            runs=tuple(map(finite, description.runs)),
            layers={"side": layers, "top": layers} if layers else {},
        )

    def null(self, values: Batch) -> Batch:
        return self._move(values, np.zeros((1, 1)))

    def _across(self, stated: Any) -> Any:
        """The size that is left out, at a squatness of 1."""
        return stated / 2 if self._slab else 2 * stated

    def _move(self, values: Batch, scores: np.ndarray) -> Batch:
        stated = values[self.description.runs[0].sizes[0].name]
        return {self._key: self._across(stated) / (_LEAST + _TYPICAL * heavy_tailed(scores[0]))}

    def _words(self, moved: Fitted, before: Fitted) -> Words:
        size, run = 1e3 * moved[self._key], self.description.runs[0]
        if not self._slab:
            change = changes.table("[sample]", {"length": changes.roughly(size, "mm")}, "state the measured length")
            change += changes.freed_prior(self.description)
            return Words(f"heat through the ends of a cylinder about {changes.figures(size)} mm long", change)
        thickness = f"{changes.figures(1e3 * moved[run.sizes[0].name], 4)} mm"
        keys = {"shape": "cylinder", "radius": changes.roughly(size, "mm"), "length": thickness}
        change = changes.table("[sample]", keys, "a disc, whose length replaces `thickness`")
        for column, (place,) in run.positions.items():
            height = f"{changes.figures(1e3 * moved[place.name], 3)} mm"
            keys = {"name": self.description.sensors[column].name, "position": "0 mm", "height": height}
            change += changes.table("[[sensor]]", keys)
        return Words(f"heat through the rim of a slab about {changes.figures(2 * size)} mm across", change)
