"""Reading a log file. Its format is detected from its content, not from its name."""

from dataclasses import replace
from pathlib import Path

from jaxheat._logs.delimited import from_text
from jaxheat._logs.encoding import decode
from jaxheat._logs.table import ReadOptions, Table
from jaxheat._runtime.errors import InputError
from jaxheat._runtime.files import read_bytes
from jaxheat._runtime.log import log

_WORKBOOK_SIGNATURES = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")  # zip (xlsx, ods) and OLE (xls)


def read_log(path: Path, options: ReadOptions | None = None) -> Table:
    raw, options = read_bytes(path), options or ReadOptions()
    if raw.startswith(_WORKBOOK_SIGNATURES):
        from jaxheat._logs.workbook import from_workbook

        table = from_workbook(raw, str(path), options)
    elif options.sheet is not None:
        raise InputError(f"{path}: this is text, which has no sheets. Remove `sheet`.")
    else:
        text = decode(raw, path, options.encoding)
        del raw
        table = from_text(text, str(path), options)
    if doubtful := [row for row in table.skipped if row.doubtful]:
        more = f", and so were {len(doubtful) - 1} more" if len(doubtful) > 1 else ""
        log.warning(f"{table.source}, line {doubtful[0].line} was left out ({doubtful[0].reason}){more}.")
    return replace(table, file=path)
