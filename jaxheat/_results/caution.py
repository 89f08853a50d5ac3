"""A reason not to trust a result. Its message gives the cause and the remedy."""

from collections.abc import Mapping
from typing import NamedTuple

VERDICTS = SOUND, DOUBTFUL, UNUSABLE = "sound", "doubtful", "unusable"  # each worse than the one before


class Caution(NamedTuple):
    code: str
    message: str
    cause: str | None = None  # of a doubt about the description

    def as_json(self) -> dict[str, str]:
        return {key: value for key, value in self._asdict().items() if value is not None}

    @classmethod
    def from_json(cls, stored: Mapping[str, str]) -> "Caution":
        return cls(stored["code"], stored["message"], stored.get("cause"))
