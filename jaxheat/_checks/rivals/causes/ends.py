"""Heat also passes the ends of a cylinder that is described as endless, or the rim of a slab."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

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
from jaxheat._experiment.description.geometry import axes_of
from jaxheat._experiment.description.run import Run
from jaxheat._runtime.quantity import Quantity
from jaxheat._runtime.units import LENGTH

# The prior on the aspect ratio, which is the stated width over the one left out.
_LEAST_ASPECT = 0.25  # the middle does not feel the ends
_TYPICAL_ASPECT = 0.5
_MOST_ASPECT = 2.5
_STARTS = ((-1.0,), (0.0,), (1.0,), (2.0,))  # its scores
_MIDDLE = Quantity("middle", LENGTH, 0.0)


class HeatThroughEnds(OtherBodyFamily):
    cause = "ends"
    about = "heat through the ends"
    deciding_measurement = "measure the sample's length"
    what_if = True

    def __init__(self, description: Description) -> None:
        super().__init__(description)
        self._is_slab = description.sample.shape == "slab"
        self._is_endless = description.sample.shape in ("cylinder", "slab") and not description.sample.is_finite
        self._key = "radius" if self._is_slab else "length"

    def rivals(self) -> Iterator[Rival]:
        if self._is_endless and not self.obstacle():
            yield Rival(self._move, self._describe, _STARTS)

    def obstacle(self) -> str:
        runs = self.description.runs
        if not self._is_endless:
            return ""
        if self.description.sample.bore or any(len(run.faces) > 1 or run.fluxes or not run.outsides for run in runs):
            return "the faces are not all in one fluid, and nothing says what the ends meet"
        if any(run.initial_profile for run in runs):
            return "the initial profile would be unknown towards the ends too"
        return ""

    def body(self) -> Description:
        def finite(run: Run) -> Run:
            (stated_size,), (face,) = run.sizes, run.faces.values()
            added = solver_input(self._key, LENGTH, self._equal_size(stated_size.value) / _TYPICAL_ASPECT)
            order = -1 if self._is_slab else 1  # a finite cylinder's radius comes first
            return replace(
                run,
                sizes=(stated_size, added)[::order],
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

    def null_values(self, values: BatchValues) -> BatchValues:
        return self._move(values, np.full((1, 1), -np.inf))

    def _equal_size(self, stated_size: Any) -> Any:
        """The radius or length that is left out, at an aspect ratio of 1."""
        return stated_size / 2 if self._is_slab else 2 * stated_size

    def _move(self, values: BatchValues, scores: np.ndarray) -> BatchValues:
        stated_size = values[self.description.runs[0].sizes[0].name]
        return {
            self._key: self._equal_size(stated_size)
            / bounded_lognormal(_LEAST_ASPECT, _TYPICAL_ASPECT, _MOST_ASPECT, scores[0])
        }

    def _describe(self, moved: PointValues) -> RivalText:
        size, run = 1e3 * moved[self._key], self.description.runs[0]
        if not self._is_slab:
            change = changes.table(
                "[sample]", {"length": changes.with_wide_sd(size, "mm")}, "state the measured length"
            )
            change += changes.smooth_prior(self.description)
            return RivalText(f"heat through the ends of a cylinder about {changes.figures(size)} mm long", change)
        thickness = f"{changes.figures(1e3 * moved[run.sizes[0].name], 4)} mm"
        keys = {"shape": "cylinder", "radius": changes.with_wide_sd(size, "mm"), "length": thickness}
        change = changes.table("[sample]", keys, "a disc, whose length replaces `thickness`")
        for column, (place,) in run.positions.items():
            height = f"{changes.figures(1e3 * moved[place.name], 3)} mm"
            keys = {"name": self.description.sensors[column].name, "position": "0 mm", "height": height}
            change += changes.table("[[sensor]]", keys)
        return RivalText(f"heat through the rim of a slab about {changes.figures(2 * size)} mm across", change)
