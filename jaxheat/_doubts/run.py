"""The rivals of a description: `weigh` them at its best fit, before sampling, and then `doubt` its draws of k."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from jaxheat._core.arrays import Draws
from jaxheat._core.log import log
from jaxheat._description.description import Description
from jaxheat._doubts.contest import Contest, Standings
from jaxheat._doubts.doubt import Fitted
from jaxheat._doubts.implausible import implausible
from jaxheat._doubts.logs import slips_in_logs
from jaxheat._doubts.shrinking import shrinking
from jaxheat._doubts.unknowns import Unknowns
from jaxheat._results.rivals import Alternative, Rivals, leading


class BestFit(NamedTuple):
    description: Description  # as it was fitted, so with any long log in blocks
    values: Fitted
    curves: Sequence[np.ndarray]  # per run, as [1, row, probe]
    meshed_for: Sequence[float | None]  # per run, the k that its mesh was graded for
    prior_draws: Draws


def weigh(best: BestFit) -> Standings | None:
    """None if that fails numerically, which must not cost the user the fit."""
    log.info("Weighing other descriptions")
    try:
        unknowns = Unknowns(best.description, best.values, best.prior_draws)
        return Contest(best.description, unknowns, best.curves, best.meshed_for).standings()
    except np.linalg.LinAlgError:
        log.debug("The rivals could not be weighed", exc_info=True)
        return None


def doubt(description: Description, conductivity: np.ndarray, standings: Standings | None, asked: bool) -> Rivals:
    """`conductivity` is [chain, draw, entry]. Plausibility is checked even if no rivals were `asked` for."""
    log_k, log_k_sd = np.log(conductivity).mean(axis=(0, 1)), np.log(conductivity).std(axis=(0, 1))
    weighed: tuple[Alternative, ...] | None = None
    if standings:
        found = [*standings.around(log_k), *shrinking(description, log_k, log_k_sd)]
        weighed = tuple(sorted(found, key=lambda each: -each.log_bayes_factor))
    beyond = implausible(description, log_k, log_k_sd, leading(weighed or ()))
    return Rivals(weighed, beyond, tuple(slips_in_logs(description)), failed=asked and not standings)
