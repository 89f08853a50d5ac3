"""Decoding a user's file as text."""

import codecs
from pathlib import Path

from jaxheat._runtime.errors import InputError

# A log has few words to judge by. With any further code page, chardet misreads Western text like "°C" or "W/(m²·K)".
_GUESSED_ENCODINGS = ("utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252")


def known_encoding(name: object) -> str:
    """Return `name` if Python has a text encoding of that name, and refuse it otherwise."""
    try:
        b"\0\0\0\0".decode(str(name), "replace")
    except (LookupError, ValueError):
        raise InputError(f'"{name}" is not a known encoding. Name one like "utf-8", "cp1250" or "shift_jis".') from None
    return str(name)


def decode(raw: bytes, path: Path, encoding: str | None = None) -> str:
    """Decode a file's bytes in the stated `encoding`, or else in chardet's guess. A binary file is refused."""
    import chardet

    not_text = f"{path}: this is not a text file in a known encoding. Save it as UTF-8, or state a log's `encoding`."
    written = raw.rstrip(b"\0\x1a")  # a memory card pads a file that was never closed, and DOS ends one with Ctrl-Z
    codec = encoding or chardet.detect(written, include_encodings=_GUESSED_ENCODINGS, compat_names=False)["encoding"]
    if codec is None:
        raise InputError(not_text)
    # An incremental decoder holds back a last character that was cut off.
    decoder = codecs.getincrementaldecoder(codec)("strict" if encoding else "replace")
    try:
        text = decoder.decode(raw)
    except UnicodeError:
        raise InputError(f"{path}: this file is not in {encoding}. Correct `encoding`, or leave it out.") from None
    text = text.rstrip("\0")
    if "\0" in text:
        raise InputError(not_text)
    return text.replace("\ufeff", "")
