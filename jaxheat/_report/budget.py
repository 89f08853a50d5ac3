"""The section that says what to measure better."""

from collections.abc import Sequence
from functools import partial

import numpy as np
from matplotlib.axes import Axes

from jaxheat._report.names import unknown_name
from jaxheat._report.page import Gallery, Section
from jaxheat._report.panels import Panel
from jaxheat._report.style import BLUE, GREY, drawable, label_axes, plain
from jaxheat._results.budget import variance_shares
from jaxheat._results.tables import Table
from jaxheat._results.view import View

_TITLE = "Uncertainty budget"
_LEAST_SHARE, _WORTH_NAMING, _MOST_ROWS = 0.02, 0.15, 8
_REST = "None of these"


def budget(view: View) -> Section:
    entries, inputs = view.free_entries, {each.name: each for each in view.parameters if each.name != "sigma2"}
    entries = [entries[i] for i in sorted({0, len(entries) // 2, len(entries) - 1})] if entries else []
    found = [variance_shares(entry.draws, {name: each.draws for name, each in inputs.items()}) for entry in entries]
    shares = [each for each in found if each]
    exact = "A quantity that is stated without ± has no share here, though any error in it passes into k."
    if not inputs or not shares or len(shares) < len(entries):
        cause = "There are too few draws of k to tell what causes its spread."
        return Section(_TITLE, [cause if inputs else "All of k's spread comes from the noise in the readings.", exact])
    largest = {name: max(single[name] for single, _ in shares) for name in inputs}
    names = [name for name in sorted(largest, key=lambda n: -largest[n]) if largest[name] >= _LEAST_SHARE][:_MOST_ROWS]
    table = np.array([[*(single[name] for name in names), 1 - together] for single, together in shares]).T
    labels = [*(inputs[name].label for name in names), _REST]
    rows = [[label, *(f"{100 * share:.0f} %" for share in row)] for label, row in zip(labels, table, strict=True)]
    advice = "No single input causes much of k's spread. To narrow it, add runs, longer holds or more pressures."
    if names and table[0].max() >= _WORTH_NAMING:
        entry, share = entries[int(table[0].argmax())], table[0].max()
        spread = 100 * np.log(entry.draws).std()
        advice = (
            f"Measure this better first: {labels[0][0].lower()}{labels[0][1:]}. Knowing it exactly would take the "
            f"standard deviation of {entry.label} from {spread:.2g} % to about {spread * np.sqrt(1 - share):.2g} %."
        )
    short = [*(unknown_name(view, inputs[name]) for name in names), _REST]
    panels = [
        Panel(partial(_plot, entry.label, short, column), f"Budget of {entry.label}", 0.3 + 0.3 * len(labels))
        for entry, column in zip(entries, table.T, strict=True)
    ]
    caption = (
        "Each share is the part of k's variance that would go if that quantity were known exactly. Linked quantities "
        f'overlap, so shares need not add to 100 %. "{_REST}" is what would stay if all were known: the noise in the '
        "readings, and k's freedom between the held pressures."
    )
    heading = ["Quantity", *(entry.label for entry in entries)]
    return Section(
        _TITLE, [advice, Table("Shares of k's variance", heading, rows), Gallery("budget", caption, panels), exact]
    )


def _plot(title: str, names: Sequence[str], shares: np.ndarray, ax: Axes) -> None:
    rows = np.arange(len(names))
    ax.barh(rows, 100 * shares, 0.35, color=[*[BLUE] * (len(names) - 1), GREY])
    for row, name in zip(rows, names, strict=True):
        ax.text(1, row - 0.2, plain(drawable(name, 48), 56), fontsize=8, va="bottom")
    ax.set(xlim=(0, 100), ylim=(len(names) - 0.6, -0.8), yticks=[])
    label_axes(ax, "Share of the variance [%]", "", title)
