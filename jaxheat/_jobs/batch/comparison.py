"""The results of a batch side by side, as CSV and as a table for people."""

import csv
import io
from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from jaxheat._results import text
from jaxheat._results.round_pressures import at_round_pressures
from jaxheat._results.spreadsheet import spreadsheet_safe
from jaxheat._results.view import View
from jaxheat._runtime.documents import Summary
from jaxheat._runtime.errors import printable

CONVERGED, NOT_CONVERGED, BAD_INPUT, FAULT = "converged", "not converged", "bad input", "fault"
_SAME_KELVIN = 1.0
HEADING = (
    *("experiment", "status", "pressure [MPa]"),
    *(f"{key} [W/(m K)]" for key in text.STAT),
    *("at_temperature [K]", "min_ess", "max_rhat", "warnings", "device", "file", "error", "verdict"),
)


class BatchRow(NamedTuple):
    """What became of one experiment."""

    name: str
    file: str
    status: str
    conductivity: Sequence[Summary] = ()  # as in a summary
    at_temperature: float | None = None
    min_ess: float | None = None
    max_rhat: float | None = None
    warnings: Sequence[str] = ()
    device: str = ""
    error: str = ""
    verdict: str = ""


def row_of(name: str, file: str, view: View, reached: tuple[float, float]) -> BatchRow:
    """`reached` is the range of the runs' pressures."""
    summary, draws = view.summary, view.tree["posterior"].data_vars["conductivity"].values
    return BatchRow(
        name,
        file,
        CONVERGED if summary["converged"] else NOT_CONVERGED,
        list(at_round_pressures(summary["conductivity"], draws, reached[0] / 1e6)),
        summary["at_temperature_K"],
        summary["min_ess"],
        summary["max_rhat"],
        list(dict.fromkeys(warning["code"] for warning in summary["warnings"])),
        view.tree.attrs["device"],
        verdict=summary["verdict"],
    )


def as_csv(outcomes: Sequence[BatchRow]) -> str:
    """A row for each experiment and pressure. An experiment without a result still has one."""
    file = io.StringIO()
    writer = csv.writer(file, lineterminator="\n")
    writer.writerow(HEADING)
    for outcome in outcomes:
        for entry in outcome.conductivity or [{}]:
            numbers = [
                *map(entry.get, ("pressure_MPa", *text.STAT)),
                outcome.at_temperature,
                outcome.min_ess,
                outcome.max_rhat,
            ]
            words = [" ".join(outcome.warnings), outcome.device, outcome.file, outcome.error, outcome.verdict]
            writer.writerow([outcome.name, outcome.status, *numbers, *map(spreadsheet_safe, words)])
    return file.getvalue()


def as_table(outcomes: Sequence[BatchRow]) -> str:
    """By pressure, so that values that can be compared stand together."""
    rows = [
        (round(entry["pressure_MPa"], 1), [outcome.name, *text.cells(entry), f"{outcome.at_temperature - 273.15:.1f}"])
        for outcome in outcomes
        for entry in outcome.conductivity
        if outcome.at_temperature is not None
    ]
    notes = {outcome.name: f"{outcome.verdict:8}  {', '.join(outcome.warnings)}" for outcome in outcomes}
    lines = []
    if rows:
        heading = ["experiment", "pressure [MPa]", "k", "sd", "95 % interval", "at [degC]"]
        body = [[name, f"{pressure:.1f}", *cells] for pressure, (name, *cells) in sorted(rows, key=lambda row: row[0])]
        doubts = ["verdict   warnings", *(notes[name] for name, *_ in body)]
        aligned = zip(text.align([heading, *body], 1), doubts, strict=True)
        lines += ["Thermal conductivity k in W/(m K)", "", *(f"{row}  {doubt}".rstrip() for row, doubt in aligned), ""]
        if (
            np.ptp([outcome.at_temperature for outcome in outcomes if outcome.at_temperature is not None])
            > _SAME_KELVIN
        ):
            lines += ["These are at different temperatures, which may explain a difference in k.", ""]
    for outcome in outcomes:
        if outcome.status != CONVERGED:
            lines += [
                f"{outcome.name}: {outcome.status}",
                *(f"  {printable(line)}" for line in outcome.error.splitlines()),
            ]
    counts = Counter(outcome.status for outcome in outcomes)
    return "\n".join([*lines, "In all: " + ", ".join(f"{count} {status}" for status, count in counts.items()) + "."])
