"""Single plots on the caller's own Axes, in the caller's own style."""

from collections.abc import Callable
from functools import partial

from matplotlib.axes import Axes

from jaxheat._report import chains, curves, priors
from jaxheat._report.conductivity import plot_conductivity, plot_prior_band
from jaxheat._results.view import View


def conductivity(view: View, ax: Axes | None) -> Axes:
    return draw(partial(plot_conductivity, view), ax)


def temperatures(view: View, run: int, ax: Axes | None) -> Axes:
    return draw(partial(curves.plot_temperatures, run, view.probes(run)), ax)


def residuals(view: View, run: int, ax: Axes | None) -> Axes:
    return draw(partial(curves.plot_residuals, run, view.probes(run)), ax)


def parameter(view: View, name: str, ax: Axes | None) -> Axes:
    if name == "conductivity" and len(view.entries) > 1:
        return draw(partial(plot_prior_band, view), ax)
    drawn = draw(partial(priors.plot_parameter, view, view.unknown(name)), ax)
    drawn.set_ylim(top=1.3 * drawn.get_ylim()[1])  # room for the legend
    return drawn


def trace(view: View, name: str, ax: Axes | None) -> Axes:
    return draw(partial(chains.plot_trace, view, view.unknown(name)), ax)


def draw(plot: Callable[[Axes], None], ax: Axes | None) -> Axes:
    """Arguments are checked before this, so that a mistake leaves no empty figure behind."""
    if ax is None:
        from matplotlib import pyplot

        ax = pyplot.subplots(layout="constrained")[1]
    plot(ax)
    if ax.get_legend_handles_labels()[0]:
        ax.legend(fontsize="small")
    return ax
