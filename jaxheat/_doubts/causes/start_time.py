"""The run did not begin at the log's first row, or at its stated `start`."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from jaxheat._core.quantity import Quantity
from jaxheat._core.scalar_priors import Normal
from jaxheat._core.units import TIME
from jaxheat._description.description import Description, Run
from jaxheat._doubts import changes
from jaxheat._doubts.doubt import Batch, Doubt, Fitted, Rival, Trial, Words, constant, heavy_tailed

_TYPICAL, _ROOM = 0.02, 0.05  # of the run; the solver goes on for three times the second beyond its end


class StartTime(Doubt):
    cause, about = "start_time", "another start"
    parting = "log the moment at which the sample goes in"

    def __init__(self, description: Description) -> None:
        super().__init__(description)
        self._runs = {_name(number): run for number, run in enumerate(description.runs) if _may_move(run)}

    def rivals(self) -> Iterator[Rival]:
        if self._runs and self.description.entries.times is None:
            yield Rival(self._move, self._words, [Trial(0.2), Trial(1.2)], len(self._runs))

    def widened(self, description: Description) -> Description:
        def moving(name: str, run: Run) -> Run:
            stated = run.start.value if run.start else 0.0
            return run.starting(Quantity(name, TIME, stated, prior=Normal(stated, _ROOM * run.duration)))

        runs = (moving(_name(n), run) if _name(n) in self._runs else run for n, run in enumerate(description.runs))
        return replace(description, runs=tuple(runs))

    def null(self, values: Batch) -> Batch:
        return {name: constant(values, 0.0) for name in self._runs if name not in values}

    def _move(self, values: Batch, scores: np.ndarray) -> Batch:
        pairs = zip(self._runs.items(), heavy_tailed(scores), strict=True)
        return {name: values[name] + _TYPICAL * run.duration * size for (name, run), size in pairs}

    def _words(self, moved: Fitted, before: Fitted) -> Words:
        keys, parts, several = list[dict[str, str]](), [], len(self.description.runs) > 1
        for number in range(len(self.description.runs)):
            if (name := _name(number)) not in self._runs:
                keys.append({})
                continue
            start, least = round(float(moved[name]), 2), _TYPICAL * self._runs[name].duration / 4
            keys.append({"start": changes.roughly(start, "s", max(0.3 * abs(start), least))})
            when = f"{changes.figures(abs(start))} s {'after' if start > 0 else 'before'}"
            parts.append(f"{when} the first row of run {number + 1}" if several else f"{when} the log's first row")
        return Words(f"a start about {changes.listed(parts)}", changes.runs(keys))


def _name(number: int) -> str:
    return f"run.{number + 1}.start"


def _may_move(run: Run) -> bool:
    """A logged pressure or flux shows when things began, and an unknown profile makes it not matter."""
    logged = any(each.logged for each in (run.pressure, *run.fluxes.values()))
    return not (logged or run.initial_profile or (run.start and run.start.unknown))
