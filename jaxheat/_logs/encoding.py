"""A user's file as text, in whatever encoding it was saved."""

import codecs
import re
from pathlib import Path

from jaxheat._errors import InputError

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
