"""Heat also passes the ends of a cylinder that is described as endless, or the rim of a slab."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from jaxheat._checks.rivals import changes
from jaxheat._checks.rivals.doubt import Batch, BodyDoubt, Fitted, Rival, Words, between, movable
from jaxheat._experiment.description.description import Description, Run
from jaxheat._experiment.description.geometry import axes_of
from jaxheat._runtime.quantity import Quantity
from jaxheat._runtime.units import LENGTH

# Squatness is the stated width over the one left out. At the least, the middle does not feel the ends.
_LEAST, _TYPICAL, _MOST = 0.25, 0.5, 2.5
_STARTS = ((-1.0,), (0.0,), (1.0,), (2.0,))
_MIDDLE = Quantity("middle", LENGTH, 0.0)


class Ends(BodyDoubt):
    cause, about = "ends", "heat through the ends"
    parting, what_if = "measure the sample's length", True

    def __init__(self, description: Description) -> None:
        super().__init__(description)
        self._slab = description.sample.shape == "slab"
        self._is_endless = description.sample.shape in ("cylinder", "slab") and not description.sample.is_finite
        self._key = "radius" if self._slab else "length"

    def rivals(self) -> Iterator[Rival]:
        if self._is_endless and not self.obstacle():
            yield Rival(self._move, self._words, _STARTS)

    def obstacle(self) -> str:
        runs = self.description.runs
        if not self._is_endless:
            return ""
        if self.description.sample.bore or any(len(run.faces) > 1 or run.fluxes or not run.outsides for run in runs):
            return "the faces are not all in one fluid, and nothing says what the ends meet"
        return "the initial profile would be unknown towards the ends too" * any(run.initial_profile for run in runs)

    def body(self) -> Description:
        def finite(run: Run) -> Run:
            (stated,), (face,) = run.sizes, run.faces.values()
            added, order = movable(self._key, LENGTH, self._across(stated.value) / _TYPICAL), -1 if self._slab else 1
            return replace(
                run,
                sizes=(stated, added)[::order],
                faces={"side": face, "top": face},
                positions={column: (*place, _MIDDLE)[::order] for column, place in run.positions.items()},
            )

        description = self.description
        layers = next(iter(description.layers.values()), ())
        return replace(
            description,
            sample=replace(description.sample, shape="cylinder", axes=axes_of("cylinder", has_length=True)),
            runs=tuple(map(finite, description.runs)),
            layers={"side": layers, "top": layers} if layers else {},
        )

    def null(self, values: Batch) -> Batch:
        return self._move(values, np.full((1, 1), -np.inf))

    def _across(self, stated: Any) -> Any:
        """The size that is left out, at a squatness of 1."""
        return stated / 2 if self._slab else 2 * stated

    def _move(self, values: Batch, scores: np.ndarray) -> Batch:
        stated = values[self.description.runs[0].sizes[0].name]
        return {self._key: self._across(stated) / between(_LEAST, _TYPICAL, _MOST, scores[0])}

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
