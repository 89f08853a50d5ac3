"""The section that says what to measure better."""

from collections.abc import Sequence
from functools import partial

import numpy as np
from matplotlib.axes import Axes

from jaxheat._results.budget import Budget, advice
from jaxheat._results.report.names import unknown_name
from jaxheat._results.report.page import Gallery, PageSection
from jaxheat._results.report.panels import Panel
from jaxheat._results.report.style import BLUE, GREY, drawable, label_axes, safe_label
from jaxheat._results.tables import TextTable
from jaxheat._results.view import View

_TITLE = "Uncertainty budget"
_LEAST_SHARE = 0.01  # of k's variance, for a quantity to be listed
_MOST_ROWS = 8
_REST = "The rest"
_EXACT = "A quantity that is taken as exact has no share here, though any error in it passes into k."
_CAPTION = (
    f"A quantity's share of k's variance comes from what was stated or assumed of it. \"{_REST}\" is "
    "the noise in the readings, the model's own error, and the quantities that are not listed"
)


def budget(view: View, shares: Budget | None) -> PageSection:
    exact = [_EXACT] if view.description.exact else []
    if shares is None:
        return PageSection(_TITLE, ["There are too few draws of k to tell what causes its spread.", *exact])
    entries, inputs, caused = shares.entries, [source.unknown for source in shares.inputs], shares.caused
    shown = [i for i in np.argsort(-caused.max(axis=1)) if caused[i].max() >= _LEAST_SHARE][:_MOST_ROWS]
    table = np.vstack([caused[shown], (1 - caused[shown].sum(axis=0)).clip(0)])
    labels = [*(inputs[i].label for i in shown), _REST]
    plot_labels = [*(unknown_name(view, inputs[i]) for i in shown), _REST]
    rows = [[name, *(f"{100 * share:.0f} %" for share in row)] for name, row in zip(labels, table, strict=True)]
    panels = [
        Panel(partial(_plot, entry.label, plot_labels, column), f"Budget of {entry.label}", 0.3 + 0.3 * len(labels))
        for entry, column in zip(entries, table.T, strict=True)
    ]
    caption = _CAPTION
    if view.description.conductivity.between_runs:
        caption += ", the scatter between specimens"
    if len(view.entries) > 1:
        caption += ", and k's freedom between the held pressures"
    return PageSection(
        _TITLE,
        [
            *advice(view, shares),
            TextTable("Shares of k's variance", ["Quantity", *(entry.label for entry in entries)], rows),
            Gallery("budget", caption + ".", panels),
            *exact,
        ],
    )


def _plot(title: str, names: Sequence[str], shares: np.ndarray, ax: Axes) -> None:
    rows = np.arange(len(names))
    ax.barh(rows, 100 * shares, 0.35, color=[*[BLUE] * (len(names) - 1), GREY])
    for row, name in zip(rows, names, strict=True):
        ax.text(1, row - 0.2, safe_label(drawable(name, 48), 56), fontsize=8, va="bottom")
    ax.set(xlim=(0, 100), ylim=(len(names) - 0.6, -0.8), yticks=[])
    label_axes(ax, "Share of the variance [%]", "", title)
