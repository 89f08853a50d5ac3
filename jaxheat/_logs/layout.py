"""Finding where the readings start among a file's first rows.

A row's pattern is a string with one letter per cell, its `cell_kind`. The readings are a run of similar patterns.
"""

from collections import Counter
from collections.abc import Sequence
from itertools import groupby, pairwise
from typing import NamedTuple

from jaxheat._logs.cells import MISSING, NUMBER, STAMP, TEXT, VALUES, cell_kind
from jaxheat._logs.headings import is_time_name, split_heading, tidy

Row = tuple[int, list[str]]  # its line, and its cells


class TableLayout(NamedTuple):
    start: int  # the index of the first row of readings
    anchor: int  # the column that every row of readings fills, which is nearly always the time
    kinds: str  # each column's kind
    min_cells: int  # a row with fewer cells lacks a reading that nearly all the others have

    @property
    def value_columns(self) -> list[int]:
        return [i for i, kind in enumerate(self.kinds) if kind in VALUES]


def is_comment(cells: Sequence[str]) -> bool:
    return cells[0].lstrip().startswith("#") and (len(cells[0].strip()) == 1 or cell_kind(cells[0]) != MISSING)


def patterns_of(rows: Sequence[Row]) -> list[str]:
    """The pattern of each row. A comment counts as one cell of text."""
    return [TEXT if is_comment(cells) else "".join(map(cell_kind, cells)) for _, cells in rows]


def best_block(patterns: Sequence[str]) -> tuple[float, range]:
    """The score and the indices of the run of similar rows that is most like readings."""
    best = (0.0, range(0))
    for lead, group in groupby(range(len(patterns)), lambda i: _leading_column(patterns[i])):
        rows = list(group)
        score = sum(_row_score(patterns[i]) for i in rows) if lead >= 0 else 0
        if score and score >= best[0]:
            best = (score, range(rows[0], rows[-1] + 1))
    return best


def _leading_column(pattern: str) -> int:
    """The index of a row's first timestamp, else of its first value, else -1."""
    if STAMP in pattern:
        return pattern.index(STAMP)
    return next((i for i, kind in enumerate(pattern) if kind in VALUES), -1)


def _row_score(pattern: str) -> float:
    """How much a row looks like readings, from 0 to 1. A table of settings scores low, being mostly text."""
    values = sum(map(pattern.count, VALUES))
    if len(pattern) < 2:
        return 0.0
    if values < 2 or values == pattern.count(STAMP):
        return 0.01 * (TEXT not in pattern) + 1e-4
    return (values / (values + pattern.count(TEXT))) ** 2 * (0.5 if pattern[0] == TEXT else 1)


def find_layout(rows: Sequence[Row]) -> TableLayout | None:
    """The layout of the readings among `rows`, or None if no rows hold numbers in columns."""
    patterns = patterns_of(rows)
    score, block = best_block(patterns)
    if not score:
        return None
    kinds = _commonest_kinds([patterns[i] for i in block])
    # Later rows count too, since a probe may be open throughout the block.
    similar_rows = sorted({*block, *(i for i in range(block.stop, len(rows)) if _matches_kinds(patterns[i], kinds))})
    time_headings = (_time_headings(cells) for _, cells in reversed(rows[: block.start]) if len(cells) >= len(kinds))
    anchor = _anchor_column(
        [rows[i][1] for i in similar_rows], [patterns[i] for i in similar_rows], next(filter(None, time_headings), [])
    )
    kinds = _commonest_kinds([patterns[i] for i in similar_rows])

    def anchored(i: int) -> bool:
        return patterns[i][anchor : anchor + 1] == kinds[anchor]

    filled = Counter(j for i in similar_rows for j, kind in enumerate(patterns[i]) if kind in VALUES)
    min_cells = 1 + max(
        j for j in filled if j == anchor or filled[j] >= min(0.9 * len(similar_rows), len(similar_rows) - 1)
    )
    is_reading = [
        anchored(i) and len(pattern) >= min_cells and _matches_kinds(pattern, kinds)
        for i, pattern in enumerate(patterns)
    ]
    # A message may have interrupted the readings, but a stray row of numbers above the header is a setting.
    # A table above the only heading of time holds settings too.
    time_header_rows = [i for i, (_, cells) in enumerate(rows[: block.start]) if _heads_time(cells, anchor)]
    earliest = time_header_rows[0] if time_header_rows else 0
    start = next((i for i in range(earliest, block.start) if is_reading[i : i + 3] == [True] * 3), None)
    start = next((i for i in block if anchored(i)), block.start) if start is None else start
    for i in reversed(range(start)):
        cells, pattern = rows[i][1], patterns[i]
        has_several_cells = len(pattern) - pattern.count(MISSING) > 1
        # A row whose time is damaged still belongs to the readings, so that it is refused and not dropped.
        damaged = not anchored(i) and _may_be_readings(cells, anchor)
        without_time = pattern[:anchor] + MISSING + pattern[anchor + 1 :]
        damaged &= len(pattern) >= min_cells and _matches_kinds(without_time, kinds)
        # Under the header a valid time is enough, since the text may be in a column that is never used.
        other_kinds = [kind for j, kind in enumerate(pattern[: len(kinds)]) if j != anchor and kinds[j] in VALUES]
        under_header = bool(time_header_rows) and i > earliest
        kept = under_header and anchored(i) and len(pattern) >= min_cells and set(other_kinds) != {TEXT}
        starts_like_reading = anchored(i) and _matches_kinds(pattern[: anchor + 1], kinds)
        if is_reading[i] or kept or (i == start - 1 and (damaged or starts_like_reading)):
            start = i
        # A header ends the search. A message and a header's repeat do not.
        elif TEXT in pattern and has_several_cells and not damaged and all(cells != earlier for _, earlier in rows[:i]):
            break
    # pandas heads unnamed columns 0, 1, 2, which would pass for readings if the next row did not start at 0 too.
    if start == 0 and len(rows) > 2 and rows[0][1] == list(map(str, range(len(kinds)))):
        start = int(rows[1][1][0] in ("0", "0.0"))
    return TableLayout(start, anchor, kinds, min_cells)


def _may_be_readings(cells: Sequence[str], anchor: int) -> bool:
    """Whether a row of numbers with a bad time is more like readings than like a header that numbers its probes."""
    time = "".join(cells[anchor : anchor + 1]).strip()
    decimals = any(cell_kind(cell) == NUMBER and not cell.strip().isdigit() for cell in cells)
    return time[:1].isdigit() or (decimals and (cell_kind(time) == MISSING or time[-1].isdigit()))


def _heads_time(cells: Sequence[str], anchor: int) -> bool:
    return anchor < len(cells) and is_time_name(split_heading(tidy(cells[anchor]))[0])


def _time_headings(cells: Sequence[str]) -> list[int]:
    return [j for j, cell in enumerate(cells) if _heads_time(cells, j) and split_heading(tidy(cell))[0] != "T"]


def _commonest_kinds(patterns: Sequence[str]) -> str:
    """The commonest kind of cell in each column, not counting missing cells."""
    counts: list[Counter[str]] = [Counter() for _ in range(max(map(len, patterns)))]
    for pattern, repeats in Counter(patterns).items():
        for count, letter in zip(counts, pattern, strict=False):
            if letter != MISSING:
                count[letter] += repeats
    return "".join(max(count, key=lambda k: (count[k], k in VALUES), default=MISSING) for count in counts)


def _matches_kinds(pattern: str, kinds: str) -> bool:
    """Whether a row has values where the readings do, and no text there."""
    pairs = [(kind, usual) for kind, usual in zip(pattern, kinds, strict=False) if usual in VALUES and kind != MISSING]
    return bool(pairs) and all(kind == usual for kind, usual in pairs)


def _anchor_column(rows: Sequence[Sequence[str]], patterns: Sequence[str], time_columns: Sequence[int]) -> int:
    """The column that marks a row as readings: well filled, and preferably stamps, headed as time, or rising."""
    filled = Counter(j for pattern in patterns for j, kind in enumerate(pattern) if kind in VALUES)
    most, kinds = max(filled.values()), _commonest_kinds(patterns)

    def merit(j: int) -> tuple[int, ...]:
        cells = [row[j] for row, pattern in zip(rows[:50], patterns, strict=False) if pattern[j : j + 1] == NUMBER]
        try:
            rising = all(a < b for a, b in pairwise(float(cell.replace(",", ".")) for cell in cells))
        except ValueError:
            rising = False
        full = kinds[j] in VALUES and filled[j] >= 0.75 * most
        named = j in time_columns and (j == 0 or filled[j] == most)
        return full, kinds[j] == STAMP, named, j == 0 or rising, filled[j], -j

    return max(filled, key=merit)
