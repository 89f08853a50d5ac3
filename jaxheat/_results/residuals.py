"""The posterior predictive check: do the residuals look like those of readings that the fitted model makes?"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from jaxheat._results.view import Probe, View

STATISTICS = ("Size (rms) [K]", "Largest [K]", "Roughness")
SIZE, LARGEST, ROUGHNESS = range(3)
FEW_REPLICATES = 20
_FEWEST_READINGS = 10
# A long log shows the slightest flaw, and one of many probes strays by chance. So a residual has to lie beyond
# every replicate, and also this factor from their median.
_MARGINS = np.array([1.25, 1.5, 1.25])


class ResidualCheck(NamedTuple):
    probe: Probe
    observed: np.ndarray  # [statistic]
    replicated: np.ndarray | None  # [draw, statistic]

    @property
    def sides(self) -> np.ndarray:
        """Per statistic: 1 if it is clearly above the replicates', -1 if clearly below, else 0."""
        if self.replicated is None:
            return np.zeros(len(STATISTICS), int)
        median = np.median(self.replicated, axis=0)
        margins = _MARGINS ** (2 if len(self.replicated) < FEW_REPLICATES else 1)
        above = self.observed > np.maximum(self.replicated.max(axis=0), median * margins)
        below = self.observed < np.minimum(self.replicated.min(axis=0), median / margins)
        return above.astype(int) - below

    @property
    def faults(self) -> list[str]:
        """The outcomes that would make k's interval too narrow."""
        sides = self.sides
        found = {
            "too large": sides[SIZE] > 0,
            "a spike": sides[LARGEST] > 0 >= sides[SIZE],
            "too smooth": sides[ROUGHNESS] < 0,
        }
        return [words for words, present in found.items() if present]

    @property
    def outcome(self) -> str:
        if self.replicated is None:
            return "not checked"
        harmless = ["smaller than expected"] * int(self.sides[SIZE] < 0)
        harmless += ["rougher than expected"] * int(self.sides[ROUGHNESS] > 0)
        return ", ".join(self.faults + harmless) or "as expected"


def check_residuals(view: View) -> Iterator[ResidualCheck]:
    for probe in view.all_probes():
        rows = np.isfinite(residuals := probe.residuals)
        if not rows.any():  # the fitted curve is not finite
            continue
        stored = view.stored("posterior_predictive", f"run.{probe.run}.readings")
        replicated = None
        if stored is not None and rows.sum() >= _FEWEST_READINGS:
            each_draw = stored[..., probe.column].reshape(-1, len(rows))
            replicated = np.array([_statistics((draw - probe.mean)[rows]) for draw in each_draw])
            replicated = replicated[np.isfinite(replicated).all(axis=1)]
        usable = replicated is not None and len(replicated) > 1
        yield ResidualCheck(probe, _statistics(residuals[rows]), replicated if usable else None)


def _statistics(residuals: np.ndarray) -> np.ndarray:
    """Roughness compares neighbours' differences with the size: 1 for independent noise, 0 for a smooth drift."""
    size = np.sqrt(np.mean(residuals**2))
    steps = np.sqrt(np.mean(np.diff(residuals) ** 2) / 2) if len(residuals) > 1 else np.nan
    return np.array([size, np.abs(residuals).max(), steps / size if size > 0 else 1.0])
