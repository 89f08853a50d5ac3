"""The sections of a prediction's report."""

from collections.abc import Mapping
from datetime import date
from functools import partial
from typing import Any

from jaxheat._checks.notices import notices
from jaxheat._experiment.description.drive import Drive
from jaxheat._experiment.process.read import Process
from jaxheat._jobs.fit.report.record import fit_command, fit_record, fit_rows
from jaxheat._jobs.predict import plots, text
from jaxheat._results.caution import SOUND, UNUSABLE, Caution
from jaxheat._results.labels import as_stated, label
from jaxheat._results.predicted import Predicted
from jaxheat._results.report.drawing import sample_panels
from jaxheat._results.report.page import Block, Gallery, Notice, PageSection, render
from jaxheat._results.report.panels import Panel
from jaxheat._results.report.record import command_line, file_name, record_section, sources, title
from jaxheat._results.report.sample import can_rows, surface_words
from jaxheat._results.tables import TextTable
from jaxheat._results.view import View
from jaxheat._runtime.display import DisplayUnits
from jaxheat._runtime.documents import Summary
from jaxheat._version import __version__

_MOST_QUANTITIES = 200  # rows of a table
_CAVEAT = (
    "The intervals carry the fit's uncertainty, each ± of the process, and any extrapolation of k. They hold only for "
    "the kinetics as stated, in a food that conducts heat and does not flow, with even surroundings on each face."
)


def prediction_report(
    summary: Summary, process: Process, predicted: Predicted, origin: PageSection, subject: str, vector: str | None
) -> dict[str, bytes]:
    """report.html and its figures, by their paths within the prediction's folder. `origin` is its `record`."""
    process_record = process.description.record
    sections = [_answer(summary, predicted, process_record.units), _temperatures(summary, process)]
    if summary["least_treated"]:
        sections.append(_across_the_body(process, predicted))
    sections += [_inputs(summary, process), origin]
    return render(title(process_record, "Predicted process"), sections, subject, vector)


def record(fit: View, process: Process, options: Mapping[str, Any]) -> PageSection:
    process_record, fitted_record = process.description.record, fit_record(fit)
    fit_title = title(fitted_record, "(it has no title)")
    rows = [["Date", date.today().isoformat()], ["From the fit", fit_title], *fit_rows(fit)]
    command = command_line(
        ["predict", "jaxheat-result", file_name(process_record, "process.toml"), "--out", "prediction"], options
    )
    more: list[Block] = ["The fit that this prediction came from was made as follows."]
    more += sources(fitted_record, "The fit's input files", fit_command(fit))
    return record_section(process_record, rows, command, more, "process.toml")


def _answer(summary: Summary, predicted: Predicted, units: DisplayUnits) -> PageSection:
    warnings = notices(Caution.from_json(warning) for warning in summary["warnings"])
    lines = text.sentences(summary, units)
    panels, hold = [], summary["hold"]
    if summary["log_reduction"]:
        mean, _, interval = text.cells(summary["log_reduction"])
        lines.insert(0, f"The log reduction at the least-treated point is {mean}, with a 95 % interval of {interval}.")
        panels.append(Panel(partial(plots.plot_kill, summary, predicted), "The draws of the log reduction"))
    if summary["f_value"]:
        panels.append(Panel(partial(plots.plot_f_value, summary, predicted, units.time), "The F value over time"))
    if hold and hold["tried"]:
        panels.append(Panel(partial(plots.plot_holds, hold, units.time), "The kill against the hold"))
    if hold and hold["status"] not in ("unreachable", "no_hold"):  # those two have a warning that gives the details
        lines.insert(0, text.hold_details(hold, units))
    caption = "The kill of the process as stated" + (
        ", and what other holds reach with the stated probability." if hold and hold["tried"] else "."
    )
    return PageSection(
        "Answer",
        [
            _first_notice(summary, units, warnings, [*lines, summary["scope"]]),
            *warnings,
            Gallery("log_reduction", caption, panels),
            text.holds_table(summary, units),
            text.kill_table(summary, units),
            text.cook_table(summary, units),
            _CAVEAT,
        ],
    )


def _first_notice(summary: Summary, units: DisplayUnits, warnings: list[Notice], details: list[str]) -> Notice:
    """The hold if there is a target, or else how far the numbers can be trusted. The verdict and warnings follow."""
    level, status = _status(summary, warnings)
    lines = text.opening_lines(summary, units)
    if warnings:
        lines.append(" ".join(f"{warning.heading}." for warning in warnings))
    if not summary["hold"]:
        return Notice(level, status, [*lines, *details])
    heading = lines.pop(0)
    if level == "bad" and summary["verdict"] != UNUSABLE:  # an unusable verdict says this already
        heading += f" {status}."
    elif summary["verdict"] == SOUND:
        lines.append(f"{status}.")
    return Notice(level, heading, [*lines, *details])


def _status(summary: Summary, warnings: list[Notice]) -> tuple[str, str]:
    """The first notice's level, and the gravest thing to know about the prediction."""
    hold = summary["hold"]
    if any(warning.level == "bad" for warning in warnings):
        return "bad", "Do not rely on these numbers"
    if summary["verdict"] != SOUND:
        return "caution", f"This prediction rests on a {summary['verdict']} fit"
    if hold and (hold["probability_as_stated"] or 0) < hold["probability"]:
        return "caution", "The process as stated misses the target"
    return ("caution", "Read the warnings first") if warnings else ("good", "No check raised a warning")


def _temperatures(summary: Summary, process: Process) -> PageSection:
    description, units = process.description, process.description.record.units
    panels = [Panel(partial(plots.plot_bands, summary, units), "Predicted temperatures over time", 2.0)]
    if description.pressurised:
        panels.append(Panel(partial(plots.plot_pressure, summary, units.time), "Pressure over time", 2.0))
    else:
        panels = [panels[0]._replace(width=4.2, zoom=1.8)]
    sample = description.sample
    top = "top " if sample.axes[-1].low == "bottom" else ""
    surface = {1: "the top face" if top else "", 2: f"the {top}rim", 3: f"a {top}corner"}[len(sample.axes)]
    caption = "The food's own temperatures, with no probe's lag or offset."
    if surface:
        caption += f" The surface is taken at {surface}."
    if sample.bore:
        caption += " The centre is halfway from the inner face to the outer."
    return PageSection("Temperatures", [Gallery("temperatures", caption, panels), text.peak_table(summary, units)])


def _across_the_body(process: Process, predicted: Predicted) -> PageSection:
    panels = [
        Panel(partial(plots.plot_profile, process.description, predicted, number), f"The F value along {axis.size}")
        for number, axis in enumerate(process.description.sample.axes)
    ]
    caption = (
        "The F value is the time at the reference temperature and pressure that would kill as much. Each line passes "
        "through the coarse grid's least-treated point, around which the search goes on. Distances are those at "
        "atmospheric pressure."
    )
    return PageSection("Across the body", [Gallery("profile", caption, panels)])


def _inputs(summary: Summary, process: Process) -> PageSection:
    description, fitted = process.description, "from the fit, draw by draw"
    rows = [["Shape", description.sample.body], ["Shrinks under pressure", description.sample.shrinks or "no"]]
    if description.sample.material:
        rows.append(["Material", description.sample.material])
    rows.append(["Surface", surface_words(description)])
    (run,), units = description.runs, description.record.units
    rows += [*can_rows(description), ["k", f"{fitted}, for a new specimen" if summary["between_runs"] else fitted]]
    rows.append(["Duration", units.time.text(run.duration, "g")])
    scheduled = {row.name for drive in run.drives.values() if len(drive.entries) > 1 for row in drive.entries}
    scheduled |= {ratio.name for ratio in run.specimen.ratios}
    unscheduled = [(name, quantity) for name, quantity in process.quantities.items() if name not in scheduled]
    for name, quantity in unscheduled[:_MOST_QUANTITIES]:
        borrowed = fitted if quantity.inferred else f"{as_stated(quantity, units)}, from the fit"
        rows.append([label(name), borrowed if name in process.borrowed else as_stated(quantity, units)])
    blocks: list[Block] = [
        Gallery("sample", "To scale, with the places of the temperature bands.", sample_panels(description, {})),
        TextTable("What the prediction rests on", ["Quantity", "Value (± is one sd)"], rows, 2),
        *(_schedule(name, drive, process) for name, drive in run.drives.items() if len(drive.entries) > 1),
        f"{summary['draws']:,} draws of result {summary['fit']}, seed {summary['seed']}, jaxheat {__version__}.",
    ]
    return PageSection("Inputs", blocks)


def _schedule(name: str, drive: Drive, process: Process) -> TextTable:
    typed, units = list(zip(drive.times, drive.entries, strict=True)), process.description.record.units
    rows = [
        [
            f"{time:g}",
            f"{round(time / 60, 3):g}",
            "the fit's" if row.name in process.borrowed else as_stated(row, units),
        ]
        for time, row in typed[:_MOST_QUANTITIES]
    ]
    cut = f", its first {len(rows)} rows of {len(typed):,}" if len(typed) > len(rows) else ""
    return TextTable(f"The schedule of `{name}`{cut}", ["Time [s]", "Time [min]", "Value (± is one sd)"], rows, 0)
