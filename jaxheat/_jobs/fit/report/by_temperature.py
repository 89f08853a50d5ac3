"""The section on k over temperature, where that was inferred."""

from functools import partial

import numpy as np
from matplotlib.axes import Axes

from jaxheat._results.report.page import Gallery, PageSection
from jaxheat._results.report.panels import Panel
from jaxheat._results.report.style import BLUE, label_axes
from jaxheat._results.tables import temperature_table
from jaxheat._results.view import View


def by_temperature(view: View) -> list[PageSection]:
    """The section, or none if k's change with temperature was not inferred."""
    if not view.summary.get("conductivity_by_temperature"):
        return []
    panel = Panel(partial(_plot, view), "k over temperature, with its 95 % band", 2.1, 4.2, zoom=1.8)
    caption = (
        "Over the temperatures that the sample saw. The readings measure k/ρCp, so any change of the density or the "
        "specific heat with temperature that was left out shows here as a change of k."
    )
    return [PageSection("k over temperature", [Gallery("by_temperature", caption, [panel]), temperature_table(view)])]


def _plot(view: View, ax: Axes) -> None:
    entries = view.summary["conductivity_by_temperature"]
    kelvin, mean, low, high = (
        np.array([entry[key] for entry in entries], dtype=float) for key in ("temperature_K", "mean", "q025", "q975")
    )
    ax.fill_between(
        view.units.temperature.show(kelvin), low, high, color=BLUE, alpha=0.3, linewidth=0, label="95 % interval"
    )
    ax.plot(view.units.temperature.show(kelvin), mean, color=BLUE, label="posterior mean")
    title = "Thermal conductivity at 0.1 MPa" if len(view.pressures) > 1 else "Thermal conductivity"
    label_axes(ax, f"Temperature [{view.units.temperature.symbol}]", "k [W/(m K)]", title)
