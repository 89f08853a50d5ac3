"""Drawing on a caller's own Axes."""

from collections.abc import Callable

from matplotlib.axes import Axes


def draw(plot: Callable[[Axes], None], ax: Axes | None) -> Axes:
    """Plot on `ax`, or on a new figure. Callers check their arguments first, so a mistake leaves no empty figure."""
    if ax is None:
        from matplotlib import pyplot

        ax = pyplot.subplots(layout="constrained")[1]
    plot(ax)
    if ax.get_legend_handles_labels()[0]:
        ax.legend(fontsize="small")
    return ax
