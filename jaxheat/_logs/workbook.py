"""Excel and OpenDocument workbooks, whose cells become text so that one set of rules reads every log."""

import datetime
import io
import re
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

from python_calamine import CalamineWorkbook, SheetTypeEnum

from jaxheat._logs.cells import NUMBER
from jaxheat._logs.delimited import from_text
from jaxheat._logs.layout import Row
from jaxheat._logs.rows import NoReadings, gather
from jaxheat._logs.table import ReadOptions, Table
from jaxheat._logs.time_column import time_candidates
from jaxheat._logs.workbook_size import check_unpacked
from jaxheat._runtime.errors import InputError, printable

_DURATION = re.compile(r"P(?:([0-9]{1,4})D)?T(?=.)(?:([0-9]{1,5})H)?(?:([0-9]{1,5})M)?(?:([0-9]{1,7}(?:\.[0-9]+)?)S)?")


def from_workbook(raw: bytes, source: str, options: ReadOptions) -> Table:
    with _reporting_read_errors(source):
        if raw.startswith(b"PK"):
            check_unpacked(raw, source)
        book = CalamineWorkbook.from_filelike(io.BytesIO(raw))
        names = [sheet.name for sheet in book.sheets_metadata if sheet.typ == SheetTypeEnum.WorkSheet]
    listed = printable(", ".join(f'{i} "{name}"' for i, name in enumerate(names, 1)))
    if options.sheet is not None:
        wanted = str(options.sheet).strip().casefold()
        named = [name for name in names if name.strip().casefold() == wanted and isinstance(options.sheet, str)]
        names = named or [name for i, name in enumerate(names, 1) if str(i) == wanted]
        if not names:
            raise InputError(f"{source} has no sheet {options.sheet!r}. Set `sheet` to one of {listed}.")
    if len(names) == 1:
        return _read_sheet(book, names[0], source, options)
    tables, faults = [], []
    for name in names:
        try:
            with suppress(NoReadings):
                tables.append(_read_sheet(book, name, source, options))
        except InputError as fault:
            faults.append(fault)
        if sum(map(_is_log, tables)) > 1:
            break
    logs = [table for table in tables if _is_log(table)] or tables
    if len(logs) == 1 and not faults:
        return logs[0]
    if faults and not logs:
        raise faults[0]
    cause = "more than one sheet may hold the log" if logs else "no sheet holds rows of numbers"
    raise InputError(f"{source}: {cause}. Set `sheet` to one of {listed}.")


def _is_log(table: Table) -> bool:
    """Whether a sheet has times and readings, unlike one of settings or statistics."""
    times = time_candidates(table)
    readings = [i for i, column in enumerate(table.columns) if column.holds == NUMBER and i not in times]
    return bool(times and readings) and len(table.columns[0].cells) > 1


@contextmanager
def _reporting_read_errors(source: str) -> Iterator[None]:
    try:
        yield
    except (InputError, KeyboardInterrupt):
        raise
    except BaseException as error:  # a panic in calamine is no Exception
        raise InputError(
            f"{source}: this is not a text file, nor a workbook that can be read ({printable(str(error)[:80])}). "
            "Save it again as xlsx, ods or CSV, without a password."
        ) from None


def _read_sheet(book: CalamineWorkbook, name: str, source: str, options: ReadOptions) -> Table:
    with _reporting_read_errors(source):
        sheet = book.get_sheet_by_name(name, load_merged_cells=False)
    place = f'{source}, sheet "{printable(name)}"'
    if sheet.start is None or sheet.end is None:
        raise NoReadings(f"{place}: the sheet holds no readings. Export the log again.")

    def rows() -> Iterator[Row]:
        with _reporting_read_errors(source):
            for line, cells in enumerate(sheet.iter_rows(), 1):
                texts = list(map(_text, cells))
                if any(texts):
                    yield line, [""] * (width - len(texts)) + texts

    width = sheet.end[1] + 1  # columns count from A, even if it is empty
    if width == 1:  # CSV that was opened with the wrong separator
        try:
            return from_text("".join(f"{cells[0]}\n" for _, cells in rows()), place, options)
        except InputError as error:
            raise NoReadings(str(error)) from None
    return gather(rows(), place, options, "a workbook")


def _text(cell: Any) -> str:
    if isinstance(cell, float):
        text = repr(cell).removesuffix(".0")
        return text + "0" if text[-4:-3] == "." and "e" not in text else text  # 1.234 could be a thousand
    if isinstance(cell, str) and (match := _DURATION.fullmatch(cell)):  # OpenDocument's, from a day on
        days, hours, minutes, seconds = map(float, match.groups("0"))
        cell = datetime.timedelta(days, seconds, hours=hours, minutes=minutes)
    if isinstance(cell, datetime.timedelta):
        return f"{cell.days} days {(datetime.datetime.min + cell % datetime.timedelta(1)).time()}"
    return str(cell).replace("\0", "")
