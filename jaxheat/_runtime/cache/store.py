"""The cache's folder: one checksummed file per entry, private to its user and bounded in size.

An entry is written under another name and then renamed, so processes need no lock and may die at any moment.
"""

import logging
import os
import re
import sys
import uuid
import zlib
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path

from platformdirs import user_cache_path

MOST_BYTES = 512 * 2**20  # of all entries together
_ENTRY_NAME = re.compile(r"[0-9a-f]{64}(\.[0-9a-f]{32})?\.jaxheat")  # entries and drafts; nothing else is ever removed
_CHECKSUM_BYTES = 4

_suspensions: set[object] = set()


@contextmanager
def uncached() -> Iterator[None]:
    """Turn the cache off within this block, for every thread."""
    _suspensions.add(token := object())
    try:
        yield
    finally:
        _suspensions.remove(token)


def setting() -> str | None:
    """The folder that the user names, "" for the platform's, or None if the cache is off."""
    chosen = os.environ.get("JAXHEAT_CACHE", "").strip()
    return None if _suspensions or chosen.lower() in ("off", "0", "false", "no") else chosen


def read(key: str) -> bytes | None:
    """Return an entry's content, or None if it is absent, damaged or writable by other users."""
    with suppress(OSError, RuntimeError):
        path = _folder() / f"{key}.jaxheat"
        with path.open("rb", buffering=0) as file:
            # The open file is checked too, in case its folder was swapped after the check.
            if not _is_private(path, os.fstat(file.fileno())):
                return None
            checksum, content = file.read(_CHECKSUM_BYTES), file.read()
        if checksum == _checksum(key, content):
            with suppress(OSError):
                os.utime(path)
            return content
    return None


def write(key: str, content: bytes) -> None:
    if len(content) > MOST_BYTES // 2:  # it would push out most of the others
        return
    with suppress(OSError, RuntimeError):
        folder = _folder()
        draft = folder / f"{key}.{uuid.uuid4().hex}.jaxheat"
        try:
            with open(draft, "xb", opener=lambda path, flags: os.open(path, flags, 0o600)) as file:
                file.writelines([_checksum(key, content), content])
            draft.replace(folder / f"{key}.jaxheat")
        finally:
            draft.unlink(missing_ok=True)
        _trim(folder)


def _checksum(key: str, content: bytes) -> bytes:
    return zlib.crc32(content, zlib.crc32(key.encode())).to_bytes(_CHECKSUM_BYTES)


def _trim(folder: Path) -> None:
    """Remove the least recently used entries, until the rest fit in `MOST_BYTES`."""
    files = []
    for path in folder.iterdir():
        with suppress(OSError):  # another process may be trimming too
            if _ENTRY_NAME.fullmatch(path.name):
                status = path.stat()
                files.append((status.st_mtime_ns, status.st_size, path))
    total = 0
    for _, size, path in sorted(files, reverse=True):
        if (total := total + size) > MOST_BYTES:
            with suppress(OSError):
                path.unlink()


def _folder() -> Path:
    """Create and return the cache's folder. Raises OSError if it is unsafe, and RuntimeError if there is no home."""
    chosen = setting()
    if chosen is None:
        raise PermissionError("The cache is off.")
    folder = Path(chosen).expanduser() if chosen else user_cache_path("jaxheat", appauthor=False, opinion=False)
    folder.mkdir(0o700, parents=True, exist_ok=True)
    if not _is_private(folder, folder.stat()):
        _warn_once(folder)
        raise PermissionError(folder)
    return folder


def _is_private(path: Path, status: os.stat_result) -> bool:
    """Whether only this user can write to `path`. Entries are programs, so whoever can write one can run code."""
    if sys.platform == "win32":  # its modes say nothing of other users, but a profile is private
        return path.resolve().is_relative_to(Path.home().resolve())
    return status.st_uid == os.geteuid() and not status.st_mode & 0o022


@cache
def _warn_once(folder: Path) -> None:
    logging.getLogger("jaxheat").warning(
        f"{folder}: other users can write in this folder, so it is not used as a cache. "
        "Set JAXHEAT_CACHE to a folder of your own, or to off."
    )
