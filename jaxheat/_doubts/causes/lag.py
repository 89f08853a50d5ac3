"""The probes respond more slowly than stated."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from jaxheat._core.units import TIME
from jaxheat._description.description import Description, Sensor
from jaxheat._doubts import changes
from jaxheat._doubts.doubt import Batch, Doubt, Fitted, Rival, Trial, Words, constant, heavy_tailed, movable

_TYPICAL_SHARE, _TYPICAL_SECONDS = 0.02, 10.0  # of the shortest run, but no more than a thick sheath's
_MOST_APART = 6


class Lag(Doubt):
    cause, about = "lag", "slower probes"
    parting = "plunge the bare probe into the bath and time its response"

    def __init__(self, description: Description) -> None:
        super().__init__(description)
        used = {column for run in description.runs for column in run.positions}
        sensors = (each for column, each in enumerate(description.sensors) if column in used)
        self._sensors = [each for each in sensors if not (each.lag and each.lag.unknown)]
        self._typical = min(_TYPICAL_SHARE * min(run.duration for run in description.runs), _TYPICAL_SECONDS)

    def rivals(self) -> Iterator[Rival]:
        """One lag for all the probes, and one for each."""
        count = len(self._sensors)
        for sizes in [1] * bool(count) + [count] * (1 < count <= _MOST_APART):
            yield Rival(self._move, partial(_words, self._sensors), [Trial(0.3), Trial(1.5)], sizes, one_sided=True)

    def widened(self, description: Description) -> Description:
        sensors = (replace(s, lag=movable(_name(s), TIME)) if s in self._sensors else s for s in description.sensors)
        return replace(description, sensors=tuple(sensors))

    def null(self, values: Batch) -> Batch:
        return {_name(each): constant(values, 0.0) for each in self._sensors if not each.lag}

    def _move(self, values: Batch, scores: np.ndarray) -> Batch:
        added = np.broadcast_to(self._typical * heavy_tailed(scores), (len(self._sensors), scores.shape[1]))
        return {_name(each): values[_name(each)] + more for each, more in zip(self._sensors, added, strict=True)}


def _name(sensor: Sensor) -> str:
    return f"sensor.{sensor.name}.lag"


def _words(sensors: Sequence[Sensor], moved: Fitted, before: Fitted) -> Words:
    lags = {each.name: max(round(float(moved[_name(each)]), 3), 0.001) for each in sensors}
    change = "".join(
        changes.table("[[sensor]]", {"name": n, "lag": changes.roughly(lag, "s")}) for n, lag in lags.items()
    )
    if len(distinct := set(lags.values())) == 1:
        return Words(f"a probe lag of about {changes.figures(distinct.pop())} s", change)
    parts = [f'{changes.figures(lag)} s for "{name}"' for name, lag in lags.items()]
    return Words(f"a probe lag of about {changes.listed(parts)}", change)
