"""What a report says of an experiment's origin: its files, its `[about]`, and the units that it was typed in."""

import hashlib
import os
import re
from collections import Counter
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from jaxheat._experiment.description.description import Description
from jaxheat._experiment.description.record import Record
from jaxheat._experiment.schema.syntax import is_list
from jaxheat._experiment.schema.toml_text import as_toml, read_text, without_private_paths
from jaxheat._runtime.display import OFFERED, DisplayUnit, DisplayUnits, shown_as
from jaxheat._runtime.documents import Document
from jaxheat._runtime.files import read_bytes
from jaxheat._runtime.units import LENGTH, TEMPERATURE, TIME, Kind, find_unit

# The keys whose units count. A lag in seconds says nothing of how a hold is timed.
_TELLING = {
    TIME: {"duration", "outside", "pressure", "heat_transfer", "power", "flux", "ignore_before", "ignore_after"},
    TEMPERATURE: {"outside", "initial_temperature", "at_temperature"},
    LENGTH: {"radius", "thickness", "length", "size"},
}
_TERM = re.compile(r"([0-9][0-9.,]*(?:e[+-]?[0-9]+)?)\)?\s*([^0-9±+]*)", re.I)


def record(description: Description, typed: Document, folder: Path, file: Path | None) -> Record:
    """`typed` is the document as its owner wrote it, and `file` is where."""
    logs = dict.fromkeys(each.resolve() for each in description.log_files)
    named = [(file.name, file)] if file else []
    named += [(_relative(each, folder), each) for each in logs]
    return Record(
        description.record.about,
        tuple({"name": name, "sha256": hashlib.sha256(read_bytes(path)).hexdigest()} for name, path in named),
        without_private_paths(read_text(file)) if file else as_toml(typed),
        DisplayUnits(*(_usual(description, typed, kind) for kind in OFFERED)),
    )


def typed_unit(text: str, kind: Kind) -> DisplayUnit | None:
    """That of a value, unless it is 0, which is the same in any unit of time or length."""
    terms = _TERM.findall(text)
    unit = find_unit(next((each for _, each in terms if each.strip()), ""), kind)
    return shown_as(unit, kind) if unit and (kind.absolute or terms[0][0].strip("0.,")) else None


def _usual(description: Description, typed: Document, kind: Kind) -> DisplayUnit:
    """The commonest in the file, or else in its logs."""
    sections = {key: typed.get(key) for key in ("sample", "surface", "conductivity", "run")}
    votes = [unit for key, text in _texts(sections) if key in _TELLING[kind] and (unit := typed_unit(text, kind))]
    votes = votes or [
        shown_as(run.log_units[kind.name], kind) for run in description.runs if kind.name in run.log_units
    ]
    return Counter(votes).most_common(1)[0][0] if votes else OFFERED[kind][0]


def _texts(value: Any, key: str = "") -> Iterator[tuple[str, str]]:
    if isinstance(value, str):
        yield key, value
    elif isinstance(value, Mapping):
        yield from (found for name, each in value.items() if name != "log" for found in _texts(each, name))
    elif is_list(value):
        yield from (found for each in value for found in _texts(each, key))


def _relative(log: Path, folder: Path) -> str:
    """A report is passed on, so it gives no path beyond the experiment's folder."""
    inside = log.is_relative_to(folder.resolve())
    name = log.relative_to(folder.resolve()).as_posix() if inside else log.name
    return os.fsencode(name).decode("utf-8", "replace")
