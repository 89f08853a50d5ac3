"""Plots of a predicted process."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import LogLocator, MaxNLocator, NullLocator, StrMethodFormatter

from jaxheat._experiment.description.description import Description
from jaxheat._jobs.predict.text import PLACES, bands
from jaxheat._results.predicted import Predicted, bounded_exp
from jaxheat._results.report.style import BLUE, GREY, VERMILION, colour, dashes, drawable, label_axes, safe_label
from jaxheat._runtime.display import DisplayUnit, DisplayUnits
from jaxheat._runtime.documents import Summary

_LINEAR_RATIO = 30  # the largest value over the least, above which an axis is logarithmic
_BINS = 40


def plot_bands(summary: Summary, units: DisplayUnits, ax: Axes) -> None:
    times = units.time.show(np.array(summary["temperatures"]["time_s"]))
    by_face = summary["temperatures"]["outside_by_face"]
    outsides = list(dict.fromkeys(map(tuple, by_face.values())))
    for number, outside in enumerate(outsides):
        faces = ", ".join(name for name, curve in by_face.items() if tuple(curve) == outside)
        name = f"outside: {faces}" if len(outsides) > 1 else "outside"
        ax.plot(
            times,
            units.temperature.show(np.array(outside)),
            linestyle=(0, (1 + 2 * number, 1.65)),
            color=GREY,
            label=name,
        )
    for number, (name, band) in enumerate(bands(summary).items()):
        mean, low, high = (units.temperature.show(np.array(band[key])) for key in ("mean", "q025", "q975"))
        # Dashed and on top, since it often lies on another curve.
        is_least = name == PLACES["least_treated"]
        colour_index = number - 1 if summary["least_treated"] else number
        line_colour, style = ("black", "--") if is_least else (colour(colour_index), dashes(number))
        ax.fill_between(times, low, high, color=line_colour, alpha=0.12 if is_least else 0.25, linewidth=0)
        ax.plot(
            times,
            mean,
            color=line_colour,
            linestyle=style,
            linewidth=1.1,
            zorder=3 if is_least else 2,
            label=safe_label(drawable(name, 24)),
        )
    label_axes(
        ax,
        f"Time [{units.time.symbol}]",
        f"Temperature [{units.temperature.symbol}]",
        "Predicted temperatures, 95 % bands",
    )


def plot_pressure(summary: Summary, time: DisplayUnit, ax: Axes) -> None:
    ax.plot(time.show(np.array(summary["temperatures"]["time_s"])), summary["temperatures"]["pressure_MPa"], color=BLUE)
    label_axes(ax, f"Time [{time.symbol}]", "Pressure [MPa]")


def plot_kill(summary: Summary, predicted: Predicted, ax: Axes) -> None:
    assert predicted.log_kill is not None
    kill, stat = bounded_exp(predicted.log_kill).clip(1e-100), summary["log_reduction"]
    low, high = kill.min() * 0.999, kill.max() * 1.001
    is_log = _choose_scale(ax, "x", kill)
    ax.hist(kill, (np.geomspace if is_log else np.linspace)(low, high, _BINS).tolist(), color=BLUE, alpha=0.6)
    ax.axvspan(stat["q025"], stat["q975"], color=GREY, alpha=0.2, linewidth=0, zorder=0, label="95 % interval")
    if summary["hold"] and low / 2 < (summary["hold"]["target"] or 0) < 2 * high:
        ax.axvline(summary["hold"]["target"], color=VERMILION, linestyle="--", label="target")
    label_axes(ax, "Log reduction", "Draws", "At the least-treated point")


def plot_f_value(summary: Summary, predicted: Predicted, time: DisplayUnit, ax: Axes) -> None:
    times, f_values = time.show(predicted.times), time.show(bounded_exp(predicted.running))
    ax.plot(times, f_values.mean(axis=0), color=BLUE, label="mean")
    if predicted.bound:
        name = f"at least, with {100 * predicted.probability:g} %"
        ax.plot(times, time.show(predicted.bound.running), color="black", linestyle="-.", linewidth=1.1, label=name)
    if summary["hold"] and summary["hold"]["f_value_s"]:
        ax.axhline(time.show(summary["hold"]["f_value_s"]), color=VERMILION, linestyle="--", label="target")
    label_axes(ax, f"Time [{time.symbol}]", f"F value [{time.symbol}]", "At the least-treated point")


def plot_profile(description: Description, predicted: Predicted, axis: int, ax: Axes) -> None:
    """Plot the F value along one axis, through the grid's point that is most often the least treated."""
    time, _, length = description.record.units
    on_grid = predicted.log_f_on_grid
    positions = np.interp(predicted.grid[axis], [0, 1], length.factor * predicted.ends[:, axis].mean(axis=0))
    commonest = np.bincount(on_grid.reshape(len(on_grid), -1).argmin(axis=1)).argmax()
    line: list[Any] = list(np.unravel_index(commonest, on_grid.shape[1:]))
    line[axis] = slice(None)
    low, median, high = bounded_exp(np.quantile(on_grid[:, *line], [0.025, 0.5, 0.975], axis=0)).clip(1e-100)
    low, median, high = map(time.show, (low, median, high))
    ax.fill_between(positions, low, high, color=BLUE, alpha=0.3, linewidth=0, label="95 % interval")
    ax.plot(positions, median, "o-", color=BLUE, markersize=3, label="median")
    _choose_scale(ax, "y", np.append(low, high))
    size = description.sample.axes[axis].size.replace("size.", "edge ")
    label_axes(ax, f"From the centre, along {size} [{length.symbol}]", f"F value [{time.symbol}]")


def plot_holds(hold: Summary, time: DisplayUnit, ax: Axes) -> None:
    key, factor, name = "log_reduction", 1.0, "Log reduction"
    if hold["target"] is None:
        key, factor, name = "f_value_s", time.factor, f"F value [{time.symbol}]"
    target = factor * (hold["target"] or hold["f_value_s"])
    lengths, kills = np.array(
        [[time.show(trial["hold_s"]), max(factor * trial[key], 1e-100)] for trial in hold["tried"]]
    ).T
    ax.plot(lengths, kills, "o", color=BLUE, markersize=4, label=f"reached with {100 * hold['probability']:g} %")
    ax.axhline(target, color=VERMILION, linestyle="--", label="target")
    if hold["needed_s"]:
        ax.axvline(time.show(hold["needed_s"]), color=GREY, label="hold needed")
    _choose_scale(ax, "x", lengths)
    _choose_scale(ax, "y", np.append(kills, target))
    label_axes(ax, f"Hold [{time.symbol}]", name, "The holds that were tried")


def _choose_scale(ax: Axes, name: str, values: np.ndarray) -> bool:
    """Give the axis a scale that suits `values`, and a few plain labels. Return whether it is logarithmic."""
    is_log, axis = bool(values.max() > _LINEAR_RATIO * values.min()), getattr(ax, f"{name}axis")
    ax.set(**{f"{name}scale": "log" if is_log else "linear"})
    axis.set_major_locator(LogLocator(numticks=5) if is_log else MaxNLocator(5, steps=[1, 2, 5]))
    axis.set_major_formatter(StrMethodFormatter("{x:g}"))
    axis.set_minor_locator(NullLocator())
    return is_log
