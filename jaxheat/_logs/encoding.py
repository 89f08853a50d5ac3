"""A user's file as text, in whatever encoding it was saved."""

import codecs
import re
from pathlib import Path

from jaxheat._runtime.errors import InputError

_UNICODE = ("utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32")
_CODE_PAGES = ("cp1252", "cp1251", "cp932", "gb18030", "cp949", "big5")
_SAMPLE_BYTES = 200_000
# chardet judges by letters. Rows of digits drown a log's few words, and "°C" passes for a Korean or Chinese character.
_DEGREES = rb"(?<![\x80-\xff])[\xb0\xba](?=[CF])"
_NOT_WORDS = re.compile(rb"(?<![^\r\n])(?:[\t\x1a-\x7f]|%b)*(?:[\r\n]|\0{4,}|\Z)|%b" % (_DEGREES, _DEGREES))


def known_encoding(name: object) -> str:
    try:
        b"\0\0\0\0".decode(str(name), "replace")
    except (LookupError, ValueError):
        raise InputError(f'"{name}" is not a known encoding. Name one like "utf-8", "cp1250" or "shift_jis".') from None
    return str(name)


def decode(raw: bytes, path: Path, encoding: str | None = None) -> str:
    import chardet

    words, known = _NOT_WORDS.sub(b"", raw[:_SAMPLE_BYTES]), _UNICODE + _CODE_PAGES
    found = chardet.detect(words, include_encodings=known, empty_input_encoding="cp1252", compat_names=False)
    # An incremental decoder holds back a last character that was cut off.
    decoder = codecs.getincrementaldecoder(encoding or found["encoding"] or "utf-8")
    try:
        text = decoder("strict" if encoding else "replace").decode(raw)
    except UnicodeError:
        raise InputError(f"{path}: this file is not in {encoding}. Correct `encoding`, or leave it out.") from None
    text = text.rstrip("\0")  # a memory card pads a file that was never closed
    if "\0" in text:
        raise InputError(f"{path}: this is not a text file in a known encoding. Save it as UTF-8 text.")
    return text.replace("\ufeff", "")
