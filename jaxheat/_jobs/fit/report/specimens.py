"""The section on each specimen's k and each group's, where they may differ."""

from functools import partial

from matplotlib.axes import Axes

from jaxheat._results import text
from jaxheat._results.report.page import Block, Gallery, PageSection
from jaxheat._results.report.panels import Panel
from jaxheat._results.report.style import colour, drawable, label_axes, safe_label
from jaxheat._results.tables import specimen_table
from jaxheat._results.view import View


def specimens(view: View) -> list[PageSection]:
    """The section, or none if all runs share one k."""
    if not (table := specimen_table(view)).rows:
        return []
    height = 0.4 + 0.17 * len(table.rows)
    panel = Panel(partial(_plot, view), "k of each specimen and group, with its 95 % interval", height, 4.2, zoom=1.8)
    caption = (
        "Each k with its 95 % interval. A group's is that of its typical specimen, which a few cans fix only so well."
    )
    blocks: list[Block] = [*text.specimen_findings(view.summary), Gallery("specimens", caption, [panel]), table]
    return [PageSection("Specimens and groups", blocks)]


def _plot(view: View, ax: Axes) -> None:
    groups = [group["name"] for group in view.summary["groups"]]
    runs = text.runs_with_own_k(view.summary)
    rows = [(f"group {group['name']}", number, "D", group) for number, group in enumerate(view.summary["groups"])]
    rows += [(run["name"], groups.index(run["group"]) if groups else 0, "o", run) for run in runs]
    rows.sort(key=lambda row: row[1])
    for place, (_, number, marker, specimen) in enumerate(rows):
        k = specimen["conductivity"][0]
        ax.hlines(place, k["q025"], k["q975"], color=colour(number), linewidth=1.5)
        ax.plot(k["mean"], place, marker, color=colour(number), markersize=4)
    ax.set_yticks(range(len(rows)), [safe_label(drawable(name, 16)) for name, *_ in rows])
    ax.set_ylim(len(rows) - 0.4, -0.6)
    label_axes(ax, "k [W/(m K)]", "", f"k at {view.at_temperature}")
