"""The k of each run and of each group, as the summary holds them."""

from collections.abc import Callable, Iterable, Mapping

import numpy as np

from jaxheat._experiment.description.description import Description
from jaxheat._runtime.documents import Summary
from jaxheat._runtime.quantity import Quantity

AtEntries = Callable[[np.ndarray], list[Summary]]


def scaled(conductivity: np.ndarray, ratios: Iterable[Quantity | None], draws: Mapping[str, np.ndarray]) -> np.ndarray:
    """The first group's `conductivity` [..., entry], times the draws of each of the `ratios`."""
    for ratio in filter(None, ratios):
        conductivity = conductivity * draws[ratio.name][..., None]
    return conductivity


def summarise_specimens(
    description: Description, k: np.ndarray, draws: Mapping[str, np.ndarray], at_entries: AtEntries
) -> Summary:
    """The summary's `runs` and `groups`. `k` is the first group's, as [chain, draw, entry]."""
    of_runs = np.array([scaled(k, run.specimen.ratios, draws) for run in description.runs])
    runs: list[Summary] = [
        {"name": name, "group": run.specimen.group, "conductivity": at_entries(own_k)}
        for name, run, own_k in zip(description.run_names, description.runs, of_runs, strict=True)
    ]
    if description.conductivity.between_runs:
        lowest = of_runs[..., 0].argmin(axis=0)
        runs = [run | {"probability_slowest": float(np.mean(lowest == n))} for n, run in enumerate(runs)]
    groups: list[Summary] = []
    for name, ratio in description.groups.items():
        own_k = scaled(k, [ratio], draws)
        groups.append({"name": name, "conductivity": at_entries(own_k)})
        if ratio:
            higher = float(np.mean(draws[ratio.name] > 1))
            groups[-1] |= {"difference": at_entries(own_k - k), "probability_higher": higher}
    return {"conductivity_of": groups[0]["name"] if groups else None, "runs": runs, "groups": groups}
