"""Plots of how the chains moved. They are drawn here so that every version of ArviZ gives the same."""

from collections.abc import Sequence
from itertools import combinations

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator
from scipy.stats import rankdata

from jaxheat._results.report.binning import binned, is_long
from jaxheat._results.report.names import unknown_name, with_unit
from jaxheat._results.report.style import BLUE, colour, label_axes, safe_label
from jaxheat._results.view import Unknown, View

MOST_CHAINS = 6  # in one plot
_MOST_POINTS = 1000  # in a scatter plot
_NOTABLE_CORRELATION = 0.2


def plot_trace(view: View, unknown: Unknown, ax: Axes) -> None:
    steps = np.arange(unknown.draws.shape[1])
    for index, chain in enumerate(_shown_chains(unknown.draws)):
        x, y = steps, unknown.draws[chain]
        if is_long(steps):
            bins = binned(steps, y)
            x, y = np.repeat(bins.x, 2), np.column_stack([bins.low, bins.high]).ravel()
        marker = "." if len(steps) < 30 else ""
        ax.plot(x, y, color=colour(index), linewidth=0.5, alpha=0.7, marker=marker, label=f"chain {chain}")
    ax.xaxis.set_major_locator(MaxNLocator(4, integer=True, steps=[1, 2, 2.5, 5, 10]))
    label_axes(ax, "Draw", with_unit("", unknown), unknown_name(view, unknown))


def plot_rank(view: View, unknown: Unknown, ax: Axes) -> None:
    """Each chain's ranks among all draws, which are level when the chains agree."""
    draws = unknown.draws
    shares = (rankdata(draws).reshape(draws.shape) - 0.5) / draws.size
    chains, edges = _shown_chains(draws), np.linspace(0, 1, int(np.clip(draws.shape[1] // 10, 4, 20)) + 1)
    heights = np.array([np.histogram(shares[chain], edges)[0] for chain in chains]) * (len(edges) - 1) / draws.shape[1]
    level = 0.9 / max(heights.max(), 1.5)
    for index, height in enumerate(heights):
        ax.stairs(index + level * height, 100 * edges, baseline=index, fill=True, color=colour(index), alpha=0.7)
    rows = np.arange(len(chains))
    ax.hlines(rows + level, 0, 100, color="black", linewidth=0.7, linestyle="--", label="if the chains agree")
    ax.set_yticks(rows + level / 2, [str(chain) for chain in chains])
    ax.grid(False)
    label_axes(ax, "Rank among all draws [%]", "Chain", unknown_name(view, unknown))


def plot_autocorrelation(view: View, unknowns: Sequence[Unknown], ax: Axes) -> None:
    curves = [_autocorrelation(unknown.draws) for unknown in unknowns]
    # Far enough to see the slowest one die away.
    longest = max(20, *(2 * int(np.argmax(np.append(curve < 0.05, True))) for curve in curves))
    ax.axhline(0, color="black", linewidth=0.7)
    for index, (unknown, curve) in enumerate(zip(unknowns, curves, strict=True)):
        ax.plot(curve[: longest + 1], color=colour(index), label=safe_label(unknown_name(view, unknown)))
    ax.xaxis.set_major_locator(MaxNLocator(5, integer=True))
    label_axes(ax, "Lag [draws]", "Autocorrelation", "Autocorrelation, mean of the chains")


def plot_ess(view: View, growth: Sequence[tuple[Unknown, np.ndarray, np.ndarray]], ax: Axes) -> None:
    """The growth of ESS. `growth` holds, per unknown, counts of draws and the ESS that was reached at each."""
    for index, (unknown, counts, ess) in enumerate(growth):
        ax.plot(
            counts, ess, color=colour(index), marker="o", markersize=3, label=safe_label(unknown_name(view, unknown))
        )
    ax.set_xlim(left=0)
    ax.set_ylim(bottom=0)
    ax.xaxis.set_major_locator(MaxNLocator(4, integer=True))
    label_axes(ax, "Draws, of all chains", "Bulk ESS", "Effective sample size")


def plot_pair(view: View, x: Unknown, y: Unknown, ax: Axes) -> None:
    shown = np.unique(np.linspace(0, x.draws.size - 1, _MOST_POINTS).astype(int))
    ax.plot(x.draws.ravel()[shown], y.draws.ravel()[shown], ".", color=BLUE, alpha=0.4, markersize=4, markeredgewidth=0)
    ax.xaxis.set_major_locator(MaxNLocator(4))
    r = np.corrcoef(x.draws.ravel(), y.draws.ravel())[0, 1]
    across, up = (with_unit(unknown_name(view, unknown), unknown) for unknown in (x, y))
    label_axes(ax, across, up, f"Correlation {r:+.2f}")


def strongest_pairs(
    entries: Sequence[Unknown], parameters: Sequence[Unknown], count: int
) -> list[tuple[Unknown, Unknown]]:
    """The `count` most correlated pairs. Half of the places are kept for pairs of a parameter with k."""
    varying = [unknown for unknown in (*parameters, *entries) if 0 < np.ptp(unknown.draws) < np.inf]
    if len(varying) < 2:
        return []
    strength = np.abs(np.corrcoef([unknown.draws.ravel() for unknown in varying]))
    pairs = sorted(combinations(range(len(varying)), 2), key=lambda pair: -strength[pair])
    is_k = [any(unknown is entry for entry in entries) for unknown in varying]
    with_k: dict[int, tuple[int, int]] = {}
    for i, j in pairs:
        if is_k[j] and not is_k[i] and strength[i, j] > _NOTABLE_CORRELATION:
            with_k.setdefault(i, (i, j))
    chosen = list(dict.fromkeys([*list(with_k.values())[: count // 2], *pairs]))[:count]
    return [(varying[i], varying[j]) for i, j in chosen]


def _shown_chains(draws: np.ndarray) -> np.ndarray:
    """The indices of a few chains, among them those with the lowest and the highest mean."""
    places = np.linspace(0, len(draws) - 1, min(len(draws), MOST_CHAINS)).round().astype(int)
    return np.sort(np.argsort(draws.mean(axis=1))[places])


def _autocorrelation(draws: np.ndarray) -> np.ndarray:
    """The autocorrelation over lag, by FFT, with the autocovariance averaged over the chains."""
    length = draws.shape[1]
    spectra = np.fft.rfft(draws - draws.mean(axis=1, keepdims=True), 2 * length)
    covariance = np.fft.irfft((np.abs(spectra) ** 2).mean(axis=0))[: length // 2 + 1]
    return covariance / covariance[0] if covariance[0] > 0 else np.ones_like(covariance)
