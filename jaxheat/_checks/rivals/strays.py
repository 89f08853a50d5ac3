"""What the rivals share that make a typed drive stray."""

from collections.abc import Callable, Collection

import numpy as np

from jaxheat._checks.rivals.doubt import Batch
from jaxheat._experiment.description.description import Description, Run
from jaxheat._model.tables import FineTable, fine_tables


def tables_by_key(description: Description, keys: Callable[[Run], Collection[str]]) -> list[list[FineTable]]:
    """Of the typed drives among each run's `keys`."""
    found: dict[str, list[FineTable]] = {}
    for number, run in enumerate(description.runs, 1):
        for key, table in fine_tables(run, number).items():
            if key in keys(run):
                found.setdefault(key, []).append(table)
    return list(found.values())


def stated_values(table: FineTable, values: Batch) -> np.ndarray:
    """At its times, as [..., time]."""
    return np.transpose([values[each.name] for each in table.stated.entries]) @ table.weights


def padded(table: FineTable, strays: np.ndarray) -> np.ndarray:
    """As the solver takes them."""
    return np.pad(strays, ((0, 0), (0, table.size - len(table.times))))
