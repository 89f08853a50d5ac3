"""Colours, and users' names as text that matplotlib draws as it stands."""

import textwrap
from functools import cache

from matplotlib import font_manager
from matplotlib.axes import Axes

# Okabe and Ito's colours, which stay distinct under the common kinds of colour blindness. Their yellow is too pale.
BLUE, VERMILION, GREY = "#0072B2", "#D55E00", "#777777"
_COLOURS = (BLUE, VERMILION, "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000", GREY)
_DASHES = ("-", "--", ":", "-.")


def colour(index: int) -> str:
    return _COLOURS[index % len(_COLOURS)]


def dashes(index: int) -> str:
    """The line style that tells series apart once the colours have run out."""
    return _DASHES[index // len(_COLOURS) % len(_DASHES)]


def drawable(text: str, longest: int) -> str:
    """`text` with "?" for what the font lacks, and without its middle if it is too long."""
    shown = "".join(char if char.isprintable() and ord(char) in _glyphs() else "?" for char in " ".join(text.split()))
    if len(shown) > longest:
        shown = shown[: longest // 2] + "…" + shown[-((longest - 1) // 2) :]
    return shown


def safe_label(text: str, width: int = 40) -> str:
    """A label of at most two lines, in which `$` starts no formula and `_` hides no legend entry."""
    lines = textwrap.wrap(drawable(text, 2 * width - 8), width, max_lines=2, placeholder="…")
    shown = "\n".join(lines).replace("$", r"\$")
    return f" {shown}" if shown.startswith("_") else shown


def label_axes(ax: Axes, x: str, y: str, title: str = "") -> None:
    ax.set_xlabel(safe_label(x))
    ax.set_ylabel(safe_label(y, 28))
    if title:
        ax.set_title(safe_label(title))


@cache
def _glyphs() -> frozenset[int]:
    return frozenset(font_manager.get_font(font_manager.findfont("DejaVu Sans")).get_charmap())
