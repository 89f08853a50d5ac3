"""Plots of a design's summary."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import LogLocator, MaxNLocator, NullLocator, StrMethodFormatter

from jaxheat._results.report.names import probe_name
from jaxheat._results.report.style import BLUE, GREY, VERMILION, colour, dashes, label_axes, safe_label
from jaxheat._runtime.display import CELSIUS
from jaxheat._runtime.documents import Summary

MOST_SHAPES = 6  # informed directions in one plot
# By the summary's key: what is varied, its label, and the factor that is 1 in the plan.
_SWEEPS = {
    "against_noise": ("signal_to_noise", "Signal-to-noise ratio", "noise_factor"),
    "against_duration": ("duration_s", "Duration [s]", "duration_factor"),
}


def plot_band(summary: Summary, ax: Axes) -> None:
    pressures, k, low, high = _columns(summary["conductivity"], "pressure_MPa", "assumed", "q025", "q975")
    if len(pressures) == 1:
        ax.vlines(pressures, low, high, color=BLUE, alpha=0.3, linewidth=12, label="expected 95 % interval")
        ax.set_xticks(pressures, [f"{pressures[0]:.1f}"])
        ax.margins(y=0.2)
    else:
        ax.fill_between(pressures, low, high, color=BLUE, alpha=0.3, linewidth=0, label="expected 95 % band")
    ax.plot(pressures, k, "o" if len(k) == 1 else "-", color=BLUE, label="assumed")
    if high.max() > 30 * low.min():
        _use_log_y(ax)
    label_axes(ax, "Pressure [MPa]", "k [W/(m K)]", f"Expected k at {CELSIUS.show(summary['at_temperature_K']):.1f} °C")


def plot_width(summary: Summary, ax: Axes) -> None:
    pressures, k, sd = _columns(summary["conductivity"], "pressure_MPa", "assumed", "sd")
    ax.plot(pressures, 100 * sd / k, color=BLUE, label="as planned")
    for best in summary["changes"][:1]:
        ax.plot(pressures, 100 * np.array(best["sd"]) / k, "--", color=VERMILION, label="with the first change")
    ax.set_ylim(bottom=0)
    label_axes(ax, "Pressure [MPa]", "sd of k [%]", "Expected sd")


def plot_sensitivity(summary: Summary, run: int, ax: Axes) -> None:
    names = list(dict.fromkeys(trace["sensor"] for trace in summary["sensitivity"]))
    ax.axhline(0, color=GREY, linewidth=0.6)
    for trace in summary["sensitivity"]:
        if trace["run"] == run:
            index = names.index(trace["sensor"])
            name = safe_label(probe_name(trace["sensor"], index))
            ax.plot(trace["time_s"], trace["K_per_percent"], color=colour(index), linestyle=dashes(index), label=name)
    label_axes(ax, "Time [s]", "Change per 1 % of k [K]", f"Run {run}")


def plot_shapes(summary: Summary, ax: Axes) -> None:
    (pressures,) = _columns(summary["conductivity"], "pressure_MPa")
    for index, direction in enumerate(summary["directions"][:MOST_SHAPES]):
        narrowed = float(f"{np.sqrt(1 + direction['data_over_prior']):.2g}")
        ax.plot(pressures, direction["shape"], color=colour(index), label=f"{index + 1}: ÷ {narrowed:g}")
    label_axes(ax, "Pressure [MPa]", "Change in ln k, scaled", "Informed directions")


def plot_count(summary: Summary, sweep: str, ax: Axes) -> None:
    _plot_sweep(summary, sweep, "informed_directions", 1, ax)
    ax.yaxis.set_major_locator(MaxNLocator(5, integer=True))
    ax.set_ylim(-0.2, max(1, *(entry["informed_directions"] for entry in summary[sweep])) + 0.4)
    label_axes(ax, _SWEEPS[sweep][1], "Informed directions")


def plot_mean_width(summary: Summary, sweep: str, ax: Axes) -> None:
    _plot_sweep(summary, sweep, "relative_sd", 100, ax)
    widths = [entry["relative_sd"] for entry in summary[sweep]]
    if max(widths) > 10 * min(widths):
        _use_log_y(ax)
    else:
        ax.set_ylim(0, 110 * max(widths))
    label_axes(ax, _SWEEPS[sweep][1], "Mean sd of ln k [%]")


def _plot_sweep(summary: Summary, sweep: str, key: str, factor: float, ax: Axes) -> None:
    varied, _, relative = _SWEEPS[sweep]
    x, y, shares = _columns(summary[sweep], varied, key, relative)
    planned = np.abs(shares - 1).argmin()
    ax.plot(x, factor * y, color=BLUE, drawstyle="steps-mid" if key == "informed_directions" else "default")
    ax.plot(x[planned], factor * y[planned], "o", color=VERMILION, label="as planned")
    if sweep == "against_noise" and x.min() > 0:
        ax.set_xscale("log")


def _use_log_y(ax: Axes) -> None:
    ax.set_yscale("log")
    ax.yaxis.set_major_locator(LogLocator(subs=(1, 3), numticks=12))
    ax.yaxis.set_major_formatter(StrMethodFormatter("{x:g}"))
    ax.yaxis.set_minor_locator(NullLocator())


def _columns(entries: list[dict[str, float]], *keys: str) -> list[np.ndarray]:
    return [np.array([entry[key] for entry in entries]) for key in keys]
