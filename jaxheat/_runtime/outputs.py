"""Writing a job's outputs. A file is replaced only if the same job wrote it, and nobody has changed it since.

The checksums of the written files are kept in `.jaxheat/`, beside them.
"""

import hashlib
from collections.abc import Callable, Iterable, Mapping
from itertools import count
from pathlib import Path
from types import MappingProxyType

from jaxheat._runtime.errors import InputError
from jaxheat._runtime.files import OWN_FOLDER, replacing
from jaxheat._runtime.log import log


def is_unchanged(path: Path, job: str) -> bool:
    """Whether the file is exactly as `job` wrote it."""
    try:
        return f"{job} {_file_checksum(path)}" in checksum_file_of(path).read_text("ascii").splitlines()
    except (OSError, ValueError):
        return False


def checksum_file_of(path: Path) -> Path:
    """The file that lists the checksums with which `path` was written."""
    return path.parent / OWN_FOLDER / f"{path.name}.sha256"


def refuse_foreign_files(paths: Iterable[Path], job: str) -> None:
    """Refuse to overwrite files that `job` did not write. Call it before the work too, so that none is wasted."""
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
    """Write `contents` and `marked`, and remove `outdated`: all, or none.

    `marked` files name their writer in their own content, so no checksum is recorded for them. An existing file that
    fails `may_replace` is kept under another name. Without `may_replace`, one that `job` did not write is refused.
    """
    outputs = {**contents, **marked}
    kept: dict[Path, Path] = {}
    if may_replace is None:
        refuse_foreign_files(outputs, job)
    else:
        foreign = (path for path in outputs if path.is_file() and not may_replace(path))
        kept = {path: _free_name(path) for path in foreign if _file_checksum(path) != _content_checksum(outputs[path])}
    # Records change first, and also list the present file's checksum, in case a kill stops the rest.
    records = {}
    for path, content in contents.items():
        checksums = [_content_checksum(content)]
        if path.is_file() and path not in kept:
            checksums.append(_file_checksum(path))
        records[checksum_file_of(path)] = "".join(f"{job} {checksum}\n" for checksum in checksums).encode()
    outputs = records | outputs
    moves = dict.fromkeys(outdated) | kept
    with replacing(list(outputs), in_the_way=moves) as drafts:
        for draft, content in zip(drafts, outputs.values(), strict=True):
            draft.write_bytes(content)
    for path, name in kept.items():
        log.warning(f"jaxheat did not write {path}, or it has been changed since. It is kept as {name.name}.")


def _content_checksum(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()


def _file_checksum(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def _free_name(path: Path) -> Path:
    names = (path.with_name(f"{path.stem}.kept-{number}{path.suffix}") for number in count(1))
    return next(name for name in names if not name.exists())
