"""Runs on separate specimens. A run's k is the first group's, times its own group's ratio, times its own."""

from collections.abc import Sequence
from dataclasses import dataclass

from jaxheat._runtime.quantity import Quantity

BETWEEN_RUNS = "between_runs"


@dataclass(frozen=True)
class Specimen:
    """What one run measured."""

    group: str | None = None
    group_ratio: Quantity | None = None  # None in the first group
    own_ratio: Quantity | None = None  # None without `between_runs`
    lead: Quantity | None = None  # how far ahead of the model every specimen's readings are, in seconds

    @property
    def ratios(self) -> list[Quantity]:
        return [each for each in (self.group_ratio, self.own_ratio) if each]


def groups_of(specimens: Sequence[Specimen]) -> dict[str, Quantity | None]:
    """Each one's ratio, in the file's order."""
    return {each.group: each.group_ratio for each in specimens if each.group is not None}
