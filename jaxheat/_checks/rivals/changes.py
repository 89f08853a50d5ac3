"""The TOML that would put a rival into the experiment file."""

import json
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from jaxheat._experiment.description.description import Description


def table(heading: str, keys: Mapping[str, Any], comment: str = "") -> str:
    lines = [f"{heading}  # {comment}" if comment else heading]
    return "\n".join(lines + [f"{key} = {quoted(value)}" for key, value in keys.items()]) + "\n"


def freed_prior(description: Description) -> str:
    """A prior over time holds only for the body that it was derived for."""
    return table("[conductivity]", {"prior": "smooth"}) * (description.entries.times is not None)


def quoted(value: object) -> str:
    """JSON's strings and lists are TOML's too."""
    return json.dumps(value, ensure_ascii=False)


def runs(keys: Sequence[Mapping[str, Any]]) -> str:
    """Every run is listed, so that each change is seen to belong to one."""
    return "".join(table("[[run]]", each, f"run {n}" * (len(keys) > 1)) for n, each in enumerate(keys, 1))


def figures(value: Any, count: int = 2) -> str:
    return np.format_float_positional(float(value), count, fractional=False, trim="-")


def roughly(value: Any, unit: str, sd: float | None = None) -> str:
    """With a ± wide enough that a new fit finds the value for itself."""
    return f"{figures(value, 3)} ± {figures(0.3 * abs(value) if sd is None else sd)} {unit}"


def listed(parts: Sequence[str]) -> str:
    return " and ".join(filter(None, [", ".join(parts[:-1]), parts[-1]]))
