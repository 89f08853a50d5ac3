"""The design that users hold and save."""

import json
from functools import cached_property, partial
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING

from jaxheat._experiment.description.description import Description
from jaxheat._jobs.design.text import as_text
from jaxheat._results.report import folder as report_folder
from jaxheat._runtime.documents import Summary
from jaxheat._runtime.errors import whole_number

if TYPE_CHECKING:
    from matplotlib.axes import Axes

FORMAT, FILE = 1, report_folder.DESIGN
check_folder = partial(report_folder.check, kind=FILE)


class Design:
    """What a planned experiment would tell of k. Get one from `jaxheat.design`."""

    def __init__(self, _description: Description, _summary: Summary, /) -> None:
        self._description = _description
        self._json = json.dumps(_summary, indent=1, allow_nan=False) + "\n"

    @cached_property
    def summary(self) -> Summary:
        """The dictionary in design.json."""
        return json.loads(self._json)

    def save(self, folder: str | PathLike[str], *, report: bool = False) -> None:
        """Write design.json, and with `report` also report.html and figures/. It needs a folder of its own."""
        report_folder.write_json(Path(folder), FILE, self._json, self._report if report else None)

    def _report(self, subject: str) -> dict[str, bytes]:
        from jaxheat._jobs.design.report import design_report  # matplotlib takes a while to import

        return design_report(self._description, json.loads(self._json), subject)

    def plot_conductivity(self, *, ax: "Axes | None" = None) -> "Axes":
        """The assumed k and its expected 95 % band, over pressure in MPa."""
        from jaxheat._jobs.design import plots
        from jaxheat._results.report import notebook

        return notebook.draw(lambda axes: plots.plot_band(self.summary, axes), ax)

    def plot_sensitivity(self, *, run: int = 1, ax: "Axes | None" = None) -> "Axes":
        """How far each of a run's probes would move if k were 1 % higher, in kelvin over seconds."""
        from jaxheat._jobs.design import plots
        from jaxheat._results.report import notebook

        whole_number(run, 1, self.summary["sensitivity"][-1]["run"], name="run")
        return notebook.draw(lambda axes: plots.plot_sensitivity(self.summary, run, axes), ax)

    def __repr__(self) -> str:
        return as_text(self.summary)
