"""A reason not to trust a result. Its message gives the cause and the remedy."""

from typing import NamedTuple


class Caution(NamedTuple):
    code: str
    message: str
