"""File access: reads with a size limit, atomic writes, and a lock on the output folder."""

import errno
import os
import shutil
import tempfile
import uuid
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from functools import cache, partial
from pathlib import Path

from jaxheat._runtime.errors import InputError
from jaxheat._runtime.log import log

OWN_FOLDER = ".jaxheat"  # inside an output folder; it holds the lock, the checkpoint and the checksums
_LOCK_SECONDS = 2.0  # how long to wait for another process's lock
_DRAFTS = ".*.jaxheat-part"
_NO_LOCKS = (errno.ENOSYS, errno.ENOLCK, errno.ENOTSUP, errno.EOPNOTSUPP)  # as on some clusters

LARGEST_FILE = 300_000_000  # bytes


def read_bytes(path: Path, largest: int = LARGEST_FILE) -> bytes:
    try:
        with path.open("rb") as file:
            raw = b"" if (too_large := os.fstat(file.fileno()).st_size > largest) else file.read(largest + 1)
    except FileNotFoundError:
        raise InputError(f"{path}: there is no such file. Check the name and the folder.") from None
    except (OSError, ValueError) as error:
        cause = getattr(error, "strerror", error)
        raise InputError(f"{path}: cannot be read ({cause}). Name a readable file.") from None
    if too_large or len(raw) > largest:
        raise InputError(f"{path}: the file is larger than the limit of {largest // 10**6} MB. Give a smaller one.")
    return raw


def prepare_folder(folder: Path, blame: Path | None = None) -> None:
    """Create `folder` and check that it is writable, before any work is done. An error names `blame`, if given."""
    with _reporting_write_errors(blame or folder):
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()


def refuse_overwriting_inputs(inputs: Sequence[Path], outputs: Sequence[Path]) -> None:
    """Refuse to go on if an output would overwrite an input."""
    for output in outputs:
        if output.is_file() and any(output.samefile(path) for path in inputs):
            raise InputError(
                f"{output}: this is one of the experiment's inputs, and would be lost. Choose another --out."
            )


@contextmanager
def replacing(paths: Sequence[Path], *, in_the_way: Mapping[Path, Path | None] | None = None) -> Iterator[list[Path]]:
    """Yield a draft path for each of `paths`. Once all are complete, the drafts replace them: all, or none.

    `in_the_way` maps files to new names, or to None to delete them, as part of the same change.
    A user's file is not protected here: `write_outputs` does that.
    """
    for path in sorted(paths, key=lambda path: len(path.parts)):  # so that a fault names the outermost folder
        prepare_folder(path.parent)
        if path.exists() and not path.is_file():
            raise InputError(f"{path}: this is not an ordinary file. Choose another place for the output.")
    with ExitStack() as cleanup:

        def draft_of(path: Path) -> Path:
            draft = path.with_name(f".{path.name}.{uuid.uuid4().hex[:8]}.jaxheat-part")
            cleanup.callback(draft.unlink, missing_ok=True)
            return draft

        drafts = list(map(draft_of, paths))
        with _reporting_write_errors(min(path.parent for path in paths)):
            yield drafts
            for draft in drafts:
                with draft.open("r+b") as file:
                    os.fsync(file.fileno())
            moves = {path: new or draft_of(path) for path, new in (in_the_way or {}).items()}
            # Copied and not moved, so that a kill never leaves a name without a file. The last needs no backup.
            backups = {path: draft_of(path) for path in paths[:-1] if path.exists() and path not in moves}
            for path, copy in backups.items():
                shutil.copy2(path, copy)
        _replace_all_or_none(moves, dict(zip(paths, drafts, strict=True)), backups)


def _replace_all_or_none(moves: Mapping[Path, Path], drafts: Mapping[Path, Path], backups: Mapping[Path, Path]) -> None:
    with ExitStack() as undo:
        try:
            for path, new in moves.items():
                path.replace(new)
                undo.callback(new.replace, path)
            for path, draft in drafts.items():
                draft.replace(path)
                undo.callback(partial(backups[path].replace, path) if path in backups else path.unlink)
        except OSError as error:
            raise InputError(
                f"{path}: this cannot be replaced ({error.strerror or error}), so no file was changed. Close any "
                "program that has it open, and try again. `fit --resume` then loses no work."
            ) from None
        undo.pop_all()


@contextmanager
def locked(folder: Path) -> Iterator[None]:
    """Keep other writers out of `folder`. The system lifts the lock when its holder dies, however it dies."""
    from filelock import FileLock, Timeout

    prepare_folder(folder / OWN_FOLDER, blame=folder)
    # A soft lock outlives a killed process, and no other machine can tell that it is stale.
    lock = FileLock((folder / OWN_FOLDER / "lock").resolve(), is_singleton=True, fallback_to_soft=False)
    with ExitStack() as held:
        with _reporting_write_errors(folder):
            try:
                held.enter_context(lock.acquire(_LOCK_SECONDS))
            except Timeout:
                raise InputError(
                    f"{folder}: another jaxheat is writing in this folder. Wait for it to end, or choose another --out."
                ) from None
            except OSError as error:
                if error.errno not in _NO_LOCKS:
                    raise
                _warn_of_no_locks(folder)
        if lock.is_locked:
            for place in (folder, folder / OWN_FOLDER, folder / "figures"):
                for draft in place.glob(_DRAFTS):
                    draft.unlink(missing_ok=True)  # left by a killed process
        yield


@cache
def _warn_of_no_locks(folder: Path) -> None:
    log.warning(f"{folder}: this file system has no locks. Make sure that no other jaxheat writes in this folder.")


@contextmanager
def _reporting_write_errors(folder: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        full = error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
        remedy = "Make room; `fit --resume` then loses no work." if full else "Choose another folder for the output."
        raise InputError(f"{folder}: cannot write here ({error.strerror or error}). {remedy}") from None
