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
from jaxheat._results.caution import SOUND, Caution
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

_MOST_QUANTITIES = 200
_CAVEAT = (
    "The intervals carry the fit's uncertainty, each ± of the process, and any extrapolation of k. They hold only for "
    "the kinetics as stated, in a food that conducts heat and does not flow, with even surroundings on each face."
)


def prediction_report(
    summary: Summary, process: Process, found: Predicted, origin: PageSection, subject: str, vector: str | None
) -> dict[str, bytes]:
    """report.html and its figures, by their paths within the prediction's folder. `origin` is its `record`."""
    own = process.description.record
    sections = [_answer(summary, found, own.units), _temperatures(summary, process)]
    sections += [_across_the_body(process, found)] if summary["least_treated"] else []
    return render(title(own, "Predicted process"), [*sections, _inputs(summary, process), origin], subject, vector)


def record(fit: View, process: Process, options: Mapping[str, Any]) -> PageSection:
    own, fitted = process.description.record, fit_record(fit)
    rows = [["Date", date.today().isoformat()], ["From the fit", title(fitted, "(it has no title)")], *fit_rows(fit)]
    command = command_line(
        ["predict", "jaxheat-result", file_name(own, "process.toml"), "--out", "prediction"], options
    )
    more: list[Block] = ["The fit that this prediction came from was made as follows."]
    more += sources(fitted, "The fit's input files", fit_command(fit))
    return record_section(own, rows, command, more, "process.toml")


def _answer(summary: Summary, found: Predicted, units: DisplayUnits) -> PageSection:
    warnings, lines = notices(Caution.from_json(each) for each in summary["warnings"]), text.sentences(summary, units)
    panels, hold = [], summary["hold"]
    if summary["log_reduction"]:
        mean, _, interval = text.cells(summary["log_reduction"])
        lines.insert(0, f"The log reduction at the least-treated point is {mean}, with a 95 % interval of {interval}.")
        panels.append(Panel(partial(plots.plot_kill, summary, found), "The draws of the log reduction"))
    if summary["f_value"]:
        panels.append(Panel(partial(plots.plot_f_value, summary, found, units.time), "The F value over time"))
    if hold and hold["tried"]:
        panels.append(Panel(partial(plots.plot_holds, hold, units.time), "The kill against the hold"))
    if any(each.level == "bad" for each in warnings):
        level, heading = "bad", "Do not rely on these numbers"
    elif summary["verdict"] != SOUND:
        level, heading = "caution", f"This prediction rests on a {summary['verdict']} fit"
    elif hold and (hold["probability_as_stated"] or 0) < hold["probability"]:
        level, heading = "caution", "The process as stated misses the target"
    else:
        level, heading = ("caution", "Read the warnings first") if warnings else ("good", "No check raised a warning")
    reasons = [" ".join(f"{each.heading}." for each in warnings)] if warnings else []
    caption = "The kill of the process as stated" + (
        ", and what other holds reach with the stated probability." if hold and hold["tried"] else "."
    )
    return PageSection(
        "Answer",
        [
            Notice(level, heading, [text.fit_verdict(summary), *reasons, *lines, summary["scope"]]),
            *warnings,
            Gallery("log_reduction", caption, panels),
            text.holds_table(summary, units),
            text.kill_table(summary, units),
            text.cook_table(summary, units),
            _CAVEAT,
        ],
    )


def _temperatures(summary: Summary, process: Process) -> PageSection:
    description, units = process.description, process.description.record.units
    panels = [Panel(partial(plots.plot_bands, summary, units), "Predicted temperatures over time", 2.0)]
    if description.pressurised:
        panels.append(Panel(partial(plots.plot_pressure, summary, units.time), "Pressure over time", 2.0))
    else:
        panels = [panels[0]._replace(width=4.2, zoom=1.8)]
    sample, upper = description.sample, "top " * (description.sample.axes[-1].low == "bottom")
    surface = {1: "the top face" * bool(upper), 2: f"the {upper}rim", 3: f"a {upper}corner"}[len(sample.axes)]
    caption = "The food's own temperatures, with no probe's lag or offset."
    caption += f" The surface is taken at {surface}." * bool(surface)
    caption += " The centre is halfway from the inner face to the outer." * bool(sample.bore)
    return PageSection("Temperatures", [Gallery("temperatures", caption, panels), text.peak_table(summary, units)])


def _across_the_body(process: Process, found: Predicted) -> PageSection:
    panels = [
        Panel(partial(plots.plot_profile, process.description, found, number), f"The F value along {axis.size}")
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
    rows += [["Material", description.sample.material]] if description.sample.material else []
    rows.append(["Surface", surface_words(description)])
    (run,), units = description.runs, description.record.units
    rows += [*can_rows(description), ["k", fitted + ", for a new specimen" * summary["between_runs"]]]
    rows.append(["Duration", units.time.text(run.duration, "g")])
    scheduled = {each.name for drive in run.drives.values() if len(drive.entries) > 1 for each in drive.entries}
    scheduled |= {each.name for each in run.specimen.ratios}
    for name, each in [item for item in process.quantities.items() if item[0] not in scheduled][:_MOST_QUANTITIES]:
        borrowed = fitted if each.inferred else f"{as_stated(each, units)}, from the fit"
        rows.append([label(name), borrowed if name in process.borrowed else as_stated(each, units)])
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
        [f"{time:g}", f"{round(time / 60, 3):g}", "the fit's" if e.name in process.borrowed else as_stated(e, units)]
        for time, e in typed[:_MOST_QUANTITIES]
    ]
    cut = f", its first {len(rows)} rows of {len(typed):,}" * (len(typed) > len(rows))
    return TextTable(f"The schedule of `{name}`{cut}", ["Time [s]", "Time [min]", "Value (± is one sd)"], rows, 0)
