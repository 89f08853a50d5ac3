"""Showing how a log was read: as a summary for people, and as clean CSV."""

from datetime import datetime, timedelta
from itertools import groupby

import numpy as np

from jaxheat._logs.cells import MISSING, NUMBER, STAMP, TEXT, cell_kind
from jaxheat._logs.dates import CLOCK, DATED
from jaxheat._logs.headings import usual_spelling
from jaxheat._logs.table import Table
from jaxheat._logs.timeline import Timeline, warn_of_own_time
from jaxheat._runtime.errors import InputError
from jaxheat._runtime.log import log
from jaxheat._runtime.units import TEMPERATURE, find_unit

_MAX_RANGES_LISTED = 12
ASSUMED_UNIT = 'the time has no unit and is read as seconds; state another like units = { time = "min" }'


def reading_columns(timeline: Timeline) -> list[int]:
    """The indices of the columns of numbers, and of probes that were disconnected throughout."""
    return [
        i
        for i, column in enumerate(timeline.table.columns)
        if i not in timeline.axis.columns
        and (column.holds == NUMBER or (column.holds == MISSING and (column.unit or (column.cells != "").any())))
    ]


def clean_columns(timeline: Timeline) -> list[tuple[str, np.ndarray]]:
    """`time [s]` from 0, then each numeric column in the file's own unit."""
    table, columns = timeline.table, [("time [s]", timeline.times.round(9))]
    probes = any(find_unit(column.unit, TEMPERATURE) for column in table.columns)
    for i in reading_columns(timeline):
        name, unit = table.columns[i].name or f"column {i + 1}", usual_spelling(table.columns[i].unit)
        # Beside probes with units, a column of words and numbers without one is a step or a note.
        if probes and not unit and TEXT in map(cell_kind, table.columns[i].cells.tolist()):
            log.warning(f"{table.source}: {table.label(i)} holds text, and is left out.")
            continue
        warn_of_own_time(timeline, i)
        columns.append((f"{name} [{unit}]" if unit else name, timeline.per_time(table.numbers(i))))
    if len(columns) == 1:
        raise InputError(
            f"{table.source}: no column but the time holds plain numbers. Export the log with a number in each cell."
        )
    return columns


def overview(table: Table, timeline: Timeline | None) -> str:
    """Describe a log and its columns. Without a timeline they are still listed, so that the user can pick the time."""
    lines, table = table.lines, timeline.table if timeline else table
    facts = [("File", f"{table.source} ({table.form})")]
    facts.append(("Header", _line_ranges(list(table.header_lines)) if table.header_lines else "none"))
    facts.append(("Readings", f"{len(lines):,} rows, on lines {lines[0]} to {lines[-1]}"))
    if timeline is not None:
        facts += [("Time", fact) for fact in _describe_time(timeline)]
    for reason in dict.fromkeys(row.reason for row in table.skipped):
        facts.append(
            ("Skipped", f"{_line_ranges([row.line for row in table.skipped if row.reason == reason])}: {reason}")
        )
    rows = [("Column", "Name", "Unit", "Holds")]
    for i, column in enumerate(table.columns):
        is_time = timeline is not None and i in timeline.axis.columns
        rows.append(
            (
                str(i + 1),
                column.name,
                usual_spelling(column.unit),
                "the time" if is_time else _describe_contents(table, i),
            )
        )
    widths = [max(len(row[j]) for row in rows) for j in range(3)] + [0]
    listed = ["  ".join(cell.ljust(width) for cell, width in zip(row, widths, strict=True)) for row in rows]
    return "\n".join([*(f"{key:9} {text}" for key, text in facts), "", *listed])


def _describe_time(timeline: Timeline) -> list[str]:
    axis, start = timeline.axis, ""
    if axis.style == CLOCK or (axis.style == DATED and -6e10 < timeline.start < 2e11):
        first = datetime(1970, 1, 1) + timedelta(seconds=round(timeline.start))
        start = f" from {first if axis.style == DATED and len(set(axis.starts)) == 1 else first.time()}"
    span = f"{axis.style}{start}, over {timeline.times[-1]:g} s, usually every {np.median(np.diff(timeline.times)):g} s"
    facts = [span, *timeline.notes]
    if axis.assumed:
        facts.append(ASSUMED_UNIT)
    return facts


def _describe_contents(table: Table, index: int) -> str:
    holds = table.columns[index].holds
    if holds not in (NUMBER, MISSING):
        return "stamps, not used" if holds == STAMP else "text, not used"
    try:
        values = table.numbers(index)
    except InputError as error:
        return "unreadable: " + str(error).removeprefix(f"{table.source}, ")
    missing = int(np.isnan(values).sum())
    if missing == len(values):
        return "no readings"
    span = f"{np.nanmin(values):g} to {np.nanmax(values):g}"
    return f"{span}, {missing:,} missing" if missing else span


def _line_ranges(numbers: list[int]) -> str:
    runs = [[line for _, line in run] for _, run in groupby(enumerate(numbers), lambda pair: pair[1] - pair[0])]
    spans = [f"{run[0]}" if len(run) == 1 else f"{run[0]} to {run[-1]}" for run in runs[:_MAX_RANGES_LISTED]]
    more = f" and others, {len(numbers):,} in all" if len(runs) > _MAX_RANGES_LISTED else ""
    noun = "lines" if len(numbers) > 1 else "line"
    return f"{noun} {', '.join(spans)}{more}"
