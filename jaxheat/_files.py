"""The disk: reads that are bounded, and writes that never damage what is there."""

import errno
import os
import tempfile
import uuid
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

from jaxheat._errors import InputError

OWN_FOLDER = ".jaxheat"  # within a result's: its lock and its checkpoint
_LOCK_SECONDS = 2.0
_DRAFTS = ".*.jaxheat-part"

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
def replacing(paths: Sequence[Path], *, before: Callable[[], None] | None = None) -> Iterator[list[Path]]:
    """Yield a draft path for each of `paths`. Once all are complete, `before` runs and the drafts replace them."""
    for path in paths:
        prepare_folder(path.parent)
        if path.exists() and not path.is_file():
            raise InputError(f"{path}: this is not an ordinary file. Choose another place for the output.")
    drafts = [path.with_name(f".{path.name}.{uuid.uuid4().hex[:8]}.jaxheat-part") for path in paths]
    try:
        with _blaming(paths[0].parent):
            yield drafts
            for draft in drafts:
                with draft.open("r+b") as file:
                    os.fsync(file.fileno())
            if before:
                before()
            for draft, path in zip(drafts, paths, strict=True):
                draft.replace(path)
    finally:
        for draft in drafts:
            draft.unlink(missing_ok=True)


@contextmanager
def locked(folder: Path) -> Iterator[None]:
    """Keep other writers out of `folder`. The system lifts the lock when its holder dies, however it dies."""
    from filelock import FileLock, Timeout

    prepare_folder(folder / OWN_FOLDER, blame=folder)
    lock = FileLock((folder / OWN_FOLDER / "lock").resolve(), is_singleton=True)
    try:
        with _blaming(folder):
            try:
                lock.acquire(_LOCK_SECONDS)
            except Timeout:
                raise InputError(
                    f"{folder}: another jaxheat is writing in this folder. Wait for it to end, or choose another --out."
                ) from None
    except NotImplementedError:  # a file system without locks still gets whole files
        yield
        return
    try:
        for draft in (
            *folder.glob(_DRAFTS),
            *folder.glob(f"{OWN_FOLDER}/{_DRAFTS}"),
            *folder.glob(f"figures/{_DRAFTS}"),
        ):
            draft.unlink(missing_ok=True)  # left by a killed process
        yield
    finally:
        lock.release()


@contextmanager
def _blaming(folder: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        full = error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
        remedy = "Make room; `fit --resume` then loses no work." if full else "Choose another folder for the output."
        raise InputError(f"{folder}: cannot write here ({error.strerror or error}). {remedy}") from None
