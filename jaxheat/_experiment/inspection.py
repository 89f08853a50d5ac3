"""A log opened without an experiment, for `inspect` and `init`."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TextIO

from jaxheat._experiment.readings.columns import Columns
from jaxheat._experiment.schema.syntax import read_unit
from jaxheat._experiment.setups import SETUPS
from jaxheat._experiment.template import AreSamples, write_template
from jaxheat._logs.delimited import write_columns
from jaxheat._logs.encoding import known_encoding
from jaxheat._logs.overview import ASSUMED_UNIT, clean_columns, overview
from jaxheat._logs.read import read_log
from jaxheat._logs.table import ReadOptions, Table
from jaxheat._runtime.documents import Document
from jaxheat._runtime.errors import InputError, printable
from jaxheat._runtime.log import log
from jaxheat._runtime.units import TIME

# By the words in which a message names a key: the option that stands for the key on the command line.
_FLAGS = {
    "`time`": "--time",
    "units = { time": "--time-unit",
    "`sheet`": "--sheet",
    "date_order": "--date-order",
    "`decimal`": "--decimal",
    "decimal =": "--decimal",
    "`encoding`": "--encoding",
    "time_jumps": "--time-jumps",
}


def inspect_log(path: Path, keys: Document, out: TextIO, *, as_csv: bool) -> None:
    """Print an overview of a log, or its cleaned columns. `keys` say how to read it, as in a [[run]]."""
    with _naming_flags():
        table = _table(path, keys)
        timeline = None
        try:
            timeline = _columns(table, keys).timeline
        finally:
            if not as_csv:
                print("\n".join(map(printable, overview(table, timeline).split("\n"))), file=out)
        if as_csv:
            for note in filter(None, (*timeline.notes, ASSUMED_UNIT if timeline.axis.assumed else "")):
                log.warning(f"{table.source}: {note}.")
            write_columns(clean_columns(timeline), out)


def init_experiment(
    folder: Path, path: Path | None, keys: Document, template: str = "bath", are_samples: AreSamples = lambda _: False
) -> Path:
    """Write a template in `folder`, filled in from the log at `path` if there is one, and return the file's path."""
    if path is None and keys:
        raise InputError("these options say how to read a log. Name it with --from, or leave them out.")
    with _naming_flags():
        return write_template(
            folder, path, _columns(_table(path, keys), keys) if path else None, keys, SETUPS[template], are_samples
        )


def _table(path: Path, keys: Document) -> Table:
    if "encoding" in keys:
        known_encoding(keys["encoding"])
    return read_log(path, ReadOptions(*map(keys.get, ReadOptions._fields)))


def _columns(table: Table, keys: Document) -> Columns:
    units = {name: read_unit(raw, TIME) for name, raw in keys.get("units", {}).items()}
    return Columns(table, keys.get("time"), units, {})


@contextmanager
def _naming_flags() -> Iterator[None]:
    """Add to an error that names a key the command-line option that stands for it."""
    try:
        yield
    except InputError as error:
        flags = [flag for key, flag in _FLAGS.items() if key in str(error)]
        raise InputError(f"{error} Here, that is the option {flags[0]}." if flags else str(error)) from None
