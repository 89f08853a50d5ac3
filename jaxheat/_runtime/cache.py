"""JAX's persistent cache of compiled programs, in a folder that is private to its user and bounded in size."""

import os
import re
import sys
import threading
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import cache
from pathlib import Path

import jax
from jax.experimental.compilation_cache.compilation_cache import reset_cache
from platformdirs import user_cache_path

from jaxheat._runtime.log import log

MOST_BYTES = 512 * 2**20  # of all entries together
_ENTRY_NAME = re.compile(r".+-[0-9a-f]{64}-cache")  # nothing else is ever removed

_lock, _restore = threading.Lock(), ExitStack()
_running_jobs = 0


@contextmanager
def persistent_cache() -> Iterator[None]:
    """Use the cache within this block. JAX's settings serve all threads, so the last job to end restores them."""
    global _running_jobs
    with _lock:
        # A user who gave JAX a folder keeps it.
        if not _running_jobs and not jax.config.values["jax_compilation_cache_dir"] and (folder := _folder()):
            _restore.enter_context(_caching_in(folder))
        _running_jobs += 1
    try:
        yield
    finally:
        with _lock:
            _running_jobs -= 1
            if not _running_jobs:
                _restore.close()


@contextmanager
def _caching_in(folder: Path) -> Iterator[None]:
    wanted = {"jax_compilation_cache_dir": str(folder), "jax_persistent_cache_min_compile_time_secs": 0}
    earlier = {name: jax.config.values[name] for name in wanted}
    _configure(wanted)
    try:
        with warnings.catch_warnings():  # a damaged entry or a full disk only costs a compilation
            warnings.filterwarnings("ignore", "Error (reading|writing) persistent compilation cache")
            yield
    finally:
        _configure(earlier)
        with suppress(OSError):  # another process may be trimming too
            _trim(folder)


def _configure(settings: dict[str, object]) -> None:
    for name, value in settings.items():
        jax.config.update(name, value)
    reset_cache()


def _trim(folder: Path) -> None:
    """Remove the least recently used entries. JAX's own eviction stops all writing once one write is cut short."""
    entries = {path: path.stat() for path in folder.iterdir() if _ENTRY_NAME.fullmatch(path.name)}
    total = 0
    for path in sorted(entries, key=lambda path: -entries[path].st_atime_ns):
        if (total := total + entries[path].st_size) > MOST_BYTES:
            path.unlink()


def _folder() -> Path | None:
    """Create and return the cache's folder. None if the cache is off, or the folder is impossible or unsafe."""
    chosen = os.environ.get("JAXHEAT_CACHE", "").strip()
    if chosen.lower() in ("off", "0", "false", "no"):
        return None
    with suppress(OSError, RuntimeError):  # the second, if there is no home
        folder = Path(chosen).expanduser() if chosen else user_cache_path("jaxheat", appauthor=False, opinion=False)
        programs = folder.absolute() / "programs"  # closed to others, even if the user made `folder` open
        for level in (folder, programs):
            level.mkdir(0o700, parents=True, exist_ok=True)
            if not _is_private(level):
                _warn_once(level)
                return None
        return programs
    return None


def _is_private(folder: Path) -> bool:
    """Whether only this user can write in `folder`. Entries are programs, so whoever can write one can run code."""
    if sys.platform == "win32":  # its modes say nothing of other users, but a profile is private
        return folder.resolve().is_relative_to(Path.home().resolve())
    status = folder.stat()
    return status.st_uid == os.geteuid() and not status.st_mode & 0o022


@cache
def _warn_once(folder: Path) -> None:
    log.warning(
        f"{folder}: other users can write in this folder, so it is not used as a cache. "
        "Set JAXHEAT_CACHE to a folder of your own, or to off."
    )
