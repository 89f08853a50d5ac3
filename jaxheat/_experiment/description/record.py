"""Where an experiment came from, and the units to show it in. No number depends on this."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from jaxheat._runtime.display import DisplayUnits


@dataclass(frozen=True)
class Record:
    about: Mapping[str, str] = field(default_factory=dict)
    inputs: tuple[Mapping[str, str], ...] = ()  # each file's `name` and `sha256`, the experiment's own first
    text: str = ""  # the experiment file, as TOML
    units: DisplayUnits = field(default_factory=DisplayUnits)
