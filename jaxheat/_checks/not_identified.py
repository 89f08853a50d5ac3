"""The readings leave k about as wide as its prior."""

from collections.abc import Iterator

import numpy as np

from jaxheat._checks.check import Check
from jaxheat._description.description import Description
from jaxheat._results.caution import UNUSABLE
from jaxheat._results.sampled import Sampled

_IDENTIFIED = 0.5  # posterior over prior sd of ln k


class NotIdentified(Check):
    code, heading = "not_identified", "The readings barely narrow k"
    verdict = UNUSABLE

    def of_fit(self, description: Description, sampled: Sampled) -> Iterator[str]:
        spreads = np.log(sampled.conductivity).std(axis=(0, 1)), np.log(sampled.prior_conductivity).std(axis=0)
        remedy = "Use a longer run, a thinner sample or a probe nearer the surface, or state more of what is unknown."
        return _wide("The readings barely narrow k: its spread is still", *spreads, remedy)

    def of_design(self, description: Description, spread: np.ndarray, prior_spread: np.ndarray) -> Iterator[str]:
        remedy = "Try the changes that are listed, or larger ones of their kind."
        return _wide("These runs would barely narrow k: its spread would still be", spread, prior_spread, remedy)


def _wide(opening: str, spread: np.ndarray, prior_spread: np.ndarray, remedy: str) -> Iterator[str]:
    free = prior_spread > 1e-9
    if free.any() and (share := (spread[free] / prior_spread[free]).min()) > _IDENTIFIED:
        yield (
            f"{opening} {100 * min(share, 1):.0f} % of the "
            f"prior's{', or more, at every pressure' * (len(spread) > 1)}. Heat must have time to reach the probes, "
            f"and the size and heat capacity must be known. {remedy}"
        )
