"""The report of a heat penetration study, with each probe's semilog plots."""

from collections.abc import Sequence
from datetime import date
from functools import partial

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import LogLocator, NullLocator, StrMethodFormatter

from jaxheat._experiment.description.description import Description
from jaxheat._jobs.penetration import text
from jaxheat._jobs.penetration.curve import Phase, ProbeCurve
from jaxheat._results.report.names import probe_name
from jaxheat._results.report.page import Block, Gallery, Notice, PageSection, render
from jaxheat._results.report.panels import Panel
from jaxheat._results.report.record import command_line, file_name, record_section, title
from jaxheat._results.report.style import BLUE, GREY, VERMILION, label_axes
from jaxheat._runtime.display import DisplayUnits
from jaxheat._runtime.documents import Summary

_MOST_DOTS = 400  # readings drawn in a plot
_MOST_DECADES = 2.3  # on its vertical axis


def study_report(
    description: Description, curves: Sequence[ProbeCurve], entries: Sequence[Summary], vector: str | None, subject: str
) -> dict[str, bytes]:
    record, notes = description.record, text.notes(entries)
    blocks: list[Block] = [text.table(entries, record.units), *text.method(description, entries)]
    if notes:
        blocks.append(Notice("caution", "Notes", notes))
    sections = [PageSection("Answer", blocks)]
    for name, quantity in (("heating", "Retort − food"), ("cooling", "Food − water")):
        panels = [
            Panel(partial(_plot, curve, phase, quantity, record.units), f"The {name} curve of {curve.sensor}", 1.9)
            for curve in curves
            if (phase := getattr(curve, name)) and len(phase.times)
        ]
        caption = "The solid line is the straight part that was chosen. Dashed, it goes back to the zero that gives j."
        if panels:
            sections.append(PageSection(name.capitalize(), [Gallery(name, caption, panels)]))
    command = command_line(["penetration", file_name(record), "--out", "penetration"], {})
    sections.append(record_section(record, [["Date", date.today().isoformat()]], command))
    return render(title(record, "Heat penetration"), sections, subject, vector)


def _plot(curve: ProbeCurve, phase: Phase, quantity: str, units: DisplayUnits, ax: Axes) -> None:
    """One semilog plot. Heating is upside down, as is usual, so that the food's temperature rises up the page."""
    time, degrees, step = units.time, units.temperature.difference, len(phase.times) // _MOST_DOTS + 1
    ax.plot(time.show(phase.times[::step]), degrees.show(phase.gaps[::step]), ".", color=BLUE, markersize=2.5)
    top = phase.gaps.max()
    for number, line in enumerate(phase.lines):
        ends = np.array([line.start, line.end])
        name = f"f = {time.text(line.f, '.4g')}"
        if number == 0:
            name += f", j = {phase.j:.2f}"
        ax.plot(time.show(ends), degrees.show(line.gap(ends)), color=VERMILION, linewidth=1.6, label=name)
        if number == 0:
            back, top = np.array([phase.zero, line.start]), max(top, float(line.gap(phase.zero)))
            ax.plot(time.show(back), degrees.show(line.gap(back)), "--", color=VERMILION, linewidth=0.9)
    ax.axvline(time.show(phase.zero), color=GREY, linewidth=0.8, linestyle=":", label="zero of j")
    limits = degrees.show(np.array([max(phase.gaps.min(), top / 10**_MOST_DECADES) / 1.15, 1.15 * top]))
    ax.set(yscale="log", ylim=limits[:: -1 if phase.outside > phase.initial else 1])
    ax.yaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
    ax.yaxis.set_major_formatter(StrMethodFormatter("{x:g}"))
    ax.yaxis.set_minor_locator(NullLocator())
    heading = f"Run {curve.run}: {probe_name(curve.sensor, curve.column)}"
    label_axes(ax, f"Time [{time.symbol}]", f"{quantity} [{degrees.symbol}]", heading)
