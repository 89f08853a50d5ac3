"""Each unknown's prior, against its posterior."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import LogLocator, MaxNLocator, NullLocator, StrMethodFormatter
from scipy import stats

from jaxheat._results.report.names import unknown_name
from jaxheat._results.report.style import BLUE, GREY, label_axes
from jaxheat._results.view import Unknown, View

_SCORES = np.linspace(-6, 6, 4001)  # standard normal values, at which a prior's CDF is tabulated
_ZOOM = 8  # a prior this many times wider would squeeze the posterior out of sight


def prior_interval(view: View, unknown: Unknown) -> np.ndarray | None:
    """The prior's central 95 % in display units, or None if the result does not hold the prior."""
    if (ends := _quantiles(view, unknown, stats.norm.ppf([0.025, 0.975]))) is not None:
        return ends
    return None if unknown.prior_draws is None else np.quantile(unknown.prior_draws, [0.025, 0.975])


def plot_parameter(view: View, unknown: Unknown, ax: Axes) -> None:
    draws = unknown.draws[np.isfinite(unknown.draws)]
    label_axes(ax, f"[{unknown.unit.symbol}]" if unknown.unit.symbol else "", "Density", unknown_name(view, unknown))
    ax.set_yticks([])
    if not draws.size or np.ptp(draws) == 0:
        ax.vlines(draws[:1], 0, 1, color=BLUE, label="every draw")
        return
    prior_ends, posterior_interval = prior_interval(view, unknown), np.quantile(draws, [0.025, 0.975])
    positive = draws.min() > 0 and unknown.unit.zero == 0 and (prior_ends is None or prior_ends[0] > 0)
    logarithmic = positive and posterior_interval[1] > 30 * posterior_interval[0]
    forward, back = (np.log, np.exp) if logarithmic else (np.asarray, np.asarray)

    counts, edges = np.histogram(forward(draws), int(np.clip(np.sqrt(draws.size), 5, 40)), density=True)
    ax.stairs(counts, back(edges), fill=True, color=BLUE, alpha=0.6, label="posterior")
    limits = edges[[0, -1]]
    if prior_ends is not None:
        joint_limits = np.array([min(limits[0], forward(prior_ends)[0]), max(limits[1], forward(prior_ends)[1])])
        zoomed = np.ptp(joint_limits) > _ZOOM * np.ptp(limits)
        limits = limits if zoomed else joint_limits
        limits = limits + np.array([-0.1, 0.1]) * np.ptp(limits)
        name = "prior (mostly off the plot)" if zoomed else "prior"
        if (quantiles := _quantiles(view, unknown, _SCORES)) is not None:
            x = np.linspace(limits[0], limits[1], 200)
            cdf = np.interp(back(x), quantiles, stats.norm.cdf(_SCORES))
            ax.plot(back(x), np.gradient(cdf, x), color=GREY, linestyle="--", label=name, zorder=3)
        elif (sample := unknown.prior_draws) is not None:
            counts, edges = np.histogram(forward(sample[sample > 0] if logarithmic else sample), 25, tuple(limits))
            density = counts / (sample.size * np.diff(edges))
            ax.stairs(density, back(edges), baseline=None, color=GREY, linewidth=1.5, linestyle="--", label=name)
    ax.set_ylim(bottom=-0.02 * ax.get_ylim()[1])  # lifts a prior that is almost zero off the axis
    if logarithmic:
        ax.set_xscale("log")
        ax.xaxis.set_major_formatter(StrMethodFormatter("{x:g}"))
        ax.xaxis.set_minor_locator(NullLocator())
    ax.xaxis.set_major_locator(LogLocator(numticks=5) if logarithmic else MaxNLocator(4))


def _quantiles(view: View, unknown: Unknown, scores: np.ndarray) -> np.ndarray | None:
    """The prior's quantiles at these normal `scores`, in display units.

    A position's bound is taken at the posterior mean of an inferred size.
    """
    if unknown.quantity is None or (prior := unknown.quantity.prior) is None:
        return None
    return unknown.unit.show(prior.quantile(scores, view.description.bounds(unknown.quantity.name, view.means)))
