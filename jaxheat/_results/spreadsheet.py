"""Tables for spreadsheets, in which users' text stays text."""

import csv
import io
import re
from collections.abc import Iterable

from jaxheat._logs.headings import FORMULA_STARTS
from jaxheat._runtime.errors import printable


def as_csv(rows: Iterable[Iterable[object]]) -> str:
    cells = ([spreadsheet_safe(cell) if isinstance(cell, str) else cell for cell in row] for row in rows)
    csv.writer(file := io.StringIO(), lineterminator="\n").writerows(cells)
    return file.getvalue()


def spreadsheet_safe(words: str) -> str:
    """`words` as one line that no spreadsheet runs as a formula, even if it splits cells at semicolons."""
    line = printable(" ".join(words.splitlines())).strip()
    return re.sub(rf'(^|;)(?=[\s"]*[{re.escape(FORMULA_STARTS)}])', r"\1'", line)
