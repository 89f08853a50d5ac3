"""k changes with the temperature, or does so otherwise than stated."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from jaxheat._core import units
from jaxheat._description.description import Description
from jaxheat._description.ranges import seen_temperatures
from jaxheat._description.temperature_law import Slope
from jaxheat._doubts import changes
from jaxheat._doubts.doubt import Batch, Doubt, Fitted, Rival, Words, constant, movable
from jaxheat._spec import rules

_SLOPE, _CURVATURE = "temperature_slope", "temperature_slope.curvature"


class Temperature(Doubt):
    cause, about = "temperature", "a change of k with temperature"
    parting = "repeat the run over half the temperature span"

    def rivals(self) -> Iterator[Rival]:
        conductivity = self.description.conductivity
        inferred = conductivity.slope and any(each.unknown for each in conductivity.slope.quantities)
        if not inferred and conductivity.temperatures is None:
            yield Rival(_move, self._words, sizes=2)

    def widened(self, description: Description) -> Description:
        slope = Slope(movable(_SLOPE, units.TEMPERATURE_SLOPE), None, movable(_CURVATURE, units.CURVATURE))
        return replace(description, conductivity=replace(description.conductivity, slope=slope))

    def null(self, values: Batch) -> Batch:
        return {name: constant(values, 0.0) for name in (_SLOPE, _CURVATURE) if name not in values}

    def _words(self, moved: Fitted, before: Fitted) -> Words:
        reference = self.description.conductivity.at_temperature
        slope = moved[_SLOPE] + moved[_CURVATURE] * (sum(seen_temperatures(self.description)) - 2 * reference)
        return Words(
            f"a k that {'rises' if slope > 0 else 'falls'} by about {changes.figures(100 * abs(slope))} % per kelvin",
            changes.table("[conductivity]", {_SLOPE: "unknown"}),
        )


def _move(values: Batch, scores: np.ndarray) -> Batch:
    """Under the priors that `"unknown"` stands for."""
    return {
        _SLOPE: values[_SLOPE] + rules.TEMPERATURE_SLOPE.scale * scores[0],
        _CURVATURE: values[_CURVATURE] + rules.SLOPE_CURVATURE.scale * scores[1],
    }
