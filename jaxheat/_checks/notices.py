"""Warnings, as a report shows them."""

from collections.abc import Iterable

from jaxheat._checks.verdict import heading, verdict
from jaxheat._results.caution import UNUSABLE, VERDICTS, Caution
from jaxheat._results.report.page import Notice


def notices(cautions: Iterable[Caution]) -> list[Notice]:
    """One per kind of warning, the gravest first."""
    kinds: dict[str, list[Caution]] = {}
    for each in cautions:
        kinds.setdefault(each.code, []).append(each)
    return [
        Notice("bad" if verdict(kind) == UNUSABLE else "caution", heading(kind[0].code), [e.message for e in kind])
        for kind in sorted(kinds.values(), key=lambda kind: -VERDICTS.index(verdict(kind)))
    ]
