"""The section that says what to measure better."""

from collections.abc import Sequence
from functools import partial

import numpy as np
from matplotlib.axes import Axes

from jaxheat._fit.report.variance_shares import FEWEST_DRAWS, joint_share
from jaxheat._report.names import unknown_name
from jaxheat._report.page import Gallery, PageSection
from jaxheat._report.panels import Panel
from jaxheat._report.style import BLUE, GREY, drawable, label_axes, plain
from jaxheat._results.labels import label
from jaxheat._results.tables import TextTable
from jaxheat._results.view import Unknown, View

_TITLE = "Uncertainty budget"
_LEAST_SHARE, _WORTH_NAMING, _MOST_ROWS = 0.01, 0.15, 8
_REST = "The rest"
_EXACT = "A quantity that is stated without ± has no share here, though any error in it passes into k."
_CAPTION = (
    f"A quantity's share of k's variance comes from what was stated or assumed of it. \"{_REST}\" is "
    "the noise in the readings"
)
_CURVES = ("heating_factor", "temperature_curve")


def budget(view: View) -> PageSection:
    entries = view.free_entries
    entries = [entries[i] for i in sorted({0, len(entries) // 2, len(entries) - 1})] if entries else []
    if not entries or any(k.draws.size < FEWEST_DRAWS or not 0 < np.ptp(k.draws) < np.inf for k in entries):
        return PageSection(_TITLE, ["There are too few draws of k to tell what causes its spread.", _EXACT])
    inputs, terms = _inputs(view)
    shares = np.array([[joint_share(k.draws, each) for k in entries] for each in terms])
    caused, removable = np.nan_to_num(shares).reshape(len(inputs), len(entries), 2).transpose(2, 0, 1)
    shown = [i for i in np.argsort(-caused.max(axis=1)) if caused[i].max() >= _LEAST_SHARE][:_MOST_ROWS]
    table = np.vstack([caused[shown], (1 - caused[shown].sum(axis=0)).clip(0)])
    labels, short = [*(inputs[i].label for i in shown), _REST], [*(unknown_name(view, inputs[i]) for i in shown), _REST]
    rows = [[name, *(f"{100 * share:.0f} %" for share in row)] for name, row in zip(labels, table, strict=True)]
    panels = [
        Panel(partial(_plot, entry.label, short, column), f"Budget of {entry.label}", 0.3 + 0.3 * len(labels))
        for entry, column in zip(entries, table.T, strict=True)
    ]
    scatter = ", the scatter between specimens" * bool(view.description.conductivity.between_runs)
    freedom = scatter + ", and k's freedom between the held pressures" * (len(view.entries) > 1)
    more = "runs, longer holds or more pressures" if view.description.pressurised else "runs or probes"
    more = "specimens" if scatter else more
    advice = _advice(entries, inputs, caused, removable)
    return PageSection(
        _TITLE,
        [
            *(advice or [f"No single input causes much of k's spread. To narrow it, add {more}."]),
            TextTable("Shares of k's variance", ["Quantity", *(entry.label for entry in entries)], rows),
            Gallery("budget", _CAPTION + freedom + ".", panels),
            _EXACT,
        ],
    )


def _inputs(view: View) -> tuple[list[Unknown], list[list[np.ndarray]]]:
    """What could be measured, each with its terms' prior scores. An inferred curve has several."""
    inputs: dict[str, Unknown] = {}
    terms: dict[str, list[np.ndarray]] = {}
    for each in view.parameters:
        if each.quantity and (prior := each.quantity.prior) is not None and not each.name.endswith(".k_ratio"):
            name = next((curve for curve in _CURVES if each.name.startswith(f"{curve}.")), each.name)
            inputs.setdefault(name, each._replace(name=name, label=label(name)))
            draws, bounds = (
                view.tree["posterior"].data_vars[each.name].values,
                view.description.bounds(each.name, view.means),
            )
            terms.setdefault(name, []).append(prior.score(draws, bounds))
    return list(inputs.values()), list(terms.values())


def _advice(
    entries: Sequence[Unknown], inputs: Sequence[Unknown], caused: np.ndarray, removable: np.ndarray
) -> list[str]:
    """The stated quantity and the unstated one whose measurement would gain most, the greater gain first."""
    unstated = np.array([bool(each.quantity and each.quantity.unknown) for each in inputs], bool)[:, None]
    spreads = np.array([100 * np.log(each.draws).std() for each in entries])
    gains = spreads * (1 - np.sqrt(1 - removable))
    # A stated quantity that only follows another is not to blame.
    worthwhile = (~unstated & (caused >= _WORTH_NAMING), unstated & (removable >= _WORTH_NAMING))
    best = [np.unravel_index((gains * each).argmax(), gains.shape) for each in worthwhile if each.any()]
    found = []
    leads = ("Measure this better first", "It would help to measure this")
    for lead, (row, column) in zip(leads, sorted(best, key=lambda each: -gains[each]), strict=False):
        name, spread = inputs[row].label, spreads[column]
        found.append(
            f"{lead}: {name[0].lower()}{name[1:]}. Knowing it exactly would take the standard deviation of "
            f"{entries[column].label} from {spread:.2g} % to about {spread - gains[row, column]:.2g} %."
        )
    return found


def _plot(title: str, names: Sequence[str], shares: np.ndarray, ax: Axes) -> None:
    rows = np.arange(len(names))
    ax.barh(rows, 100 * shares, 0.35, color=[*[BLUE] * (len(names) - 1), GREY])
    for row, name in zip(rows, names, strict=True):
        ax.text(1, row - 0.2, plain(drawable(name, 48), 56), fontsize=8, va="bottom")
    ax.set(xlim=(0, 100), ylim=(len(names) - 0.6, -0.8), yticks=[])
    label_axes(ax, "Share of the variance [%]", "", title)
