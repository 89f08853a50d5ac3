"""The experiment seems not to be as it is described."""

from collections.abc import Iterator

import numpy as np

from jaxheat._checks.check import Check
from jaxheat._description.description import Description
from jaxheat._results.alternatives import finding, ties
from jaxheat._results.caution import DOUBTFUL, UNUSABLE, Caution
from jaxheat._results.rivals import Alternative, leading, plainly_better
from jaxheat._results.sampled import Sampled

_INTERVAL, _NEGLIGIBLE = 2.0, 1e-3  # in sds; in ln k


class Misdescribed(Check):
    code, heading = "description", "The description is in doubt"

    def verdict_for(self, caution: Caution) -> str:
        return UNUSABLE if caution.cause == "implausible" else DOUBTFUL

    def cautions_of_fit(self, description: Description, sampled: Sampled) -> Iterator[Caution]:
        rivals, pressures = sampled.rivals, description.entries.pressures / 1e6
        own, logs = sampled.conductivity.mean(axis=(0, 1)), np.log(sampled.conductivity)
        tied = leading(rivals.weighed or ())
        yield from (Caution(self.code, message, "implausible") for message in rivals.in_logs)
        if rivals.implausible:
            why, slip, others = rivals.implausible
            also = f" So would {', or '.join(others)}." * bool(others)
            remedy = (
                "Check the size and every unit. If k really is so, as in a liquid that flows, state it with a wide ± "
                "in `conductivity.atmospheric`."
            )
            yield Caution(self.code, f"{why} {finding(slip, own, pressures)}{also} {remedy}", slip.cause)
        elif plainly_better(tied) or any(_reaches_beyond(each, logs) for each in tied):
            settle = ties(rivals, pressures) or f"To make sure, {tied[0].parting}."
            remedy = "Then correct the experiment file, and fit again."
            yield Caution(self.code, f"{finding(tied[0], own, pressures)} {settle} {remedy}", tied[0].cause)


def _reaches_beyond(rival: Alternative, logs: np.ndarray) -> bool:
    """Its interval of k ends over twice as far from the fit's mean as the fit's own does."""
    own = _INTERVAL * logs.std(axis=(0, 1))
    reach = np.abs(rival.log_k - logs.mean(axis=(0, 1))) + np.maximum(_INTERVAL * rival.log_k_sd, own)
    return bool((reach > 2 * own + _NEGLIGIBLE).any())
