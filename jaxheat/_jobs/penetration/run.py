"""From an experiment to each probe's factors, and to a folder."""

import json
from pathlib import Path
from typing import NamedTuple

from jaxheat._experiment.description.description import Description
from jaxheat._jobs.penetration import text
from jaxheat._jobs.penetration.curve import Curve, curve
from jaxheat._results.report import folder as report_folder
from jaxheat._runtime.documents import Summary
from jaxheat._runtime.errors import InputError
from jaxheat._runtime.files import spare


class Study(NamedTuple):
    description: Description
    curves: list[Curve]
    entries: list[Summary]

    @property
    def json(self) -> str:
        return json.dumps(self.entries, indent=1, allow_nan=False) + "\n"

    @property
    def is_whole(self) -> bool:
        """Every probe has an f: of its heating, or of its cooling if that is all there was."""
        return all((phase := each.heating or each.cooling) and phase.lines for each in self.curves)

    def save(self, folder: Path, report: bool, vector: str | None) -> None:
        def draw(subject: str) -> dict[str, bytes]:
            from jaxheat._jobs.penetration.report import study_report  # matplotlib takes a while to import

            return study_report(self.description, self.curves, self.entries, vector, subject)

        spare(self.description.log_files, [folder / "penetration.csv"])
        table = text.study_csv(self.entries, self.description.record.units)
        report_folder.write_json(folder, report_folder.PENETRATION, self.json, draw if report else None, table)


def study(description: Description) -> Study:
    curves = []
    for number, run in enumerate(description.runs, 1):
        if run.readings is None:
            raise InputError(f"{description.source}: run.{number}.log: this run has no readings. Add its `log`.")
        curves += [curve(description, number, column) for column in run.positions]
    return Study(description, curves, [text.entry(description, each) for each in curves])
