"""From an experiment to each probe's factors, and to a folder."""

import json
from pathlib import Path
from typing import NamedTuple

from jaxheat._experiment.description.description import Description
from jaxheat._jobs.penetration import text
from jaxheat._jobs.penetration.curve import ProbeCurve, probe_curve
from jaxheat._results.report import folder as report_folder
from jaxheat._runtime.documents import Summary
from jaxheat._runtime.errors import InputError
from jaxheat._runtime.files import refuse_overwriting_inputs


class PenetrationStudy(NamedTuple):
    description: Description
    curves: list[ProbeCurve]
    entries: list[Summary]

    @property
    def json(self) -> str:
        return json.dumps(self.entries, indent=1, allow_nan=False) + "\n"

    @property
    def has_every_f(self) -> bool:
        """Whether every probe has an f: of its heating, or of its cooling if that is all there was."""
        return all((phase := curve.heating or curve.cooling) and phase.lines for curve in self.curves)

    def save(self, folder: Path, report: bool, vector: str | None) -> None:
        def draw(subject: str) -> dict[str, bytes]:
            from jaxheat._jobs.penetration.report import study_report  # matplotlib takes a while to import

            return study_report(self.description, self.curves, self.entries, vector, subject)

        refuse_overwriting_inputs(self.description.log_files, [folder / "penetration.csv"])
        table = text.study_csv(self.entries, self.description.record.units)
        report_folder.write_json(folder, report_folder.PENETRATION, self.json, draw if report else None, table)


def study(description: Description) -> PenetrationStudy:
    curves = []
    for number, run in enumerate(description.runs, 1):
        if run.readings is None:
            raise InputError(f"{description.source}: run.{number}.log: this run has no readings. Add its `log`.")
        curves += [probe_curve(description, number, column) for column in run.positions]
    return PenetrationStudy(description, curves, [text.curve_entry(description, curve) for curve in curves])
