"""Warnings, as a report shows them."""

from collections.abc import Iterable

from jaxheat._checks.verdict import heading, verdict
from jaxheat._results.caution import UNUSABLE, VERDICTS, Caution
from jaxheat._results.report.page import Notice


def notices(cautions: Iterable[Caution]) -> list[Notice]:
    """One notice for each warning code, the most severe first."""
    by_code: dict[str, list[Caution]] = {}
    for caution in cautions:
        by_code.setdefault(caution.code, []).append(caution)
    groups = sorted(by_code.values(), key=lambda group: -VERDICTS.index(verdict(group)))
    return [_notice(group) for group in groups]


def _notice(cautions: list[Caution]) -> Notice:
    level = "bad" if verdict(cautions) == UNUSABLE else "caution"
    return Notice(level, heading(cautions[0].code), [caution.message for caution in cautions])
