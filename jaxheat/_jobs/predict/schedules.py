"""Several processes' predictions, side by side."""

import csv
from collections.abc import Mapping
from pathlib import Path

from jaxheat._results.hold_text import duration
from jaxheat._results.spreadsheet import as_csv, spreadsheet_safe
from jaxheat._results.tables import TextTable
from jaxheat._runtime.display import DisplayUnit
from jaxheat._runtime.documents import Summary
from jaxheat._runtime.outputs import is_unchanged

TABLE = "schedules.csv"
HEADING = ("F value", "F at least", "stated hold", "needed hold", "add", "mean cook value")  # each a time


def schedules_csv(summaries: Mapping[str, Summary], time: DisplayUnit) -> str:
    rows: list[list[object]] = [
        ["process", *(f"{heading} [{time.symbol}]" for heading in HEADING), "verdict", "warnings"]
    ]
    for name, summary in summaries.items():
        times = [None if seconds is None else time.show(seconds) for seconds in _seconds(summary)]
        rows.append([name, *times, summary["verdict"], _codes(summary)])
    return as_csv(rows)


def outdated_by(folder: Path, job: str) -> list[Path]:
    """The tables of earlier predictions that a new one in `folder` takes the place of, or that have a row for it."""
    inside, above = folder / TABLE, folder.resolve().parent / TABLE
    outdated = [inside] if is_unchanged(inside, job) else []
    if is_unchanged(above, job):
        names = (row[0] for row in csv.reader(above.read_text("utf-8").splitlines()))
        if spreadsheet_safe(folder.resolve().name) in names:
            outdated.append(above)
    return outdated


def schedules_table(summaries: Mapping[str, Summary], time: DisplayUnit) -> TextTable:
    def shown(heading: str, seconds: float | None) -> str:
        return "" if seconds is None else duration(seconds, time, up=heading in ("needed hold", "add"))

    rows = [[name, _codes(summary), *map(shown, HEADING, _seconds(summary))] for name, summary in summaries.items()]
    caption = "The F values and the cook values are those of each process as stated"
    return TextTable(caption, ["process", "warnings", *HEADING], rows, 2)


def _seconds(summary: Summary) -> list[float | None]:
    """The values under `HEADING`."""
    f_value, least, hold = (summary[key] or {} for key in ("f_value", "at_least", "hold"))
    holds = map(hold.get, ("stated_s", "needed_s", "extend_s"))
    return [f_value.get("mean"), least.get("f_value"), *holds, summary["cook_value"]["mean"]["mean"]]


def _codes(summary: Summary) -> str:
    return " ".join(dict.fromkeys(warning["code"] for warning in summary["warnings"]))
