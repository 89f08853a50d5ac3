"""The section on each specimen's k and each group's, where they may differ."""

from functools import partial

from matplotlib.axes import Axes

from jaxheat._results import text
from jaxheat._results.report.page import Gallery, PageSection
from jaxheat._results.report.panels import Panel
from jaxheat._results.report.style import colour, drawable, label_axes, plain
from jaxheat._results.tables import specimen_table
from jaxheat._results.view import View


def specimens(view: View) -> list[PageSection]:
    """One section, or none."""
    if not (table := specimen_table(view)).rows:
        return []
    height = 0.4 + 0.17 * len(table.rows)
    panel = Panel(partial(_plot, view), "k of each specimen and group, with its 95 % interval", height, 4.2, zoom=1.8)
    caption = (
        "Each k with its 95 % interval. A group's is that of its typical specimen, which a few cans fix only so well."
    )
    blocks = [*text.specimen_findings(view.summary), Gallery("specimens", caption, [panel]), table]
    return [PageSection("Specimens and groups", blocks)]  # type: ignore[arg-type]


def _plot(view: View, ax: Axes) -> None:
    groups = [each["name"] for each in view.summary["groups"]]
    runs = [each for each in view.summary["runs"] if "probability_slowest" in each]
    rows = [(f"group {each['name']}", number, "D", each) for number, each in enumerate(view.summary["groups"])]
    rows += [(each["name"], groups.index(each["group"]) if groups else 0, "o", each) for each in runs]
    rows.sort(key=lambda row: row[1])
    for place, (_, number, marker, each) in enumerate(rows):
        k = each["conductivity"][0]
        ax.hlines(place, k["q025"], k["q975"], color=colour(number), linewidth=1.5)
        ax.plot(k["mean"], place, marker, color=colour(number), markersize=4)
    ax.set_yticks(range(len(rows)), [plain(drawable(name, 16)) for name, *_ in rows])
    ax.set_ylim(len(rows) - 0.4, -0.6)
    label_axes(ax, "k [W/(m K)]", "", f"k at {view.at_temperature}")
