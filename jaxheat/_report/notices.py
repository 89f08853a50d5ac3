"""Warnings, as a report shows them."""

from collections.abc import Iterable

from jaxheat._checks import heading, is_grave
from jaxheat._report.page import Notice
from jaxheat._results.caution import Caution


def notices(cautions: Iterable[Caution]) -> list[Notice]:
    """One per kind of warning, the gravest first."""
    messages: dict[str, list[str]] = {}
    for code, message in cautions:
        messages.setdefault(code, []).append(message)
    codes = sorted(messages, key=lambda code: not is_grave(code))
    return [Notice("bad" if is_grave(code) else "caution", heading(code), messages[code]) for code in codes]
