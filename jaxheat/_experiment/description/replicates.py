"""Runs on separate specimens. A run's k is the first group's, times its own group's ratio, times its own."""

from collections.abc import Sequence
from dataclasses import dataclass

from jaxheat._runtime.quantity import Quantity

BETWEEN_RUNS = "between_runs"


@dataclass(frozen=True)
class Specimen:
    """The specimen that one run measured, with the factors on its k."""

    group: str | None = None
    group_ratio: Quantity | None = None  # None in the first group
    specimen_ratio: Quantity | None = None  # None without `between_runs`
    lead: Quantity | None = None  # how far ahead of the model every specimen's readings are, in seconds

    @property
    def ratios(self) -> list[Quantity]:
        return [ratio for ratio in (self.group_ratio, self.specimen_ratio) if ratio]


def groups_of(specimens: Sequence[Specimen]) -> dict[str, Quantity | None]:
    """Each group's k over the first group's, in the file's order."""
    return {specimen.group: specimen.group_ratio for specimen in specimens if specimen.group is not None}
