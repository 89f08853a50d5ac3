"""Sections as one self-contained HTML page and its figures. This knows nothing of what they say."""

import base64
import io
from collections.abc import Sequence
from importlib.resources import files
from typing import NamedTuple

import jinja2
from PIL import Image, PngImagePlugin

from jaxheat._results.report import panels
from jaxheat._results.report.folder import FIGURES, PAGE, mark
from jaxheat._results.report.panels import Panel
from jaxheat._results.tables import TextTable, as_html

MOST_BYTES = 2_900_000  # so that the page stays under 3 MB
_QUALITIES = ((96, 1), (24, 1), (24, 2))  # best first: the count of colours, and the factor to shrink by


class Notice(NamedTuple):
    level: str  # good, caution or bad
    heading: str
    lines: Sequence[str]


class Gallery(NamedTuple):
    """Panels that are also saved together, as figures/<name>.png."""

    name: str
    caption: str
    panels: Sequence[Panel]


class Code(NamedTuple):
    """Text that is shown exactly as it is."""

    text: str


Block = str | Code | Notice | TextTable | Gallery


class PageSection(NamedTuple):
    title: str
    blocks: Sequence[Block]


def render(title: str, sections: Sequence[PageSection], subject: str, vector: str | None = None) -> dict[str, bytes]:
    """The report's files, by their paths within its folder. `subject` identifies the result that they describe.

    With `vector`, each panel is also a file of that format.
    """
    galleries = [block for section in sections for block in section.blocks if isinstance(block, Gallery)]
    images = {gallery.name: [panels.draw(panel) for panel in gallery.panels] for gallery in galleries if gallery.panels}
    figures = {f"{FIGURES}/{name}.png": _figure(name, drawn, subject) for name, drawn in images.items()}
    if vector:
        for gallery in galleries:
            for number, panel in enumerate(gallery.panels, 1):
                stem = f"{gallery.name}-{number}" if len(gallery.panels) > 1 else gallery.name
                name = f"{stem}.{vector}"
                figures[f"{FIGURES}/{name}"] = panels.as_vector(panel, vector, mark(name, subject))
    return {PAGE: _page(title, sections, images, subject)} | figures


def _page(title: str, sections: Sequence[PageSection], images: dict[str, list[Image.Image]], subject: str) -> bytes:
    """The HTML. If it is too large, its images lose colours first, then resolution, and last some are dropped."""
    environment = jinja2.Environment(autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True)
    environment.tests["a"] = isinstance
    environment.filters["as_html"] = as_html
    environment.globals.update(Code=Code, Notice=Notice, TextTable=TextTable, Gallery=Gallery)
    template = environment.from_string(files(__package__).joinpath("page.html.jinja").read_text(encoding="utf-8"))

    def fill(shown: dict[str, list[str]]) -> bytes:
        html = template.render(title=title, sections=sections, images=shown, mark=mark(PAGE, subject))
        return html.encode("utf-8", "replace")

    for quality in _QUALITIES:
        shown = {
            name: [base64.b64encode(panels.compact_png(image, *quality)).decode() for image in drawn]
            for name, drawn in images.items()
        }
        if len(page := fill(shown)) <= MOST_BYTES:
            return page
    while len(page) > MOST_BYTES and len(longest := max(shown.values(), key=len, default=[])) > 1:
        del longest[len(longest) * 3 // 4 :]
        page = fill(shown)
    return page


def _figure(name: str, images: list[Image.Image], subject: str) -> bytes:
    """A gallery as one PNG, marked with the result that it describes."""
    notes = PngImagePlugin.PngInfo()
    notes.add_text("Software", mark(f"{name}.png", subject))
    panels.sheet(images).save(buffer := io.BytesIO(), "PNG", pnginfo=notes, compress_level=3)
    return buffer.getvalue()
