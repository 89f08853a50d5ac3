"""A value is far outside its tolerance.

Several tolerances together can soak up one gross slip, with none of them far out. So each is tried with long tails.
"""

import re
from collections.abc import Iterator, Sequence
from functools import partial

import numpy as np

from jaxheat._checks.rivals import changes
from jaxheat._checks.rivals.doubt import Batch, Doubt, Fitted, Rival, Words, heavy_tailed
from jaxheat._experiment.description.description import Description
from jaxheat._results.overruled import both_numbers, cause_of, claims
from jaxheat._runtime.quantity import Quantity

# By cause: a typical slip in the tolerance's own sds, and the measurement that would settle it.
SLIPS = {
    "position": (3.0, "cut the sample open and measure where the probe's tip was"),
    "lag": (2.0, "plunge the bare probe into the bath and time its response"),
    "start_time": (8.0, "log the moment at which the sample goes in"),
    "temperature": (3.0, "repeat the run over half the temperature span"),
    "wall": (2.0, "measure the container's wall"),
}
_MOST_ALONE, _MOST_NAMED, _FARTHEST = 12, 3, 30.0


class BeyondTolerance(Doubt):
    about, is_tolerance = "a value far outside its tolerance", True

    def __init__(self, description: Description, cause: str) -> None:
        super().__init__(description)
        self.cause, (self._typical, self.parting) = cause, SLIPS[cause]

    def rivals(self) -> Iterator[Rival]:
        """Each quantity alone, and those of one key all alike."""
        own = [each for each in claims(self.description) if cause_of(each.name) == self.cause]
        keys = {each.name: (each.name.split(".")[0], each.name.split(".")[-1]) for each in own}
        alike = [[each for each in own if keys[each.name] == key] for key in dict.fromkeys(keys.values())]
        for some in [[each] for each in own if len(own) <= _MOST_ALONE] + [each for each in alike if each[1:]]:
            yield Rival(partial(self._move, some), partial(self._words, some), [(0.0,)])

    def _move(self, some: Sequence[Quantity], values: Batch, scores: np.ndarray) -> Batch:
        moved = {}
        for each in some:
            assert each.prior is not None
            bounds = self.description.bounds(each.name, values)
            score = each.prior.score(values[each.name], bounds) + self._typical * heavy_tailed(scores[0])
            moved[each.name] = each.prior.quantile(score.clip(-_FARTHEST, _FARTHEST), bounds)
        return moved

    def _words(self, some: Sequence[Quantity], moved: Fitted, before: Fitted) -> Words:
        named = [both_numbers(self.description, each, float(moved[each.name])) for each in some[:_MOST_NAMED]]
        subject = f"having {changes.listed([*named, *['the others likewise'] * (len(some) > _MOST_NAMED)])}"
        texts = {each.name: _restated(each, float(moved[each.name])) for each in some}
        starts = [
            {"start": text} if (text := texts.get(f"run.{n}.start")) else {}
            for n in range(1, len(self.description.runs) + 1)
        ]
        return Words(subject, changes.runs(starts) if any(starts) else "".join(map(_change, texts, texts.values())))


def _restated(quantity: Quantity, value: float) -> str:
    """With a ± wide enough that a new fit finds the value for itself."""
    unit, factor = ("mm", 1e3) if quantity.kind.si == "m" else (quantity.kind.si, 1.0)
    return changes.roughly(factor * value, unit, factor * max(0.3 * abs(value - quantity.value), quantity.sd))


def _change(name: str, text: str) -> str:
    if match := re.fullmatch(r"sensor\.(.+)\.([a-z]+)", name, re.S):
        return changes.table("[[sensor]]", {"name": match[1], match[2]: text})
    if match := re.fullmatch(r"wall\.(\w+)", name):
        return changes.table("[wall]", {match[1]: text})
    if name.startswith("temperature_slope"):
        return changes.table("[conductivity]", {"temperature_slope": "unknown"})
    return f"# state {changes.quoted(name)} as {changes.quoted(text)}\n"
