"""Single plots on the caller's own Axes, in the caller's own style."""

from functools import partial

from matplotlib.axes import Axes

from jaxheat._jobs.fit.report import chains, curves, priors
from jaxheat._jobs.fit.report.conductivity import plot_conductivity, plot_prior_band
from jaxheat._results.report.notebook import draw
from jaxheat._results.view import View


def conductivity(view: View, ax: Axes | None) -> Axes:
    return draw(partial(plot_conductivity, view), ax)


def temperatures(view: View, run: int, ax: Axes | None) -> Axes:
    return draw(partial(curves.plot_temperatures, run, view.probes(run), view.units), ax)


def residuals(view: View, run: int, ax: Axes | None) -> Axes:
    return draw(partial(curves.plot_residuals, run, view.probes(run), view.units), ax)


def parameter(view: View, name: str, ax: Axes | None) -> Axes:
    if name == "conductivity" and len(view.entries) > 1:
        return draw(partial(plot_prior_band, view), ax)
    drawn = draw(partial(priors.plot_parameter, view, view.unknown(name)), ax)
    drawn.set_ylim(top=1.3 * drawn.get_ylim()[1])  # room for the legend
    return drawn


def trace(view: View, name: str, ax: Axes | None) -> Axes:
    return draw(partial(chains.plot_trace, view, view.unknown(name)), ax)
