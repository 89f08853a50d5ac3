"""Plots of the readings against the fitted model."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes

from jaxheat._results.report.binning import binned, is_long
from jaxheat._results.report.names import probe_name
from jaxheat._results.report.style import GREY, colour, dashes, label_axes, safe_label
from jaxheat._results.view import Probe
from jaxheat._runtime.display import DisplayUnits


def plot_temperatures(run: int, probes: Sequence[Probe], units: DisplayUnits, ax: Axes) -> None:
    for probe in probes:
        shade, probe = colour(probe.column), probe._replace(times=units.time.show(probe.times))
        _readings(ax, probe.times, units.temperature.show(probe.readings), shade)
        mean, low, high = (
            binned(probe.times, units.temperature.show(curve)) for curve in (probe.mean, probe.q025, probe.q975)
        )
        ax.fill_between(mean.x, low.low, high.high, color=shade, alpha=0.25, linewidth=0)
        ax.plot(mean.x, mean.mean, color=shade, linewidth=1.1, linestyle=dashes(probe.column), label=_name(probe))
    ax.plot([], [], ".", color=GREY, alpha=0.6, label="readings")
    label_axes(
        ax,
        f"Time [{units.time.symbol}]",
        f"Temperature [{units.temperature.symbol}]",
        f"Run {run}: readings and fitted model",
    )


def plot_residuals(run: int, probes: Sequence[Probe], units: DisplayUnits, ax: Axes) -> None:
    ax.axhline(0, color="black", linewidth=0.7)
    for probe in probes:
        shade, residuals = colour(probe.column), units.temperature.difference.show(probe.residuals)
        probe = probe._replace(times=units.time.show(probe.times))
        _readings(ax, probe.times, residuals, shade)
        # A short log's line joins its readings, and a long log's shows the drift that its scatter would hide.
        trend, width = binned(probe.times, residuals), 0.9 if is_long(probe.times) else 0.5
        name = _name(probe) if len(probes) > 1 else None
        ax.plot(trend.x, trend.mean, color=shade, linewidth=width, linestyle=dashes(probe.column), label=name)
        if is_long(probe.times) and np.isfinite(residuals).any():
            worst = np.nanargmax(np.abs(residuals))  # one pale dot among many would be missed
            ax.plot(probe.times[worst], residuals[worst], "o", color=shade, fillstyle="none", markersize=7)
    if len(spikes := np.concatenate([probe.spikes for probe in probes])):
        # On the top edge, since a spike's own height could flatten everything else.
        marked = units.time.show(spikes[:: len(spikes) // 200 + 1])
        edge = {"transform": ax.get_xaxis_transform(), "clip_on": False, "label": "left out as faulty"}
        ax.plot(marked, np.ones(len(marked)), "x", color="black", markersize=4, **edge)  # type: ignore[arg-type]
    title = f"Run {run}: {probe_name(probes[0].name, probes[0].column)}" if len(probes) == 1 else f"Run {run}"
    label_axes(ax, f"Time [{units.time.symbol}]", f"Reading − model [{units.temperature.difference.symbol}]", title)


def _readings(ax: Axes, times: np.ndarray, values: np.ndarray, shade: str) -> None:
    if is_long(times):
        bins = binned(times, values)
        # The extremes are dots too, so that a spike or a lone reading shows however narrow its bin is.
        ax.fill_between(bins.x, bins.low, bins.high, color=shade, alpha=0.2, linewidth=0)
        times, values = np.tile(bins.x, 2), np.concatenate([bins.low, bins.high])
    ax.plot(times, values, ".", color=shade, alpha=0.5, markersize=3.5, markeredgewidth=0)


def _name(probe: Probe) -> str:
    return safe_label(probe_name(probe.name, probe.column))
