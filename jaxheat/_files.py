"""Reading users' text, and writing outputs without damaging earlier ones."""

import codecs
import os
import tempfile
import uuid
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

from jaxheat._errors import InputError


def read_text(path: Path) -> str:
    """Decode a file by its byte-order mark, else as UTF-8, else as Windows-1252."""
    try:
        raw = path.read_bytes()
    except FileNotFoundError:
        raise InputError(f"{path}: there is no such file. Check the name and the folder.") from None
    except (OSError, ValueError) as error:
        cause = getattr(error, "strerror", error)
        raise InputError(f"{path}: cannot be read ({cause}). Name a readable file.") from None
    wide = raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    for encoding in ("utf-16",) if wide else ("utf-8-sig", "cp1252"):
        try:
            text = raw.decode(encoding)
        except UnicodeError:
            continue
        if "\0" not in text:
            return text
    raise InputError(f"{path}: this is not a text file in a known encoding. Save it as UTF-8 text.")


def prepare_folder(folder: Path) -> None:
    """Create `folder` and prove that it takes files, before any time goes into a result."""
    with _blaming(folder):
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()


@contextmanager
def replacing(paths: Sequence[Path], *, before: Callable[[], None] | None = None) -> Iterator[list[Path]]:
    """Yield a draft path for each of `paths`. Once all are complete, `before` runs and the drafts replace them."""
    for path in paths:
        prepare_folder(path.parent)
        if path.exists() and not path.is_file():
            raise InputError(f"{path}: this is not an ordinary file. Choose another place for the output.")
    drafts = [path.with_name(f".{path.name}.{uuid.uuid4().hex[:8]}.part") for path in paths]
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
def _blaming(folder: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise InputError(
            f"{folder}: cannot write here ({error.strerror or error}). Choose another folder for the output."
        ) from None
