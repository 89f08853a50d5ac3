"""The section on a food's compression heating, where it was inferred as a curve."""

from functools import partial

import numpy as np
from matplotlib.axes import Axes

from jaxheat._experiment.description import water
from jaxheat._results.labels import HEATING
from jaxheat._results.report.page import Gallery, PageSection
from jaxheat._results.report.panels import Panel
from jaxheat._results.report.style import BLUE, GREY, label_axes
from jaxheat._results.tables import heating_table
from jaxheat._results.view import View


def heating(view: View) -> list[PageSection]:
    """The section, or none if the compression heating was not inferred as a curve."""
    if not view.summary.get("compression_heating"):
        return []
    panel = Panel(partial(_plot, view), "Compression heating over pressure, beside water's", 2.1, 4.2, zoom=1.8)
    caption = (
        "How fast pressure warms the food when no heat is exchanged, with a band that may be too narrow to see. Moist "
        "foods lie near water, and fats at up to three times it. If the curve is far from what you expect, check the "
        "wall and the unit of pressure."
    )
    return [PageSection("Compression heating", [Gallery("heating", caption, [panel]), heating_table(view)])]


def _plot(view: View, ax: Axes) -> None:
    entries, kelvin = view.summary["compression_heating"], view.summary["at_temperature_K"]
    pressures, mean, low, high = (
        np.array([entry[key] for entry in entries], dtype=float) for key in ("pressure_MPa", "mean", "q025", "q975")
    )
    band = HEATING.show(low), HEATING.show(high)
    ax.fill_between(pressures, *band, color=BLUE, alpha=0.3, linewidth=0, label="95 % interval")
    ax.plot(pressures, HEATING.show(mean), color=BLUE, label="posterior mean")
    ax.plot(pressures, HEATING.show(water.compression_heating(1e6 * pressures, kelvin)), "--", c=GREY, label="water")
    ax.set_ylim(bottom=min(ax.get_ylim()[0], 0))
    title = f"Compression heating at {view.at_temperature}"
    label_axes(ax, "Pressure [MPa]", f"dT/dP [{HEATING.symbol}]", title)
