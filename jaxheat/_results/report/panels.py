"""Plots as small images of one size.

The page lays panels out to suit the screen, so they stay legible on a phone, where one wide figure would not.
Their margins are worked out here because matplotlib's layout engines would double the time.
"""

import io
import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any, NamedTuple

from matplotlib import style
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from PIL import Image

_DPI = 170
_LINE_HEIGHT, _LETTER_WIDTH = 0.15, 0.075  # inches
_STYLE: dict[Any, Any] = {
    "font.size": 9,
    "pdf.fonttype": 42,  # journals refuse Type 3 fonts
    "svg.hashsalt": "jaxheat",
    "axes.titlesize": 9.5,
    "axes.titley": 1.0,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.formatter.useoffset": False,
    "axes.formatter.limits": (-7, 8),
    "grid.color": "#e8e8e8",
    "legend.fontsize": 8.5,
    "legend.frameon": False,
    "legend.columnspacing": 1.0,
    "legend.handlelength": 1.4,
    "legend.handletextpad": 0.4,
    "legend.labelspacing": 0.25,
}


class Panel(NamedTuple):
    plot: Callable[[Axes], None]
    description: str  # for readers who cannot see it
    height: float = 1.7  # of the plotting area, in inches
    width: float = 3.7  # of the whole panel
    zoom: float = 1.0  # more pixels, for a panel that is shown large


def draw(panel: Panel) -> Image.Image:
    with _drawn(panel) as figure:
        canvas = FigureCanvasAgg(figure)
        canvas.draw()
        return Image.frombytes("RGBA", canvas.get_width_height(), bytes(canvas.buffer_rgba())).convert("RGB")


def as_vector(panel: Panel, form: str, mark: str) -> bytes:
    """The panel as a PDF or an SVG, without a date, so that it is the same every time."""
    notes = {"Subject": mark, "CreationDate": None} if form == "pdf" else {"Description": mark, "Date": None}
    with _drawn(panel) as figure:
        figure.savefig(buffer := io.BytesIO(), format=form, metadata=notes)
    return buffer.getvalue()


@contextmanager
def _drawn(panel: Panel) -> Iterator[Figure]:
    # The user's own style is set aside, and comes back afterwards.
    with style.context(["default", _STYLE]):
        figure = Figure(dpi=_DPI * panel.zoom)
        FigureCanvasAgg(figure)
        panel.plot(ax := figure.add_subplot())
        _lay_out(figure, ax, panel)
        yield figure


def sheet(images: Sequence[Image.Image]) -> Image.Image:
    """Panels side by side, as one figure."""
    columns = len(images) if len(images) <= 3 else min(math.ceil(math.sqrt(len(images))), 5)
    rows = [images[start : start + columns] for start in range(0, len(images), columns)]
    width, heights = max(image.width for image in images), [max(image.height for image in row) for row in rows]
    combined = Image.new("RGB", (columns * width, sum(heights)), "white")
    for number, row in enumerate(rows):
        for column, image in enumerate(row):
            combined.paste(image, (column * width, sum(heights[:number])))
    return combined


def compact_png(image: Image.Image, colours: int, shrink: int) -> bytes:
    """The image as a PNG with a palette of few colours, which makes a plot about a third of the size."""
    paletted = image.reduce(shrink).quantize(colours, Image.Quantize.FASTOCTREE)
    paletted.putpalette(
        [255 if value > 250 else value for value in paletted.getpalette() or []]
    )  # keeps the paper white
    paletted.save(buffer := io.BytesIO(), "PNG")
    return buffer.getvalue()


def _lay_out(figure: Figure, ax: Axes, panel: Panel) -> None:
    """Size the figure, and place the axes and the legend, from the lengths of their texts. Sizes are in inches."""
    handles, names = ax.get_legend_handles_labels()
    legend_height = 0.0
    if names:
        widths = sorted((0.3 + 0.92 * _LETTER_WIDTH * _longest_line(name) for name in names), reverse=True)
        columns = max([1, *(n for n in range(1, len(names) + 1) if sum(widths[:n]) < panel.width - 0.1)])
        rows = math.ceil(len(names) / columns)
        columns = math.ceil(len(names) / rows)
        legend_height = 0.08 + _LINE_HEIGHT * (rows + min(rows, sum("\n" in name for name in names)))
        legend = figure.legend(handles, names, loc="lower center", ncols=columns, borderaxespad=0.1)
        for line in legend.get_lines():
            line.set_linewidth(max(line.get_linewidth(), 1.5))
    top, bottom = (
        0.16 + _LINE_HEIGHT * _lines(ax.get_title()),
        0.36 + _LINE_HEIGHT * _lines(ax.get_xlabel()) + legend_height,
    )
    height = top + panel.height + bottom
    figure.set_size_inches(panel.width, height)
    ax.set_position((0.2, bottom / height, 0.75, panel.height / height))  # the height decides the ticks

    ticks = ax.yaxis.get_major_formatter().format_ticks(list(ax.yaxis.get_majorticklocs()))
    left = 0.2 + _LINE_HEIGHT * _lines(ax.get_ylabel()) + _LETTER_WIDTH * max(map(_longest_line, ticks), default=0)
    ax.set_position((left / panel.width, bottom / height, 1 - (left + 0.22) / panel.width, panel.height / height))
    # Centred on the panel, where a long text has the most room.
    middle = (panel.width / 2 - left) / (panel.width - left - 0.22)
    for text in (ax.title, ax.xaxis.label):
        if _longest_line(text.get_text()) * _LETTER_WIDTH > panel.width - left - 0.22:
            text.set_x(middle)


def _lines(text: str) -> int:
    return len(text.splitlines())


def _longest_line(text: str) -> int:
    return max(map(len, text.splitlines()), default=0)
