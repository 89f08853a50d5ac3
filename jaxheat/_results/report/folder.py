"""A result's files in a folder that also holds the user's own.

Each file of a report carries a mark with its own name and the result that it describes. So a copy that the user has
renamed is the user's, and the report of an earlier result is known as such.
"""

import hashlib
import re
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from pathlib import Path

from jaxheat._runtime.errors import InputError
from jaxheat._runtime.files import locked
from jaxheat._runtime.outputs import checksum_file_of, is_unchanged, write_outputs

PAGE, FIGURES = "report.html", "figures"
VECTOR_FORMATS = ("pdf", "svg")
FIT, DESIGN, PREDICTION, PENETRATION = "result.nc", "design.json", "prediction.json", "penetration.json"
_KINDS = {FIT: "a fit", DESIGN: "a design", PREDICTION: "a prediction", PENETRATION: "a heat penetration study"}
_JOBS = {FIT: "fit", DESIGN: "design", PREDICTION: "predict", PENETRATION: "penetration"}
_METADATA_BYTES = 65_536  # how much of a PDF or an SVG is searched for its mark
# Text that only our own file of each name holds. Users have files of these names too.
_SIGNATURES = {FIT: b"jaxheat_format", "summary.json": b'"at_temperature_K":', DESIGN: b'"informed_directions":'}
_SIGNATURES |= {PREDICTION: b'"least_treated":', PENETRATION: b'"straight_heating_s":'}


def mark(name: str, subject: str) -> str:
    """The text that marks a file as ours. `subject` is the fingerprint of the result that it describes."""
    return f"jaxheat wrote {name} for result {subject};"


def check(folder: Path, kind: str) -> None:
    """Refuse a folder that holds another `kind` of result, such as `FIT`, since a folder has only one report."""
    for other_kind, words in _KINDS.items():
        if other_kind != kind and _has_signature(folder / other_kind):
            raise InputError(
                f"{folder}: this holds {words} ({other_kind}), and {_KINDS[kind]} would replace its report. "
                "Give each a folder of its own."
            )


def write_json(
    folder: Path,
    kind: str,
    text: str,
    report: Callable[[str], Mapping[str, bytes]] | None,
    table: str | None = None,
    outdated: Sequence[Path] = (),
) -> None:
    """Write a result that is one JSON file, and perhaps a CSV `table`. `report` is given the JSON's fingerprint."""
    check(folder, kind)
    subject = hashlib.sha256(text.encode()).hexdigest()[:16]
    data = {kind: text.encode()} | ({} if table is None else {f"{Path(kind).stem}.csv": table.encode()})
    write(folder, kind, subject, data=data, report=report(subject) if report else {}, outdated=outdated)


def write(
    folder: Path,
    kind: str,
    subject: str,
    *,
    data: Mapping[str, bytes],
    report: Mapping[str, bytes],
    outdated: Sequence[Path] = (),
) -> None:
    """Write a result's data files and its report, either of which may be empty. All change together."""
    job, had_figures = _JOBS[kind], any(folder.glob(f"{FIGURES}/*"))
    contents = {folder / name: content for name, content in data.items()}
    drawn = {folder / name: content for name, content in report.items()}

    def may_replace(path: Path) -> bool:
        if path in drawn:
            return _subject(path) is not None
        return is_unchanged(path, job) if checksum_file_of(path).exists() else _has_signature(path)

    with locked(folder):
        check(folder, kind)  # again, now that no other writer can come between
        figures = (path for form in ("png", *VECTOR_FORMATS) for path in folder.glob(f"{FIGURES}/*.{form}"))
        earlier = [path for path in (folder / PAGE, *figures) if _subject(path) not in (None, subject)]
        write_outputs(contents, job, marked=drawn, may_replace=may_replace, outdated=[*earlier, *outdated])
    if not report and had_figures:
        with suppress(OSError):  # it holds the user's files
            (folder / FIGURES).rmdir()


def _has_signature(path: Path) -> bool:
    """Whether we wrote this file, judged by its content, since it may have been copied without its `.jaxheat`."""
    try:
        return path.name in _SIGNATURES and path.is_file() and _SIGNATURES[path.name] in path.read_bytes()
    except OSError:
        return False


def _subject(path: Path) -> str | None:
    """The fingerprint of the result that a report's file describes, or None if the file is not ours."""
    try:
        if not path.is_file():
            return None
        with path.open("rb") as file:
            if path.suffix == ".pdf":  # its metadata come last
                file.seek(max(path.stat().st_size - _METADATA_BYTES, 0))
            text = file.read(_METADATA_BYTES if path.suffix[1:] in VECTOR_FORMATS else 512).decode("latin-1")
        match = re.search(r"jaxheat wrote (\S+) for result (\w+);", text)
    except OSError:
        return None
    return match[2] if match and match[1] == path.name else None
