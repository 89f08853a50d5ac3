"""Plots of the posterior predictive check."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from jaxheat._results.report.names import probe_name
from jaxheat._results.report.style import BLUE, GREY, VERMILION, label_axes, safe_label
from jaxheat._results.residuals import STATISTICS, ResidualCheck


def plot_check(checked: Sequence[ResidualCheck], statistic: int, ax: Axes) -> None:
    """One statistic of each probe's residuals, against its range over the replicates."""
    ranges = np.array(
        [np.sort(check.replicated[:, statistic])[[0, -1]] for check in checked if check.replicated is not None]
    )
    observed, rows = np.array([check.observed[statistic] for check in checked]), np.arange(len(checked))
    ax.plot(ranges.ravel(), np.repeat(rows, 2), "|", color=GREY, alpha=0.5, markersize=7)  # shows a narrow range
    ax.hlines(rows, *ranges.T, color=GREY, alpha=0.4, linewidth=7, label="replicates")
    is_unlike = np.array([check.sides[statistic] != 0 for check in checked])
    for selected, marker, shade, name in (
        (~is_unlike, "o", BLUE, "observed"),
        (is_unlike, "X", VERMILION, "clearly unlike"),
    ):
        if selected.any():
            ax.plot(observed[selected], rows[selected], marker, color=shade, markersize=5, label=name)
    ax.set_yticks(
        rows,
        [safe_label(f"{check.probe.run}: {probe_name(check.probe.name, check.probe.column)}") for check in checked],
    )
    ax.set_ylim(len(rows) - 0.4, -0.6)
    ax.set_xlim(0, 1.1 * max(ranges.max(), observed.max()))
    ax.xaxis.set_major_locator(MaxNLocator(4))
    label_axes(ax, STATISTICS[statistic], "Run: probe")
