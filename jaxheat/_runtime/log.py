"""The one logger, for progress and warnings."""

import logging
from collections.abc import Iterable, Mapping

log = logging.getLogger("jaxheat")


def log_warnings(warnings: Iterable[Mapping[str, str]]) -> None:
    for warning in warnings:
        log.warning(f"{warning['code']}: {warning['message']}")
