"""Helpers for the rivals in which a drive, such as the outside temperature or h, deviates from what was typed."""

from collections.abc import Callable, Collection

import numpy as np

from jaxheat._checks.rivals.family import BatchValues
from jaxheat._experiment.description.description import Description
from jaxheat._experiment.description.run import Run
from jaxheat._model.tables import FineTable, fine_tables


def tables_by_key(description: Description, keys: Callable[[Run], Collection[str]]) -> list[list[FineTable]]:
    """The fine tables of the typed drives that `keys` picks: a list for each key, with a table for each run."""
    by_key: dict[str, list[FineTable]] = {}
    for number, run in enumerate(description.runs, 1):
        for key, table in fine_tables(run, number).items():
            if key in keys(run):
                by_key.setdefault(key, []).append(table)
    return list(by_key.values())


def stated_values(table: FineTable, values: BatchValues) -> np.ndarray:
    """The typed drive at the table's times, as [..., time]."""
    return np.transpose([values[entry.name] for entry in table.stated.entries]) @ table.weights


def padded(table: FineTable, deviations: np.ndarray) -> np.ndarray:
    """Deviations [point, time], padded to the length that the solver takes."""
    return np.pad(deviations, ((0, 0), (0, table.size - len(table.times))))
