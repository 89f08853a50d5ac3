"""The one writer of outputs. It replaces only a file that the same job wrote, and that nobody has changed since.

The checksums of what it wrote are in `.jaxheat/written/`, beside the files.
"""

import hashlib
from collections.abc import Callable, Iterable, Mapping
from itertools import count
from pathlib import Path
from types import MappingProxyType

from jaxheat._runtime.errors import InputError
from jaxheat._runtime.files import OWN_FOLDER, prepare_folder, replacing
from jaxheat._runtime.log import log


def is_unchanged(path: Path, job: str) -> bool:
    """Whether it is just as that job left it."""
    try:
        return f"{job} {_checksum(path)}" in record_of(path).read_text("ascii").splitlines()
    except (OSError, ValueError):
        return False


def record_of(path: Path) -> Path:
    return path.parent / OWN_FOLDER / "written" / path.name


def refuse_others(paths: Iterable[Path], job: str) -> None:
    """For outputs whose name is the user's choice. Call it before the work too, so that none is wasted."""
    for path in paths:
        if path.is_file() and path.stat().st_size and not is_unchanged(path, job):
            raise InputError(
                f"{path}: `jaxheat {job}` did not write this file, or it has been changed since, and it would be lost. "
                "Choose another --out, or move it."
            )


def write_outputs(
    contents: Mapping[Path, bytes],
    job: str,
    *,
    marked: Mapping[Path, bytes] = MappingProxyType({}),
    may_replace: Callable[[Path], bool] | None = None,
    outdated: Iterable[Path] = (),
) -> None:
    """All change together, and the `outdated` files are removed. `marked` files say themselves who wrote them.

    A file in the way that fails `may_replace` is kept under another name. Without that test, it is refused.
    """
    every, kept = {**contents, **marked}, dict[Path, Path]()
    if may_replace is None:
        refuse_others(every, job)
    else:
        others = (path for path in every if path.is_file() and not may_replace(path))
        kept = {path: _free_name(path) for path in others if _checksum(path) != _digest(every[path])}
    for path, content in contents.items():
        prepare_folder(path.parent)
        # First, and with the checksum of the file that is there now, in case the rest fails.
        checksums = [_digest(content), *([_checksum(path)] if path.is_file() and path not in kept else [])]
        with replacing([record_of(path)]) as (draft,):
            draft.write_text("".join(f"{job} {checksum}\n" for checksum in checksums), "ascii")
    moves = dict.fromkeys(outdated) | kept
    with replacing(list(every), in_the_way=moves) as drafts:
        for draft, content in zip(drafts, every.values(), strict=True):
            draft.write_bytes(content)
    for path, name in kept.items():
        log.warning(f"jaxheat did not write {path}, or it has been changed since. It is kept as {name.name}.")


def _digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()


def _checksum(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def _free_name(path: Path) -> Path:
    names = (path.with_name(f"{path.stem}.kept-{number}{path.suffix}") for number in count(1))
    return next(name for name in names if not name.exists())
