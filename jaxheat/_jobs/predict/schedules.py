"""Several processes' predictions, side by side."""

import csv
from collections.abc import Mapping
from pathlib import Path

from jaxheat._results.hold_text import duration
from jaxheat._results.spreadsheet import as_csv, inert
from jaxheat._results.tables import TextTable
from jaxheat._runtime.display import DisplayUnit
from jaxheat._runtime.documents import Summary
from jaxheat._runtime.outputs import is_unchanged

TABLE = "schedules.csv"
HEADING = ("F value", "F at least", "stated hold", "needed hold", "add", "mean cook value")  # each a time


def schedules_csv(summaries: Mapping[str, Summary], time: DisplayUnit) -> str:
    rows = (
        [name, *(None if e is None else time.show(e) for e in _seconds(summary)), summary["verdict"], _codes(summary)]
        for name, summary in summaries.items()
    )
    return as_csv([["process", *(f"{each} [{time.symbol}]" for each in HEADING), "verdict", "warnings"], *rows])


def outdated_by(folder: Path, job: str) -> list[Path]:
    """The tables of earlier predictions that a new one in `folder` takes the place of, or that have a row for it."""
    own, above = folder / TABLE, folder.resolve().parent / TABLE
    found = [own] if is_unchanged(own, job) else []
    if is_unchanged(above, job):
        names = (row[0] for row in csv.reader(above.read_text("utf-8").splitlines()))
        found += [above] if inert(folder.resolve().name) in names else []
    return found


def schedules_table(summaries: Mapping[str, Summary], time: DisplayUnit) -> TextTable:
    def shown(heading: str, seconds: float | None) -> str:
        return "" if seconds is None else duration(seconds, time, up=heading in ("needed hold", "add"))

    rows = [[name, _codes(each), *map(shown, HEADING, _seconds(each))] for name, each in summaries.items()]
    caption = "The F values and the cook values are those of each process as stated"
    return TextTable(caption, ["process", "warnings", *HEADING], rows, 2)


def _seconds(summary: Summary) -> list[float | None]:
    f_value, least, hold = (summary[key] or {} for key in ("f_value", "at_least", "hold"))
    holds = map(hold.get, ("stated_s", "needed_s", "extend_s"))
    return [f_value.get("mean"), least.get("f_value"), *holds, summary["cook_value"]["mean"]["mean"]]


def _codes(summary: Summary) -> str:
    return " ".join(dict.fromkeys(each["code"] for each in summary["warnings"]))
