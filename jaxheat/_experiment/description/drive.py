"""What drives a run: an outside temperature, a flux, a heat transfer coefficient or the pressure, typed or logged."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from jaxheat._runtime.quantity import Quantity

TRANSDUCER_NOISE = 2e6  # Pa; a logged pressure that stays within this range counts as constant


@dataclass(frozen=True)
class Logged:
    """A driving column as its logger wrote it. Each correction is the reading less the truth."""

    name: str
    times: np.ndarray  # by its own clock, from the first row of the run's log
    readings: np.ndarray  # NaN where missing
    spikes: np.ndarray
    offset: Quantity
    lag: Quantity | None
    shift: Quantity | None  # None for a column of the run's own log
    start: Quantity | None = None  # the run's

    @property
    def clocks(self) -> list[Quantity]:
        return [each for each in (self.shift, self.start) if each]

    @property
    def ahead(self) -> float:
        """How far its clock is ahead of one that counts from the run's start, at central values."""
        return sum((each.value for each in self.clocks), 0.0)


@dataclass(frozen=True)
class Drive:
    """Linear between `times`, and held beyond them. A repeated time is a jump.

    A typed drive has a quantity per time. A logged one is the path under its readings, before their corrections.
    """

    times: np.ndarray
    values: np.ndarray
    entries: tuple[Quantity, ...] = ()
    logged: Logged | None = None
    slopes: np.ndarray | None = None  # per second, to undo a lag
    error: Quantity | None = None  # common to all its values: relative if it is a pure number, and else added

    @property
    def quantities(self) -> list[Quantity]:
        corrections = (self.logged.offset, self.logged.lag, self.logged.shift) if self.logged else ()
        return [*self.entries, *filter(None, (*corrections, self.error))]

    @property
    def is_constant(self) -> bool:
        """Whatever its unknowns turn out to be."""
        return len(self.times) == 1 or not (np.ptp(self.values) or any(each.inferred for each in self.entries))

    @cached_property
    def knots(self) -> tuple[np.ndarray, np.ndarray]:
        """The times and values, with every correction at its central value."""
        if (logged := self.logged) is None:
            return self.times, self.values
        lead = 0.0 if logged.lag is None or self.slopes is None else logged.lag.value * self.slopes
        return self.times - logged.ahead, self.values + lead - logged.offset.value

    def at(self, times: np.ndarray | float) -> np.ndarray:
        """Central values. At a jump, the value after it."""
        return np.interp(times, *self.knots)

    def before(self, times: np.ndarray | float) -> np.ndarray:
        """Likewise, but at a jump the value before it, which is what a reading at that moment sees."""
        knots, values = self.knots
        after = np.searchsorted(knots, times).clip(max=len(knots) - 1)
        return np.where(knots[after] == times, values[after], self.at(times))

    def during(self, duration: float) -> np.ndarray:
        """Its values at the ends and corners of a run, which include its extremes."""
        corners = np.unique(np.append(self.knots[0], [0, duration]).clip(0, duration))
        return np.append(self.before(corners), self.at(corners[:-1]))

    def with_entries(self, values: Mapping[str, float]) -> "Drive":
        """With each typed value that `values` names moved there."""
        entries = tuple(replace(each, value=values.get(each.name, each.value)) for each in self.entries)
        return replace(self, entries=entries, values=np.array([each.value for each in entries])) if entries else self

    def with_clock(self, values: Mapping[str, float]) -> "Drive":
        if (logged := self.logged) is None or not logged.clocks:
            return self
        shift, start = (each and replace(each, value=values[each.name]) for each in (logged.shift, logged.start))
        return replace(self, logged=replace(logged, shift=shift, start=start))
