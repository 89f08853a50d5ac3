"""Rival descriptions, as they are handed over to be judged and stored."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

TIE = 5.0  # log Bayes factors that differ by less do not tell two descriptions apart
STANDS_OUT = 2.0  # the log Bayes factor from which a rival is worth a look
_GROSS_MISFIT = 1.0  # a misfit over the readings' scatter, beyond which k's interval means little


class Alternative(NamedTuple):
    """A rival: the description with one thing changed, fitted to the same readings."""

    cause: str
    log_bayes_factor: float  # over the file's own description
    log_k: np.ndarray  # at the entries
    log_k_sd: np.ndarray
    subject: str  # such as "a wall of about 2.4 mm"
    change: str  # TOML
    deciding_measurement: str  # the measurement that would settle it
    explained: float | None = None  # the share of the slow misfit that it removes, if there is any
    misfit: float = 0.0  # the rms that it removes, over the readings' scatter. 0 if that may be the solver's error
    curves: tuple[np.ndarray, ...] = ()  # per run, as [row, sensor]
    what_if: bool = False  # the readings do not ask for it, so its size is mostly assumed


class Implausible(NamedTuple):
    """A k that no such material has."""

    why: str  # as a message
    slip: Alternative  # the likeliest. It is a `what_if` that leaves k as it is, if no common slip would do
    others: tuple[str, ...] = ()  # the subjects of any other slips that would explain it too


class Rivals(NamedTuple):
    """All that a fit found out about other descriptions of its experiment."""

    weighed: tuple[Alternative, ...] | None = None  # the best of each cause, best first. None if they were skipped
    implausible: Implausible | None = None
    log_slips: tuple[str, ...] = ()  # slips that the logs alone show, as messages
    failed: bool = False  # they were asked for, and could not be weighed
    not_weighed: tuple[tuple[str, str], ...] = ()  # causes that might be true here, each with the reason


def leading_rivals(weighed: Sequence[Alternative]) -> list[Alternative]:
    """The best rival and those that tie with it, or none unless it stands out and explains most of any misfit."""
    fitted = [rival for rival in weighed if not rival.what_if]
    if not fitted:
        return []
    best = fitted[0]
    if best.log_bayes_factor < STANDS_OUT or (best.explained is not None and best.explained < 0.5):
        return []
    return [rival for rival in fitted if rival.log_bayes_factor > max(best.log_bayes_factor - TIE, 1)]


def clearly_better_rival(weighed: Sequence[Alternative]) -> Alternative | None:
    """The best rival, if it leaves no doubt that the description is wrong."""
    return next(
        (
            rival
            for rival in leading_rivals(weighed)[:1]
            if rival.misfit > _GROSS_MISFIT and rival.log_bayes_factor > TIE
        ),
        None,
    )
