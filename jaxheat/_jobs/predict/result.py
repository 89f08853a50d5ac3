"""The prediction that users hold and save."""

import json
from collections.abc import Mapping
from functools import partial
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

from jaxheat._checks import verdict as checks
from jaxheat._experiment.process.read import Process
from jaxheat._jobs.predict import schedules
from jaxheat._jobs.predict.history import history_csv
from jaxheat._jobs.predict.text import prediction_text
from jaxheat._results.predicted import Predicted, summarise_prediction
from jaxheat._results.report import folder as report_folder
from jaxheat._results.view import View
from jaxheat._runtime.documents import Summary
from jaxheat._runtime.errors import InputError
from jaxheat._runtime.files import refuse_overwriting_inputs

if TYPE_CHECKING:
    from matplotlib.axes import Axes

FILE, JOB = report_folder.PREDICTION, "predict"
check_folder = partial(report_folder.check, kind=FILE)


class Prediction:
    """A process's temperatures and kill. Get one from `jaxheat.predict`."""

    def __init__(self, _fit: View, _process: Process, _predicted: Predicted, _options: Mapping[str, Any], /) -> None:
        self._fit, self._process = _fit, _process
        self._predicted, self._options = _predicted, _options
        self._units = _process.description.record.units
        cautions = checks.of_prediction(_fit, _process, _predicted)
        summary = summarise_prediction(_fit, _process, _predicted, cautions, checks.verdict_of(_fit))
        self._summary, self._json = summary, json.dumps(summary, indent=1, allow_nan=False) + "\n"
        self.summary: Summary = json.loads(self._json)
        """The dictionary in prediction.json."""

    def save(self, folder: str | PathLike[str], *, report: bool = False) -> None:
        """Write prediction.json and prediction.csv, and with `report` also report.html and figures/.

        It needs a folder of its own.
        """
        self._save(Path(folder), report, None)

    def _save(self, folder: Path, report: bool, vector: str | None) -> None:
        def draw(subject: str) -> dict[str, bytes]:
            from jaxheat._jobs.predict.report import prediction_report, record  # matplotlib takes a while to import

            origin = record(self._fit, self._process, self._options)
            return prediction_report(self._summary, self._process, self._predicted, origin, subject, vector)

        refuse_overwriting_inputs(self._process.description.log_files, [folder / "prediction.csv"])
        history = history_csv(self._summary, self._predicted, self._units)
        report_folder.write_json(
            folder, FILE, self._json, draw if report else None, history, schedules.outdated_by(folder, JOB)
        )

    def plot_temperatures(self, *, ax: "Axes | None" = None) -> "Axes":
        """The 95 % bands at the least-treated point, the centre, the surface and any sensor, in the process's units."""
        from jaxheat._jobs.predict import plots
        from jaxheat._results.report import notebook

        return notebook.draw(lambda ax: plots.plot_bands(self._summary, self._units, ax), ax)

    def plot_log_reduction(self, *, ax: "Axes | None" = None) -> "Axes":
        """The draws of the log reduction at the least-treated point."""
        from jaxheat._jobs.predict import plots
        from jaxheat._results.report import notebook

        if self._predicted.log_kill is None:
            raise InputError(
                f"{self._process.description.source}: inactivation: there are no kinetics. Add them, with a `d_value`."
            )
        return notebook.draw(lambda ax: plots.plot_kill(self._summary, self._predicted, ax), ax)

    def __repr__(self) -> str:
        return prediction_text(self._summary, self._units)
