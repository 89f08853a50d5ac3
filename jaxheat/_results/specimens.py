"""The k of each run and of each group, as the summary holds them and as people read them."""

from collections.abc import Callable, Iterable, Mapping

import numpy as np

from jaxheat._experiment.description.description import Description
from jaxheat._runtime.documents import Summary
from jaxheat._runtime.quantity import Quantity

AtEntries = Callable[[np.ndarray], list[Summary]]


def scaled(conductivity: np.ndarray, ratios: Iterable[Quantity | None], draws: Mapping[str, np.ndarray]) -> np.ndarray:
    """`conductivity` is the first group's, as [..., entry]."""
    for each in filter(None, ratios):
        conductivity = conductivity * draws[each.name][..., None]
    return conductivity


def summarise_specimens(
    description: Description, k: np.ndarray, draws: Mapping[str, np.ndarray], at_entries: AtEntries
) -> Summary:
    """`k` is [chain, draw, entry]."""
    of_runs = np.array([scaled(k, run.specimen.ratios, draws) for run in description.runs])
    runs: list[Summary] = [
        {"name": name, "group": run.specimen.group, "conductivity": at_entries(own)}
        for name, run, own in zip(description.run_names, description.runs, of_runs, strict=True)
    ]
    if description.conductivity.between_runs:
        lowest = of_runs[..., 0].argmin(axis=0)
        runs = [each | {"probability_slowest": float(np.mean(lowest == n))} for n, each in enumerate(runs)]
    groups: list[Summary] = []
    for name, ratio in description.groups.items():
        own = scaled(k, [ratio], draws)
        groups.append({"name": name, "conductivity": at_entries(own)})
        if ratio:
            higher = float(np.mean(draws[ratio.name] > 1))
            groups[-1] |= {"difference": at_entries(own - k), "probability_higher": higher}
    return {"conductivity_of": groups[0]["name"] if groups else None, "runs": runs, "groups": groups}
