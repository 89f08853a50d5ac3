"""One TOML table, read key by key. Faults are collected, so that the user sees them together."""

from collections.abc import Callable, Mapping, Sequence
from numbers import Integral
from typing import Any, TypeVar

from jaxheat._core.errors import InputError, did_you_mean, whole_number
from jaxheat._core.quantity import Quantity
from jaxheat._spec.rules import Rule

T = TypeVar("T")

PLACEHOLDER = "FILL IN"  # what `jaxheat init` writes where it cannot know


class Faults:
    def __init__(self, source: str) -> None:
        self.source = source
        self.lines: list[str] = []

    def add(self, place: str, message: str) -> None:
        line = f"{self.source}: {place}: {message}"
        if line not in self.lines:
            self.lines.append(line)

    def raise_any(self) -> None:
        if self.lines:
            raise InputError("\n".join(self.lines))


class Section:
    def __init__(self, raw: Any, place: str, faults: Faults, keys: str) -> None:
        self.place, self.faults = place, faults
        if not isinstance(raw, Mapping):
            faults.add(place, f"this must be a table of keys. Start it with the line [{place}].")
            raw = {}
        self.raw: Mapping[str, Any] = raw
        for key in raw:
            if key not in keys.split():
                self.fault(key, f"unknown key. {did_you_mean(str(key), keys.split())}")

    def __contains__(self, key: str) -> bool:
        return key in self.raw

    def path(self, key: str) -> str:
        return f"{self.place}.{key}" if self.place else key

    def fault(self, key: str, message: str) -> None:
        self.faults.add(self.path(key), message)

    def get(self, key: str, read: Callable[[Any], T], *, required: str = "") -> T | None:
        """`read` of the key's value, or None if it is absent or bad. `required` is an example of it."""
        if key not in self.raw:
            if required:
                self.fault(key, f"this key is missing. Add it, like {key} = {required}.")
            return None
        if isinstance(self.raw[key], str) and self.raw[key].strip().upper() == PLACEHOLDER:
            self.fault(key, f'this is still to be filled in. Replace "{PLACEHOLDER}", as the comment beside it says.')
            return None
        try:
            return read(self.raw[key])
        except InputError as error:
            self.fault(key, str(error))
            return None

    def quantity(self, key: str, rule: Rule, name: str, *, default: str = "") -> Quantity:
        """The key's quantity. After a fault it is a placeholder, so that reading can go on."""
        example = "" if default else f'"{rule.kind.example}"'
        found = self.get(key, lambda raw: rule.read(raw, name), required=example)
        return found or rule.default(default or "unknown", name)

    def optional(self, key: str, rule: Rule, name: str) -> Quantity | None:
        return self.quantity(key, rule, name) if key in self else None

    def word(self, key: str, words: Sequence[str], *, required: bool = False) -> str:
        """One of `words`, the first by default."""

        def read(raw: Any) -> str:
            word = str(raw).strip().lower()
            if word not in words:
                raise InputError(f'"{raw}" is not supported. {did_you_mean(word, words)}')
            return word

        return self.get(key, read, required=f'"{words[0]}"' if required else "") or words[0]

    def count(self, key: str, lowest: int, highest: int) -> int | None:
        return self.get(key, lambda raw: whole_number(raw, lowest, highest))

    def sections(self, key: str, keys: str) -> list["Section"]:
        """The one or more tables written as `[[key]]`."""
        tables = self.raw.get(key, [])
        tables = [tables] if isinstance(tables, Mapping) else tables
        if not is_list(tables) or not tables or not all(isinstance(table, Mapping) for table in tables):
            self.fault(key, f"at least one {key} is needed. Start each with the line [[{key}]].")
            return []
        return [Section(table, f"{key}.{i}", self.faults, keys) for i, table in enumerate(tables, 1)]


def is_list(raw: Any) -> bool:
    return isinstance(raw, list | tuple)


def pairs(raw: Any, example: str) -> Sequence[Sequence[Any]]:
    if not raw or not all(is_list(row) and len(row) == 2 for row in raw):
        raise InputError(f"a table must be a list of pairs. Write it like {example}.")
    return raw


def column_reference(raw: Any) -> str | int:
    if isinstance(raw, str):
        return raw
    if isinstance(raw, Integral) and not isinstance(raw, bool):
        return int(raw)
    raise InputError(f"{raw!r} is not a column. Give its name in quotes, or its number counted from 1.")
