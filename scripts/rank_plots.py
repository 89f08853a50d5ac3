"""Judging and drawing the ranks of a calibration study."""

from functools import cache
from typing import NamedTuple

import numpy as np
from matplotlib.figure import Figure
from scipy import stats

RANKS = 100  # a truth among 99 draws
LEVEL = 0.01  # the chance that a calibrated sampler fails a study
_SIMULATIONS = 50_000
_SHARES = np.arange(1, RANKS) / RANKS
_BLUE, _VERMILION, _GREY = "#0072B2", "#D55E00", "#DDDDDD"


class Verdict(NamedTuple):
    coverage: float
    p_value: float  # of uniform ranks
    passed: bool


class Study(NamedTuple):
    ranks: dict[str, list[int]]
    covered: dict[str, list[bool]]

    def verdicts(self) -> dict[str, Verdict]:
        level, found = LEVEL / (2 * len(self.ranks)), {}
        for name, ranks in self.ranks.items():
            count, hits = len(ranks), sum(self.covered[name])
            p_value = float(np.mean(_null_extremes(count) <= _extreme(_cumulative(ranks), count)))
            passed = p_value > level and stats.binomtest(hits, count, 0.95).pvalue > level
            found[name] = Verdict(hits / count, p_value, bool(passed))
        return found


def _cumulative(ranks: list[int]) -> np.ndarray:
    return np.bincount(ranks, minlength=RANKS).cumsum()[:-1]


def _extreme(cumulative: np.ndarray, count: int) -> np.ndarray:
    """The smallest tail probability anywhere along the ranks' distribution function."""
    counts = np.arange(count + 1)[:, None]
    tails = np.minimum(stats.binom.cdf(counts, count, _SHARES), stats.binom.sf(counts - 1, count, _SHARES))
    return tails[cumulative, np.arange(RANKS - 1)].min(axis=-1)


@cache
def _null_extremes(count: int) -> np.ndarray:
    uniform = np.random.default_rng(0).multinomial(count, np.full(RANKS, 1 / RANKS), _SIMULATIONS)
    return _extreme(uniform.cumsum(axis=1)[:, :-1], count)


def draw_study(study: Study, title: str) -> Figure:
    """The ranks of each unknown against uniform ones, and then the coverage."""
    verdicts, count = study.verdicts(), len(next(iter(study.ranks.values())))
    rows = -(-len(verdicts) // 4)
    figure = Figure(figsize=(11, 1.9 * rows + 1.5 + 0.2 * len(verdicts)), dpi=90, layout="constrained")
    above, below = figure.subfigures(2, height_ratios=(1.9 * rows + 0.6, 0.9 + 0.2 * len(verdicts)))
    tail = np.quantile(_null_extremes(count), 0.05)
    band = [stats.binom.ppf(each, count, _SHARES) / count - _SHARES for each in (tail, 1 - tail)]
    panels = above.subplots(rows, 4, sharex=True, sharey=True, squeeze=False).ravel()
    for ax, (name, ranks) in zip(panels, study.ranks.items(), strict=False):
        ax.fill_between(_SHARES, *band, color=_GREY, label="95 % of uniform curves stay wholly inside")
        colour = _BLUE if verdicts[name].passed else _VERMILION
        ax.plot(_SHARES, _cumulative(ranks) / count - _SHARES, color=colour, label="observed")
        ax.set_title(name.replace("$", r"\$"), fontsize=10)
    for ax in panels[len(verdicts) :]:
        ax.set_axis_off()
    above.suptitle(title, x=0.01, ha="left")
    above.supxlabel("rank of the truth, as a share of the draws", fontsize=10)
    above.supylabel("cumulative share, less uniform", fontsize=10)
    above.legend(*panels[0].get_legend_handles_labels(), loc="outside upper right", ncols=2, frameon=False)

    ax = below.subplots()
    ax.axvspan(*100 * np.array(stats.binom.interval(0.95, count, 0.95)) / count, color=_GREY, label="95 % by chance")
    ax.axvline(95, color="black", linewidth=0.8)
    names = [name.replace("$", r"\$") for name in verdicts]
    ax.plot([100 * each.coverage for each in verdicts.values()], names, "o", color=_BLUE, label="observed")
    ax.set(xlabel="data sets whose 95 % interval holds the truth [%]", ylim=(len(names) - 0.5, -0.5))
    ax.set_xlim(min(ax.get_xlim()[0], 90), 100.3)
    ax.legend(loc="upper left", bbox_to_anchor=(1, 1), frameon=False)
    return figure
