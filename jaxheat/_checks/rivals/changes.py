"""The TOML that would put a rival into the experiment file."""

import json
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from jaxheat._experiment.description.description import Description


def table(heading: str, keys: Mapping[str, Any], comment: str = "") -> str:
    lines = [f"{heading}  # {comment}" if comment else heading]
    return "\n".join(lines + [f"{key} = {quoted(value)}" for key, value in keys.items()]) + "\n"


def smooth_prior(description: Description) -> str:
    """TOML that replaces a prior over time, which holds only for the body that it was derived for. Else ""."""
    return table("[conductivity]", {"prior": "smooth"}) if description.entries.times is not None else ""


def quoted(value: object) -> str:
    """A value as TOML. JSON's strings and lists are valid TOML."""
    return json.dumps(value, ensure_ascii=False)


def run_tables(keys_by_run: Sequence[Mapping[str, Any]]) -> str:
    """A [[run]] table for every run, changed or not, so that it is clear which run a change belongs to."""
    several = len(keys_by_run) > 1
    return "".join(
        table("[[run]]", keys, f"run {number}" if several else "") for number, keys in enumerate(keys_by_run, 1)
    )


def figures(value: Any, count: int = 2) -> str:
    """A number to `count` significant figures, without an exponent."""
    return np.format_float_positional(float(value), count, fractional=False, trim="-")


def with_wide_sd(value: Any, unit: str, sd: float | None = None) -> str:
    """A quantity as text, with a ± wide enough that a new fit finds the value for itself."""
    return f"{figures(value, 3)} ± {figures(0.3 * abs(value) if sd is None else sd)} {unit}"


def listed(parts: Sequence[str]) -> str:
    return " and ".join(filter(None, [", ".join(parts[:-1]), parts[-1]]))
