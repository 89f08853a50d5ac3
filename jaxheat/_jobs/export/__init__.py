"""A fit's k for a spreadsheet, a simulation or a paper. Each format is one function in a file of its own."""

from collections.abc import Callable

from jaxheat._jobs.export.comsol import comsol
from jaxheat._jobs.export.content import ExportContent
from jaxheat._jobs.export.latex import latex
from jaxheat._jobs.export.methods import methods
from jaxheat._jobs.export.table import table

FORMATS: dict[str, Callable[[ExportContent], str]] = {
    "csv": table,
    "comsol": comsol,
    "latex": latex,
    "methods": methods,
}
