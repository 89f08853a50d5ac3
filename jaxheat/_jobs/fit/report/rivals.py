"""The other descriptions that were weighed, and the residuals under the best of them."""

from collections.abc import Sequence
from functools import partial

import numpy as np
from matplotlib.axes import Axes

from jaxheat._results import text
from jaxheat._results.report.binning import binned
from jaxheat._results.report.names import probe_name
from jaxheat._results.report.page import Block, Code, Gallery, PageSection
from jaxheat._results.report.panels import Panel
from jaxheat._results.report.style import BLUE, VERMILION, label_axes
from jaxheat._results.tables import TextTable
from jaxheat._results.view import Probe, View
from jaxheat._runtime.display import DisplayUnits

_MOST_PANELS = 4  # of residuals
_EXPLANATION = (
    "Each rival is the description with one thing changed, fitted to the same readings. The figure in brackets is its "
    "log Bayes factor over the description as given: above 5 is strong evidence for it, and below 0 is evidence "
    "against. None of them has replaced the description."
)


def better_fits(view: View) -> list[Block]:
    """The rivals that fit better, with their residuals and the change to try, for the top of the report."""
    if not (better := text.fitting_better(view.summary)):
        return []
    blocks: list[Block] = [_table("Other descriptions that fit better", better), *_residuals(view)]
    return [*blocks, "To try the first, put this in the experiment file and fit again.", Code(better[0]["change"])]


def all_rivals(view: View) -> list[PageSection]:
    """The section that lists every rival, or none if they were not weighed."""
    if not view.summary.get("alternatives_weighed"):
        return []
    blocks: list[Block] = [_EXPLANATION, _table("Every cause that was weighed", view.summary["alternatives"])]
    return [PageSection("Other descriptions", blocks + ([] if text.fitting_better(view.summary) else _residuals(view)))]


def _table(caption: str, alternatives: Sequence[dict]) -> TextTable:
    rows = [
        [f"{rival['cause'].replace('_', ' ')} ({rival['log_bayes_factor']:.1f})", rival["finding"]]
        for rival in alternatives
    ]
    return TextTable(caption, ["Cause (log Bayes factor)", "Finding"], rows, 2)


def _residuals(view: View) -> list[Block]:
    """The residuals under both descriptions, of the probes that the best rival changes most."""
    pairs = [
        (probe, curves[:, probe.column])
        for probe in view.all_probes()
        if (curves := view.stored("fitted", f"run.{probe.run}.rival")) is not None
    ]
    if not pairs:
        return []
    cause = next(
        rival["cause"]
        for rival in view.summary["alternatives"]
        if not rival["what_if"] and rival["cause"] != "implausible"
    )
    pairs.sort(key=lambda pair: -np.nanstd(pair[0].mean - pair[1]))
    panels = [
        Panel(
            partial(_plot, view.units, cause, *pair),
            f"Residuals of {pair[0].name} in run {pair[0].run}, under both",
            1.7,
        )
        for pair in pairs[:_MOST_PANELS]
    ]
    caption = "The residuals under the description as given, and under the rival that fits best. Noise has no waves."
    return [Gallery("rivals", caption, panels)]


def _plot(units: DisplayUnits, cause: str, probe: Probe, curve: np.ndarray, ax: Axes) -> None:
    ax.axhline(0, color="black", linewidth=0.7)
    for residuals, shade, name in ((probe.residuals, VERMILION, "as given"), (probe.readings - curve, BLUE, cause)):
        trend = binned(units.time.show(probe.times), units.temperature.difference.show(residuals))
        ax.plot(trend.x, trend.mean, color=shade, linewidth=0.8, label=name.replace("_", " "))
    label_axes(
        ax,
        f"Time [{units.time.symbol}]",
        f"Reading − model [{units.temperature.difference.symbol}]",
        f"Run {probe.run}: {probe_name(probe.name, probe.column)}",
    )
