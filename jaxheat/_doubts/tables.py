"""A typed drive as a finer table, whose values a rival may set."""

from collections.abc import Iterable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from jaxheat._description.description import Description
from jaxheat._description.drive import Drive
from jaxheat._doubts.doubt import Batch, constant

_EARLY, _EVEN = np.geomspace(1 / 256, 1 / 8, 11), np.arange(5, 33) / 32  # as shares of the run


class FineTable(NamedTuple):
    run: int  # from 0
    key: str
    stated: Drive
    times: np.ndarray  # with the stated ones, so with their jumps
    weights: np.ndarray  # [stated row, time]
    duration: float

    @property
    def name(self) -> str:
        return table_name(self.run, self.key)

    @property
    def shares(self) -> np.ndarray:
        """The times, as shares of the run."""
        return self.times / self.duration

    def null(self, values: Batch) -> np.ndarray:
        rows = [values.get(each.name, constant(values, each.value)) for each in self.stated.entries]
        return np.transpose(rows) @ self.weights


def table_name(run: int, key: str) -> str:
    return f"table of {key} in run {run + 1}"


def fine_table(description: Description, run: int, key: str, stated: Drive) -> FineTable:
    duration, units = description.runs[run].duration, np.eye(len(stated.times))
    more = np.setdiff1d(duration * np.concatenate([[0], _EARLY, _EVEN]), stated.times)
    times = np.append(stated.times, more)
    weights = np.hstack([units, [np.interp(more, stated.times, each) for each in units]])
    order = np.argsort(times, kind="stable")
    return FineTable(run, key, stated, times[order], weights[:, order], duration)


def with_tables(description: Description, tables: Iterable[FineTable]) -> Description:
    runs = list(description.runs)
    for each in tables:
        drive = Drive(each.times, each.stated.values @ each.weights)
        runs[each.run] = replace(runs[each.run], drives={**runs[each.run].drives, each.key: drive})
    return replace(description, runs=tuple(runs))
