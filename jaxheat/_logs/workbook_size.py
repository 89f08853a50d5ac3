"""A workbook's size before it is opened.

Calamine allocates a sheet's whole rectangle, so one far cell in a small file could exhaust the memory.
"""

import io
import re
import zipfile
from collections.abc import Iterator
from typing import IO
from xml.etree.ElementTree import iterparse

from jaxheat._logs import limits
from jaxheat._runtime.errors import InputError

_TABLE = "{urn:oasis:names:tc:opendocument:xmlns:table:1.0}"


def check_unpacked(raw: bytes, source: str) -> None:
    with zipfile.ZipFile(io.BytesIO(raw)) as archive:
        if sum(part.file_size for part in archive.infolist()) > limits.UNPACKED_BYTES:
            raise InputError(
                f"{source}: the workbook unpacks to more than {limits.UNPACKED_BYTES // 10**6} MB, which is the "
                "limit. Save the log's sheet as CSV."
            )
        names = {part.filename.lower().replace("\\", "/"): part for part in archive.infolist()}
        if "xl/workbook.xml" in names:
            parts, extents = [part for name, part in names.items() if "sheet" in name], _xlsx_extents
        elif "content.xml" in names:
            parts, extents = [names["content.xml"]], _ods_extents
        else:
            raise ValueError("an archive, but not xlsx or ods")
        for part in parts:
            with archive.open(part) as file:
                for rows, columns in extents(file):
                    limits.check_size(source, rows, columns)


def _xlsx_extents(file: IO[bytes]) -> Iterator[tuple[int, int]]:
    """The rows and columns that the filled cells reach, so far."""
    rows, columns, tail = 1, 1, b""
    while block := file.read(1 << 22):
        # Cells that are only formatted close themselves, and take no room.
        references = re.findall(rb'c r="([A-Z]{1,3})([0-9]{1,9})"[^>]*(?<!/)>', tail + block)
        for letters in {letters for letters, _ in references}:
            columns = max(columns, sum((letter - 64) * 26**i for i, letter in enumerate(letters[::-1])))
        rows, tail = max([rows, *(int(row) for _, row in references)]), block[-200:]
        yield rows, columns


def _ods_extents(file: IO[bytes]) -> Iterator[tuple[int, int]]:
    """The rows and columns that the filled cells reach, so far.

    All sheets are opened at once, so their rows add up. The million empty rows that end each do not count.
    """
    rows = empty = columns = 0
    for _, element in iterparse(file):
        if element.tag == f"{_TABLE}table":
            empty = 0
        elif element.tag == f"{_TABLE}table-row":
            place = filled = 0
            for cell in element:
                place += int(cell.get(f"{_TABLE}number-columns-repeated", 1))
                filled = place if len(cell) or any("value" in key for key in cell.attrib) else filled
            empty += int(element.get(f"{_TABLE}number-rows-repeated", 1))
            element.clear()
            if filled:
                rows, empty, columns = rows + empty, 0, max(columns, filled)
                yield rows, columns
