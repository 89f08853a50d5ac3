"""The rivals of a description: `weigh` them at its best fit, before sampling, and then `doubt` its draws of k."""

from typing import NamedTuple

import numpy as np

from jaxheat._checks.rivals.causes import DOUBTS
from jaxheat._checks.rivals.causes.tolerance import SLIPS, BeyondTolerance
from jaxheat._checks.rivals.comparison import Contest
from jaxheat._checks.rivals.implausible import implausible
from jaxheat._checks.rivals.logs import slips_in_logs
from jaxheat._checks.rivals.shrinking import shrinking
from jaxheat._experiment.description.description import Description
from jaxheat._inference.prepare import Prepared
from jaxheat._results.rivals import STANDS_OUT, Alternative, Rivals, leading
from jaxheat._runtime.log import log


class Standings(NamedTuple):
    alternatives: list[Alternative]  # the best of each cause, the best first
    own: tuple[np.ndarray, np.ndarray]  # the mean and sd of ln k under the user's description, by that approximation
    not_weighed: dict[str, str]  # the reason, by cause


def weigh(prepared: Prepared) -> Standings | None:
    """None if that fails numerically, which must not cost the user the fit."""
    log.info("Weighing other descriptions")
    description = prepared.description
    doubts = [*(kind(description) for kind in DOUBTS), *(BeyondTolerance(description, cause) for cause in SLIPS)]
    try:
        contest = Contest(prepared)
        found = list(contest.alternatives([each for each in doubts if any(each.rivals())]))
    except np.linalg.LinAlgError:
        log.debug("The rivals could not be weighed", exc_info=True)
        return None
    shown = (each for doubt, each in found if not doubt.is_tolerance or each.log_bayes_factor > STANDS_OUT)
    by_cause = {each.cause: each for each in sorted(shown, key=lambda each: each.log_bayes_factor)}
    obstacles = {each.cause: f"{each.about}, since {reason}." for each in doubts if (reason := each.obstacle())}
    return Standings(sorted(by_cause.values(), key=lambda each: -each.log_bayes_factor), contest.own.log_k(), obstacles)


def doubt(description: Description, conductivity: np.ndarray, standings: Standings | None, asked: bool) -> Rivals:
    """`conductivity` is [chain, draw, entry]. Plausibility is checked even if no rivals were `asked` for."""
    log_k, log_k_sd = np.log(conductivity).mean(axis=(0, 1)), np.log(conductivity).std(axis=(0, 1))
    weighed: tuple[Alternative, ...] | None = None
    if standings:
        # A rival that is much like the user's description shares the error of Laplace's approximation with it.
        shift, scale = log_k - standings.own[0], log_k_sd / np.maximum(standings.own[1], 1e-9)
        found = [
            each
            if each.log_bayes_factor > STANDS_OUT
            else each._replace(log_k=each.log_k + shift, log_k_sd=each.log_k_sd * scale)
            for each in standings.alternatives
        ]
        found += shrinking(description, log_k, log_k_sd)
        weighed = tuple(sorted(found, key=lambda each: -each.log_bayes_factor))
    beyond = implausible(description, log_k, log_k_sd, leading(weighed or ()))
    not_weighed = tuple(standings.not_weighed.items()) if standings else ()
    return Rivals(weighed, beyond, tuple(slips_in_logs(description)), asked and not standings, not_weighed)
