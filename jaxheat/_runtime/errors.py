"""The error for bad input, and helpers for its messages."""

import re
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from difflib import get_close_matches
from numbers import Integral

PLEASE_REPORT = "This is a fault in jaxheat. Please report it, with the lines above."


class InputError(ValueError):
    """Bad input. Each line of the message names the file, the place, the cause and the remedy."""


def printable(text: str) -> str:
    """Replace with "?" the control characters by which a file's text could steer a terminal."""
    return re.sub(r"[\x00-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069]", "?", text)


def did_you_mean(word: str, known: Iterable[str]) -> str:
    """A sentence that suggests the nearest of `known`, or else lists them all."""
    options = list(known)
    nearest = get_close_matches(word.lower(), options, n=1)
    return f"Did you mean `{nearest[0]}`?" if nearest else f"Use one of: {', '.join(options)}."


def whole_number(value: object, lowest: int, highest: int, *, name: str = "") -> int:
    """Return `value` as an int if it is a whole number in the range. Otherwise refuse it, under `name`."""
    if isinstance(value, bool) or not isinstance(value, Integral) or not lowest <= int(value) <= highest:
        place = f"{name}: " if name else ""
        shown = "so long a number" if isinstance(value, int) and abs(value) > 10**40 else repr(value)
        raise InputError(f"{place}{shown} is not allowed. Give a whole number from {lowest} to {highest}.")
    return int(value)


def check_seed(seed: object) -> None:
    whole_number(seed, 0, 2**63 - 1, name="seed")


class Faults:
    """Collects the errors in one file, so that the user sees them all at once."""

    def __init__(self, source: str) -> None:
        self.source = source
        self.lines: list[str] = []

    def add(self, place: str, message: str) -> None:
        line = f"{self.source}: {place}: {message}"
        if line not in self.lines:
            self.lines.append(line)

    @contextmanager
    def at(self, place: str) -> Iterator[None]:
        """Record an `InputError` from within the block as an error at `place`, and carry on."""
        try:
            yield
        except InputError as error:
            self.add(place, str(error))

    def raise_any(self) -> None:
        if self.lines:
            raise InputError("\n".join(self.lines))
