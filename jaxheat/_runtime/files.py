"""The disk: reads that are bounded, and writes that never damage what is there."""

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

OWN_FOLDER = ".jaxheat"  # within a result's: its lock and its checkpoint
_LOCK_SECONDS = 2.0
_DRAFTS = ".*.jaxheat-part"
_NO_LOCKS = (errno.ENOSYS, errno.ENOLCK, errno.ENOTSUP, errno.EOPNOTSUPP)  # as on some clusters

LARGEST_FILE = 300_000_000  # bytes


def read_bytes(path: Path, largest: int = LARGEST_FILE) -> bytes:
    try:
        with path.open("rb") as file:
            raw = b"" if (large := os.fstat(file.fileno()).st_size > largest) else file.read(largest + 1)
    except FileNotFoundError:
        raise InputError(f"{path}: there is no such file. Check the name and the folder.") from None
    except (OSError, ValueError) as error:
        cause = getattr(error, "strerror", error)
        raise InputError(f"{path}: cannot be read ({cause}). Name a readable file.") from None
    if large or len(raw) > largest:
        raise InputError(f"{path}: the file is larger than the limit of {largest // 10**6} MB. Give a smaller one.")
    return raw


def prepare_folder(folder: Path, blame: Path | None = None) -> None:
    """Create `folder` and prove that it takes files, before any time goes into a result."""
    with _blaming(blame or folder):
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()


def spare(inputs: Sequence[Path], outputs: Sequence[Path]) -> None:
    for output in outputs:
        if output.is_file() and any(output.samefile(each) for each in inputs):
            raise InputError(
                f"{output}: this is one of the experiment's inputs, and would be lost. Choose another --out."
            )


@contextmanager
def replacing(paths: Sequence[Path], *, in_the_way: Mapping[Path, Path | None] | None = None) -> Iterator[list[Path]]:
    """Yield a draft path for each of `paths`. Once all are complete, the drafts replace them: all, or none.

    Files that are `in_the_way` first get the names that it gives them, or are deleted. A user's file is not
    spared here: `write_outputs` does that.
    """
    for path in paths:
        prepare_folder(path.parent)
        if path.exists() and not path.is_file():
            raise InputError(f"{path}: this is not an ordinary file. Choose another place for the output.")
    with ExitStack() as cleaning:

        def draft_of(path: Path) -> Path:
            draft = path.with_name(f".{path.name}.{uuid.uuid4().hex[:8]}.jaxheat-part")
            cleaning.callback(draft.unlink, missing_ok=True)
            return draft

        drafts = list(map(draft_of, paths))
        with _blaming(paths[0].parent):
            yield drafts
            for draft in drafts:
                with draft.open("r+b") as file:
                    os.fsync(file.fileno())
            moves = {path: new or draft_of(path) for path, new in (in_the_way or {}).items()}
            # Copied and not moved, so that a kill never leaves a name without a file. The last needs no way back.
            earlier = {path: draft_of(path) for path in paths[:-1] if path.exists() and path not in moves}
            for path, copy in earlier.items():
                shutil.copy2(path, copy)
        _change_together(moves, dict(zip(paths, drafts, strict=True)), earlier)


def _change_together(moves: Mapping[Path, Path], drafts: Mapping[Path, Path], earlier: Mapping[Path, Path]) -> None:
    with ExitStack() as undo:
        try:
            for path, new in moves.items():
                path.replace(new)
                undo.callback(new.replace, path)
            for path, draft in drafts.items():
                draft.replace(path)
                undo.callback(partial(earlier[path].replace, path) if path in earlier else path.unlink)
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
        with _blaming(folder):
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
        for place in (folder, folder / OWN_FOLDER, folder / "figures") if lock.is_locked else ():
            for draft in place.glob(_DRAFTS):
                draft.unlink(missing_ok=True)  # left by a killed process
        yield


@cache
def _warn_of_no_locks(folder: Path) -> None:
    log.warning(f"{folder}: this file system has no locks. Make sure that no other jaxheat writes in this folder.")


@contextmanager
def _blaming(folder: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        full = error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
        remedy = "Make room; `fit --resume` then loses no work." if full else "Choose another folder for the output."
        raise InputError(f"{folder}: cannot write here ({error.strerror or error}). {remedy}") from None
