"""The section from which a reader can tell what went into a report, and run it again."""

import shlex
from collections.abc import Mapping, Sequence
from typing import Any

from jaxheat._experiment.description.record import Record
from jaxheat._results.report.page import Block, Code, PageSection
from jaxheat._results.tables import TextTable

REVIEW = "This report supports, and does not replace, a process authority's review."
_DEFAULT_FILE_NAME = "experiment.toml"
_MOST_CHARACTERS = 200_000  # that the page shows of an input file


def title(record: Record, subject: str) -> str:
    return record.about.get("title") or subject


def record_section(
    record: Record,
    rows: Sequence[Sequence[str]],
    command: str,
    more: Sequence[Block] = (),
    usual: str = _DEFAULT_FILE_NAME,
) -> PageSection:
    """The section "Record". `rows` are further items with their values, such as the date."""
    about = [[key.capitalize(), text] for key, text in record.about.items() if text]
    blocks: list[Block] = [REVIEW, TextTable("About", ["Item", "Value"], [*about, *rows], 2)]
    return PageSection("Record", [*blocks, *sources(record, "Input files", command, usual), *more])


def sources(record: Record, caption: str, command: str, usual: str = _DEFAULT_FILE_NAME) -> list[Block]:
    """A table of the input files' hashes, the text of the first, and the command that runs it."""
    blocks: list[Block] = [
        TextTable(caption, ["File", "SHA-256"], [[file["name"], file["sha256"]] for file in record.inputs], 2),
        f"To run it again, save this text as {file_name(record, usual)} beside any logs, and use the command below it.",
        Code(record.text[:_MOST_CHARACTERS]),
    ]
    if len(record.text) > _MOST_CHARACTERS:
        blocks.append("The rest of the file is left out.")
    return [*blocks, Code(command)]


def file_name(record: Record, usual: str = _DEFAULT_FILE_NAME) -> str:
    """The name of the TOML file that was read, or `usual` if there was none."""
    return next((file["name"] for file in record.inputs[:1] if file["name"].endswith(".toml")), usual)


def command_line(words: Sequence[str], options: Mapping[str, Any]) -> str:
    """A shell command. An option that is None or true is at its default, and one that is false was turned off."""
    flags = []
    for key, value in options.items():
        if value is False:
            flags.append(f"--no-{key}")
        elif value is not None and value is not True and str(value) != "[]":
            flags += [f"--{key.replace('_', '-')}", *map(str, value if isinstance(value, list) else [value])]
    return shlex.join(["jaxheat", *words, *flags])
