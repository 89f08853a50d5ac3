"""A probe is not where it is said to be."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from jaxheat._core.quantity import Quantity
from jaxheat._description.description import Description
from jaxheat._description.geometry import Depth, OnHeater, Span
from jaxheat._doubts import changes
from jaxheat._doubts.doubt import Batch, Doubt, Fitted, Rival, Trial, Words, heavy_tailed, loosened

_TYPICAL = 0.1  # of the half-width
_CENTRED = 0.05  # likewise. Nearer the centre a reading follows r², and has no slope in r
_MOST_TOGETHER = 4


class _Coordinate(NamedTuple):
    run: int
    column: int
    quantity: Quantity
    span: Span

    @property
    def centred(self) -> bool:
        offset = abs(self.span.from_centre(self.quantity))
        return not self.span.axis.low and offset < _CENTRED * self.span.half_width()


class Position(Doubt):
    cause, about = "position", "a misplaced probe"
    parting = "cut the sample open and measure where the probe's tip was"

    def __init__(self, description: Description) -> None:
        super().__init__(description)
        self._coordinates = {
            each.name: _Coordinate(number, column, each, span)
            for number, run in enumerate(description.runs)
            for column, place in run.positions.items()
            for each, span in zip(place, description.spans(run), strict=True)
            if not (each.unknown or isinstance(each, OnHeater))
        }

    def rivals(self) -> Iterator[Rival]:
        """Each coordinate alone, and a few of them together."""
        every = list(self._coordinates.values())
        for some in [[each] for each in every] + [every] * (1 < len(every) <= _MOST_TOGETHER):
            centred = len(some) == 1 and some[0].centred
            # A probe on a face can only move inwards, whichever sign that has.
            trials = [Trial(0.3)] if centred else [Trial(0.1), Trial(-0.1)]
            yield Rival(partial(_move, some), partial(self._words, some), trials, len(some), centred)

    def widened(self, description: Description) -> Description:
        def place(coordinates: Sequence[Quantity]) -> tuple[Quantity, ...]:
            return tuple(loosened(each) if each.name in self._coordinates else each for each in coordinates)

        runs = (
            replace(run, positions={n: place(each) for n, each in run.positions.items()}) for run in description.runs
        )
        return replace(description, runs=tuple(runs))

    def _words(self, some: Sequence[_Coordinate], moved: Fitted, before: Fitted) -> Words:
        description, parts = self.description, []
        for run, column, quantity, span in some:
            where = "below the top" if isinstance(quantity, Depth) else "from the centre"
            where += f" (its `{span.axis.position}`)" * (description.sample.is_finite and where != "below the top")
            found, stated = (
                changes.figures(round(1e3 * float(each), 2), 3) for each in (moved[quantity.name], quantity.value)
            )
            within = f" in run {run + 1}" * quantity.name.startswith("run.")
            parts.append(
                f'"{description.sensors[column].name}"{within} at about {found} mm {where} in place of {stated}'
            )
        change, of_runs = "", [dict[str, object]() for _ in description.runs]
        for run, column in dict.fromkeys((each.run, each.column) for each in some):
            name, place = description.sensors[column].name, description.runs[run].positions[column]
            spans = description.spans(description.runs[run])
            texts = [
                changes.roughly(round(1e3 * float(moved[each.name]), 3), "mm", 500 * _TYPICAL * span.half_width())
                for each, span in zip(place, spans, strict=True)
            ]
            keys: dict[str, object] = {"depth": texts.pop()} if isinstance(place[-1], Depth) else {}
            keys |= (
                {"height": texts.pop()}
                if len(texts) == 2 == len(place) and not place[0].name.startswith("run.")
                else {}
            )
            keys |= {"position": texts if len(texts) > 1 else texts[0]} if texts else {}
            if place[0].name.startswith("run.") and texts:
                of_runs[run][f"positions.{changes.quoted(name)}"] = keys["position"]
            else:
                change += changes.table("[[sensor]]", {"name": name} | keys)
        return Words(f"having {changes.listed(parts)}", change + changes.runs(of_runs) * any(of_runs))


def _move(some: Sequence[_Coordinate], values: Batch, scores: np.ndarray) -> Batch:
    moved = {}
    for each, size in zip(some, heavy_tailed(scores), strict=True):
        stated, span = values[each.quantity.name], each.span
        width, start = span.half_width(values), span.start(values)
        if each.centred and not isinstance(each.quantity, Depth):
            found = np.sqrt(stated**2 + (_TYPICAL * width) ** 2 * np.abs(size))
        else:
            found = stated + _TYPICAL * width * size
        low, high = (
            (0.0, width - start) if isinstance(each.quantity, Depth) else (start if span.axis.low else 0.0, width)
        )
        moved[each.quantity.name] = np.clip(found, low, high)
    return moved
