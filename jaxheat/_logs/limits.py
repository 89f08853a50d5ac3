"""Size limits. A log beyond them is refused before it can exhaust the memory."""

from jaxheat._runtime.errors import InputError

ROWS = 2_000_000
COLUMNS = 1_000
CELLS = 30_000_000
UNPACKED_BYTES = 400_000_000
HEAD = 2_000  # the number of leading rows from which the layout is detected


def check_size(source: str, rows: int, columns: int) -> None:
    for count, most, what in ((rows, ROWS, "rows"), (columns, COLUMNS, "columns"), (rows * columns, CELLS, "cells")):
        if count > most:
            raise InputError(
                f"{source}: the log has more than {most:,} {what}, which is the limit. "
                "Export only the run and the channels that you need."
            )
