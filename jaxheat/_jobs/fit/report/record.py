"""A fit's record, for its own report and for those of its predictions."""

import json
from dataclasses import replace

from jaxheat._experiment.description.record import Record
from jaxheat._experiment.schema.toml_text import as_toml
from jaxheat._results.report.record import command_line, file_name
from jaxheat._results.view import View


def fit_record(view: View) -> Record:
    """The fit's record. An older result lacks the typed text, so its stored experiment is written as TOML."""
    record = view.description.record
    return record if record.text else replace(record, text=as_toml(json.loads(view.tree.attrs["experiment"])))


def fit_rows(view: View) -> list[list[str]]:
    return [["Date of the fit", str(view.tree.attrs.get("date", "not stored"))], ["Result", view.fingerprint]]


def fit_command(view: View) -> str:
    options = {"seed": str(view.tree.attrs["seed"])} | json.loads(view.tree.attrs.get("options", "{}"))
    command = command_line(["fit", file_name(view.description.record)], options)
    if "own_prior" in view.tree.attrs:
        command += "  # this fit also had a prior of its own, which only Python can pass"
    return command
