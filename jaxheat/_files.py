"""Reading users' text, and writing outputs without damaging earlier ones."""

import codecs
import errno
import os
import re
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

_MARKS = (
    ((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE), "utf-32"),
    ((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE), "utf-16"),
)
# Any bytes are text in some code page. One is believed only if it yields words that logs are headed with.
_CODE_PAGES = {
    "cp932": "℃|℉|°[CF]|温度|時間|時刻|日時|日付",
    "gb18030": "℃|℉|°[CF]|温度|时间|日期|通道",
    "cp949": "℃|℉|°[CF]|온도|시간|날짜",
    "cp950": "℃|℉|°[CF]|溫度|時間|日期",
    "cp1251": "(?i)врем|темпер|дата|давлен",
}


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


def read_text(path: Path, largest: int = LARGEST_FILE) -> str:
    return decode(read_bytes(path, largest), path)


def decode(raw: bytes, path: Path) -> str:
    """By the byte-order mark, else as UTF-16 or UTF-8, else in the code page that makes sense of it."""
    encoding = next((name for marks, name in _MARKS if raw.startswith(marks)), None)
    even, odd = (raw[start:400:2].count(0) for start in (0, 1))
    if encoding is None and abs(even - odd) > min(len(raw), 400) / 4:
        encoding = "utf-16-le" if odd > even else "utf-16-be"
    try:
        # An incremental decoder holds back a last character that was cut off.
        text = codecs.getincrementaldecoder(encoding or "utf-8-sig")().decode(raw)
    except UnicodeError:
        text = raw.decode(encoding or _code_page(raw[:200_000]), "replace")
    text = text.rstrip("\0")  # a memory card pads a file that was never closed
    if "\0" in text:
        raise InputError(f"{path}: this is not a text file in a known encoding. Save it as UTF-8 text.")
    return text.replace("\ufeff", "")


def _code_page(head: bytes) -> str:
    if head.startswith(codecs.BOM_UTF8):
        return "utf-8"
    found = {name: len(re.findall(words, head.decode(name, "replace"))) for name, words in _CODE_PAGES.items()}
    return max(found, key=found.__getitem__) if any(found.values()) else "cp1252"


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
