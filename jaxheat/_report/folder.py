"""A report's files in a folder that also holds the user's own.

Each of ours carries a mark with its own name and the result that it describes. So a copy that the user has
renamed is the user's, and nothing has to be remembered between runs.
"""

import hashlib
import json
import re
from collections.abc import Callable, Mapping
from contextlib import suppress
from itertools import count
from pathlib import Path

from jaxheat._core.errors import InputError
from jaxheat._core.files import locked, read_bytes, replacing
from jaxheat._core.log import log

PAGE, FIGURES = "report.html", "figures"
VECTOR_FORMATS = ("pdf", "svg")
FIT, DESIGN, PREDICTION, PENETRATION = "result.nc", "design.json", "prediction.json", "penetration.json"
_KINDS = {FIT: "a fit", DESIGN: "a design", PREDICTION: "a prediction", PENETRATION: "a heat penetration study"}
_PDF_NOTES = 65_536  # bytes
# Users have files of these names too.
_TELLTALES = {DESIGN: "informed_directions", PREDICTION: "least_treated", PENETRATION: "f_h_s"}


def mark(name: str, subject: str) -> str:
    return f"jaxheat wrote {name} for result {subject};"


def check(folder: Path, kind: str) -> None:
    """A folder has one report, so it holds one kind of result, such as `FIT`."""
    for other, words in _KINDS.items():
        if other != kind and _is_ours(folder / other):
            raise InputError(
                f"{folder}: this holds {words} ({other}), and {_KINDS[kind]} would replace its report. "
                "Give each a folder of its own."
            )


def write_json(
    folder: Path, kind: str, text: str, report: Callable[[str], Mapping[str, bytes]] | None, table: str | None = None
) -> None:
    """A result that is one JSON file, and perhaps a CSV `table` of the same name. `report` is given the subject."""
    check(folder, kind)
    subject = hashlib.sha256(text.encode()).hexdigest()[:16]
    data = {kind: text.encode()} | ({} if table is None else {_table_of(kind): table.encode()})
    write(folder, kind, subject, data=data, report=report(subject) if report else {})


def write(folder: Path, kind: str, subject: str, *, data: Mapping[str, bytes], report: Mapping[str, bytes]) -> None:
    """Write a result's data files and its report, either of which may be empty. All change together."""
    contents = {folder / name: content for name, content in {**data, **report}.items()}

    had_figures = any(folder.glob(f"{FIGURES}/*"))

    moves: dict[Path, Path | None] = {}

    def in_the_way() -> dict[Path, Path | None]:
        check(folder, kind)  # again, now that no other writer can come between
        if (folder / kind).is_file() and not _is_ours(folder / kind):
            moves[folder / kind] = _free_name(folder / kind)
        if (table := folder / _table_of(kind)) in contents and table.is_file() and not _is_ours(folder / kind):
            moves[table] = _free_name(table)
        for path in (
            folder / PAGE,
            *(p for form in ("png", *VECTOR_FORMATS) for p in folder.glob(f"{FIGURES}/*.{form}")),
        ):
            found = _subject(path)
            if found is None and path in contents and path.exists():
                moves[path] = _free_name(path)
            elif found not in (None, subject):
                moves[path] = None
        return moves

    with locked(folder), replacing(list(contents), in_the_way=in_the_way) as drafts:
        for draft, content in zip(drafts, contents.values(), strict=True):
            draft.write_bytes(content)
    for path, kept in moves.items():
        if kept:
            log.warning(f"jaxheat did not write {path}, and has kept it as {kept.name}.")
    if not report and had_figures:
        with suppress(OSError):  # it holds the user's files
            (folder / FIGURES).rmdir()


def _table_of(kind: str) -> str:
    return f"{Path(kind).stem}.csv"


def _is_ours(path: Path) -> bool:
    try:
        if path.name not in _TELLTALES or not path.is_file():
            return path.is_file()
        found = json.loads(read_bytes(path))
    except (OSError, ValueError, RecursionError):
        return False
    found = found[0] if isinstance(found, list) and found else found
    return isinstance(found, dict) and _TELLTALES[path.name] in found


def _subject(path: Path) -> str | None:
    """The result that a file of ours describes. None for any other file."""
    try:
        if not path.is_file():
            return None
        with path.open("rb") as file:
            if path.suffix == ".pdf":  # its notes come last
                file.seek(max(path.stat().st_size - _PDF_NOTES, 0))
            text = file.read(_PDF_NOTES if path.suffix[1:] in VECTOR_FORMATS else 512).decode("latin-1")
        match = re.search(r"jaxheat wrote (\S+) for result (\w+);", text)
    except OSError:
        return None
    return match[2] if match and match[1] == path.name else None


def _free_name(path: Path) -> Path:
    names = (path.with_name(f"{path.stem}.kept-{number}{path.suffix}") for number in count(1))
    return next(name for name in names if not name.exists())
