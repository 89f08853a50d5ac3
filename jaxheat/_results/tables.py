"""A result's tables, for the report and for notebooks."""

from collections.abc import Sequence
from html import escape
from typing import NamedTuple

from jaxheat._results import text
from jaxheat._results.labels import HEATING
from jaxheat._results.view import View


class TextTable(NamedTuple):
    """Plain text throughout. The first `text_columns` hold words, and the others numbers."""

    caption: str
    heading: Sequence[str]
    rows: Sequence[Sequence[str]]
    text_columns: int = 1

    def as_text(self) -> str:
        return "\n".join([self.caption, "", *text.align([self.heading, *self.rows], self.text_columns)])


def conductivity_table(view: View) -> TextTable:
    summary = view.summary
    rows = []
    for entry, diffusivity in zip(summary["conductivity"], summary["diffusivity"], strict=True):
        mean, sd, _ = text.cells(diffusivity, 1e6)
        rows.append([f"{entry['pressure_MPa']:.1f}", *text.cells(entry), mean if sd == "0" else f"{mean} ± {sd}"])
    caption = f"Thermal conductivity k{text.whose(summary)} in W/(m K), at {view.at_temperature}"
    heading, first = ["Pressure [MPa]", "k", "sd", "95 % interval", "Diffusivity [mm²/s]"], 1 - view.concerns_pressure
    return TextTable(caption, heading[first:], [row[first:] for row in rows], 0)


def specimen_table(view: View) -> TextTable:
    heading = [each if each in ("k", "sd") else each.capitalize() for each in text.SPECIMEN_HEADING]
    return TextTable(text.specimen_caption(view.summary), heading, text.specimen_rows(view.summary), 2)


def temperature_table(view: View) -> TextTable:
    caption = text.temperature_caption(view.summary)
    return TextTable(
        caption,
        [f"Temperature [{view.units.temperature.symbol}]", "k", "sd", "95 % interval"],
        text.temperature_rows(view.summary, view.units),
        0,
    )


def heating_table(view: View) -> TextTable:
    caption = f"Compression heating in {HEATING.symbol}, at {view.at_temperature}"
    return TextTable(caption, ["Pressure [MPa]", "Mean", "sd", "95 % interval"], text.heating_rows(view.summary), 0)


def parameter_table(view: View) -> TextTable:
    stats = view.summary["parameters"]
    rows = [
        [each.label, each.unit.symbol, *text.cells(stats[each.name], each.unit.factor, each.unit.zero)]
        for each in view.parameters
    ]
    return TextTable("Also inferred", ["Quantity", "Unit", "Mean", "sd", "95 % interval"], rows, 2)


def notebook_html(view: View, doubts: Sequence[str], verdict: str) -> str:
    """`doubts` come before the numbers, with the summary's own warnings."""
    summary = view.summary
    warnings = [*doubts, *(each["message"] for each in summary["warnings"])]
    parts = [f"<p><strong>{escape(text.verdict_line(summary, verdict))}</strong></p>"]
    parts += [f"<p><strong>Warning:</strong> {escape(each)}</p>" for each in warnings]
    parts += [
        _html(table)
        for table in (
            conductivity_table(view),
            specimen_table(view),
            temperature_table(view),
            heating_table(view),
            parameter_table(view),
        )
        if table.rows
    ]
    lines = [
        *text.specimen_findings(summary),
        *text.rising(summary),
        *text.notes(summary, view.description.prior),
        *text.what_ifs(summary),
        text.convergence(summary),
    ]
    parts += [f"<p>{escape(line)}</p>" for line in lines]
    return f"<div>{''.join(parts)}</div>"


def _html(table: TextTable) -> str:
    def row(tag: str, cells: Sequence[str]) -> str:
        return "<tr>" + "".join(f"<{tag}>{escape(cell)}</{tag}>" for cell in cells) + "</tr>"

    head, body = row("th", table.heading), "".join(row("td", cells) for cells in table.rows)
    return f"<table><caption>{escape(table.caption)}</caption><thead>{head}</thead><tbody>{body}</tbody></table>"
