"""Which experiments a batch holds, and the folder that each gets."""

import glob
import os
import re
import unicodedata
from collections import Counter
from collections.abc import Iterable, Sequence
from itertools import count
from pathlib import Path

TABLE = "comparison.csv"
_USUAL, _LONGEST = "experiment.toml", 60
_RESERVED = re.compile(rf"(con|prn|aux|nul|com\d|lpt\d)(\..*)?|{re.escape(TABLE)}", re.IGNORECASE)  # by Windows, or us


def name_experiments(paths: Iterable[Path]) -> dict[str, Path]:
    """Each file once, in the order given, under a name that does not depend on that order."""
    files: dict[Path, Path] = {}
    for path in (match for typed in paths for match in _expanded(typed)):
        file = path / _USUAL if os.path.isdir(path) else path  # noqa: PTH112, since `is_dir` can raise
        # A linked file is not followed, since its logs are those beside the link.
        files.setdefault(Path(os.path.realpath(file.parent), file.name), file)
    places = sorted(files)
    names = dict(zip(places, _distinct([_words(place) for place in places]), strict=True))
    return {names[place]: file for place, file in files.items()}


def _expanded(path: Path) -> list[Path]:
    """Windows shells pass `*.toml` on as it is. A pattern that matches nothing stays, to be reported."""
    matches = [] if os.path.lexists(path) else sorted(glob.glob(str(path), recursive=True))  # noqa: PTH207
    return [Path(match) for match in matches] or [path]


def _words(place: Path) -> Sequence[str]:
    return place.parts[1:-1] + (() if place.name == _USUAL else (place.stem,))


def _distinct(words: list[Sequence[str]]) -> list[str]:
    """The last word of each, with as many before it as tell it from the others, or else a number."""
    names = [_safe("-".join(parts[-1:])) for parts in words]
    for depth in range(2, max(map(len, words), default=0) + 1):
        folders: dict[str, set[str]] = {}
        for name, parts in zip(names, words, strict=True):
            folders.setdefault(name.casefold(), set()).add("/".join(parts[:-1]))
        names = [
            _safe("-".join(parts[-depth:])) if len(folders[name.casefold()]) > 1 else name
            for name, parts in zip(names, words, strict=True)
        ]
    uses = Counter(name.casefold() for name in names)
    taken = set(uses)
    for i, name in enumerate(names):
        if uses[name.casefold()] > 1:
            names[i] = next(new for number in count(1) if (new := f"{name}-{number}").casefold() not in taken)
            taken.add(names[i].casefold())
    return names


def _safe(text: str) -> str:
    """One plain, visible folder name, on any system."""
    name = re.sub(r"[^\w.]+", "-", unicodedata.normalize("NFC", text))[-_LONGEST:].strip(".-") or "experiment"
    return f"_{name}" if _RESERVED.fullmatch(name) else name
