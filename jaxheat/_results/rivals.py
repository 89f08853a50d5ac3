"""Rival descriptions, as they are handed over to be judged and stored."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

TIE = 5.0  # log Bayes factors that differ by less do not part two descriptions
STANDS_OUT = 2.0  # likewise, for one that is worth a look
_GROSS = 1.0  # a misfit over the readings' scatter, beyond which k's interval means little


class Alternative(NamedTuple):
    cause: str
    log_bayes_factor: float  # over the file's own description
    log_k: np.ndarray  # at the entries
    log_k_sd: np.ndarray
    subject: str  # such as "a wall of about 2.4 mm"
    change: str  # TOML
    parting: str  # the measurement that would settle it
    explained: float | None = None  # the share of the slow misfit that it removes, if there is any
    misfit: float = 0.0  # the rms that it removes, over the readings' scatter. 0 if that may be the solver's error
    curves: tuple[np.ndarray, ...] = ()  # per run, as [row, sensor]
    what_if: bool = False  # the readings do not ask for it, so its size is mostly assumed


class Implausible(NamedTuple):
    """A k that no such material has."""

    why: str
    slip: Alternative  # the likeliest. It is a `what_if` that leaves k as it is, if no common slip would do
    others: tuple[str, ...] = ()  # the subjects of any that would do too


class Rivals(NamedTuple):
    weighed: tuple[Alternative, ...] | None = None  # the best of each cause, best first. None if they were skipped
    implausible: Implausible | None = None
    in_logs: tuple[str, ...] = ()  # slips that the logs alone show, as messages
    failed: bool = False  # they were asked for, and could not be weighed
    not_weighed: tuple[tuple[str, str], ...] = ()  # causes that might be true here, each with the reason


def leading(weighed: Sequence[Alternative]) -> list[Alternative]:
    """The best and those that tie with it, if it stands out, and explains most of any misfit."""
    fitted = [each for each in weighed if not each.what_if]
    if (
        not fitted
        or fitted[0].log_bayes_factor < STANDS_OUT
        or (fitted[0].explained is not None and fitted[0].explained < 0.5)
    ):
        return []
    return [each for each in fitted if each.log_bayes_factor > max(fitted[0].log_bayes_factor - TIE, 1)]


def plainly_better(weighed: Sequence[Alternative]) -> Alternative | None:
    """A rival that leaves no doubt that the description is wrong."""
    return next((each for each in leading(weighed)[:1] if each.misfit > _GROSS and each.log_bayes_factor > TIE), None)
