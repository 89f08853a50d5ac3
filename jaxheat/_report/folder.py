"""A report's files in a folder that also holds the user's own.

Each of ours carries a mark with its own name and the result that it describes. So a copy that the user has
renamed is the user's, and nothing has to be remembered between runs.
"""

import logging
import re
from collections.abc import Mapping
from contextlib import suppress
from itertools import count
from pathlib import Path

from jaxheat._files import locked, replacing

PAGE, FIGURES = "report.html", "figures"

log = logging.getLogger("jaxheat")


def mark(name: str, subject: str) -> str:
    return f"jaxheat wrote {name} for result {subject};"


def write(folder: Path, subject: str, *, data: Mapping[str, bytes], report: Mapping[str, bytes]) -> None:
    """Write a result's data files and its report, either of which may be empty. All change together."""
    contents = {folder / name: content for name, content in {**data, **report}.items()}

    had_figures = any(folder.glob(f"{FIGURES}/*"))

    def make_room() -> None:
        for path in (folder / PAGE, *folder.glob(f"{FIGURES}/*.png")):
            found = _subject(path)
            if found is None and path in contents and path.exists():
                _set_aside(path)
            elif found not in (None, subject):
                path.unlink()

    with locked(folder), replacing(list(contents), before=make_room) as drafts:
        for draft, content in zip(drafts, contents.values(), strict=True):
            draft.write_bytes(content)
    if not report and had_figures:
        with suppress(OSError):  # it holds the user's files
            (folder / FIGURES).rmdir()


def _subject(path: Path) -> str | None:
    """The result that a file of ours describes. None for any other file."""
    try:
        if not path.is_file():
            return None
        with path.open("rb") as file:
            match = re.search(r"jaxheat wrote (\S+) for result (\w+);", file.read(512).decode("latin-1"))
    except OSError:
        return None
    return match[2] if match and match[1] == path.name else None


def _set_aside(path: Path) -> None:
    names = (path.with_name(f"{path.stem}.kept-{number}{path.suffix}") for number in count(1))
    kept = path.rename(next(name for name in names if not name.exists()))
    log.warning(f"jaxheat did not write {path}, and has kept it as {kept.name}.")
