"""Where the readings start among a file's first rows, judged by the kinds of their cells."""

from collections import Counter
from collections.abc import Sequence
from itertools import groupby, pairwise
from typing import NamedTuple

from jaxheat._logs.cells import MISSING, NUMBER, STAMP, TEXT, VALUES, kind
from jaxheat._logs.headings import is_time_name, split_heading, tidy

Row = tuple[int, list[str]]  # its line, and its cells


class TableLayout(NamedTuple):
    start: int  # among the rows
    anchor: int  # the column that every row of readings fills, which is nearly always the time
    holds: str  # each column's kind
    needed: int  # a row with fewer cells lacks a reading that nearly all the others have

    @property
    def value_columns(self) -> list[int]:
        return [i for i, each in enumerate(self.holds) if each in VALUES]


def is_comment(cells: Sequence[str]) -> bool:
    return cells[0].lstrip().startswith("#") and (len(cells[0].strip()) == 1 or kind(cells[0]) != MISSING)


def patterns_of(rows: Sequence[Row]) -> list[str]:
    """Each row as the kinds of its cells."""
    return [TEXT if is_comment(cells) else "".join(map(kind, cells)) for _, cells in rows]


def best_block(patterns: Sequence[str]) -> tuple[float, range]:
    """The run of similar rows that is most like readings, and its score. Settings tables are mostly text."""
    best = (0.0, range(0))
    for lead, group in groupby(range(len(patterns)), lambda i: _lead(patterns[i])):
        rows = list(group)
        score = sum(_weight(patterns[i]) for i in rows) if lead >= 0 else 0
        if score and score >= best[0]:
            best = (score, range(rows[0], rows[-1] + 1))
    return best


def _lead(pattern: str) -> int:
    if STAMP in pattern:
        return pattern.index(STAMP)
    return next((i for i, each in enumerate(pattern) if each in VALUES), -1)


def _weight(pattern: str) -> float:
    values = sum(map(pattern.count, VALUES))
    if len(pattern) < 2:
        return 0.0
    if values < 2 or values == pattern.count(STAMP):
        return 0.01 * (TEXT not in pattern) + 1e-4
    return (values / (values + pattern.count(TEXT))) ** 2 * (0.5 if pattern[0] == TEXT else 1)


def find_layout(rows: Sequence[Row]) -> TableLayout | None:
    patterns = patterns_of(rows)
    score, block = best_block(patterns)
    if not score:
        return None
    holds = _commonest([patterns[i] for i in block])
    # Later rows count too, since a probe may be open throughout the block.
    alike = sorted({*block, *(i for i in range(block.stop, len(rows)) if _agrees(patterns[i], holds))})
    headed = (_time_headings(cells) for _, cells in reversed(rows[: block.start]) if len(cells) >= len(holds))
    anchor = _anchor([rows[i][1] for i in alike], [patterns[i] for i in alike], next(filter(None, headed), []))
    holds = _commonest([patterns[i] for i in alike])

    def anchored(i: int) -> bool:
        return patterns[i][anchor : anchor + 1] == holds[anchor]

    filled = Counter(j for i in alike for j, each in enumerate(patterns[i]) if each in VALUES)
    needed = 1 + max(j for j in filled if j == anchor or filled[j] >= min(0.9 * len(alike), len(alike) - 1))
    like = [anchored(i) and len(each) >= needed and _agrees(each, holds) for i, each in enumerate(patterns)]
    # A message may have interrupted the readings, but a stray row of numbers above the header is a setting.
    # A table above the only heading of time holds settings too.
    timed = [i for i, (_, cells) in enumerate(rows[: block.start]) if _heads_time(cells, anchor)]
    floor = timed[0] if timed else 0
    start = next((i for i in range(floor, block.start) if like[i : i + 3] == [True] * 3), None)
    start = next((i for i in block if anchored(i)), block.start) if start is None else start
    for i in reversed(range(start)):
        cells, pattern = rows[i][1], patterns[i]
        filling = len(pattern) - pattern.count(MISSING) > 1
        # A row whose time is damaged still belongs to the readings, so that it is refused and not dropped.
        damaged = not anchored(i) and _may_be_readings(cells, anchor)
        damaged &= len(pattern) >= needed and _agrees(pattern[:anchor] + MISSING + pattern[anchor + 1 :], holds)
        # Under the header a valid time is enough, since the text may be in a column that is never used.
        others = [each for j, each in enumerate(pattern[: len(holds)]) if j != anchor and holds[j] in VALUES]
        kept = bool(timed) and i > floor and anchored(i) and len(pattern) >= needed and set(others) != {TEXT}
        if like[i] or kept or (i == start - 1 and (damaged or (anchored(i) and _agrees(pattern[: anchor + 1], holds)))):
            start = i
        # A header ends the search. A message and a header's repeat do not.
        elif TEXT in pattern and filling and not damaged and all(cells != earlier for _, earlier in rows[:i]):
            break
    # pandas heads unnamed columns 0, 1, 2, which would pass for readings if the next row did not start at 0 too.
    if start == 0 and len(rows) > 2 and rows[0][1] == list(map(str, range(len(holds)))):
        start = int(rows[1][1][0] in ("0", "0.0"))
    return TableLayout(start, anchor, holds, needed)


def _may_be_readings(cells: Sequence[str], anchor: int) -> bool:
    """Whether a row of numbers with a bad time is more like readings than like a header that numbers its probes."""
    time = "".join(cells[anchor : anchor + 1]).strip()
    decimals = any(kind(cell) == NUMBER and not cell.strip().isdigit() for cell in cells)
    return time[:1].isdigit() or (decimals and (kind(time) == MISSING or time[-1].isdigit()))


def _heads_time(cells: Sequence[str], anchor: int) -> bool:
    return anchor < len(cells) and is_time_name(split_heading(tidy(cells[anchor]))[0])


def _time_headings(cells: Sequence[str]) -> list[int]:
    return [j for j, cell in enumerate(cells) if _heads_time(cells, j) and split_heading(tidy(cell))[0] != "T"]


def _commonest(patterns: Sequence[str]) -> str:
    counts: list[Counter[str]] = [Counter() for _ in range(max(map(len, patterns)))]
    for pattern, repeats in Counter(patterns).items():
        for count, each in zip(counts, pattern, strict=False):
            if each != MISSING:
                count[each] += repeats
    return "".join(max(count, key=lambda k: (count[k], k in VALUES), default=MISSING) for count in counts)


def _agrees(pattern: str, holds: str) -> bool:
    """Whether a row has values where the readings do, and no text there."""
    pairs = [(each, usual) for each, usual in zip(pattern, holds, strict=False) if usual in VALUES and each != MISSING]
    return bool(pairs) and all(each == usual for each, usual in pairs)


def _anchor(rows: Sequence[Sequence[str]], patterns: Sequence[str], headed: Sequence[int]) -> int:
    filled = Counter(j for pattern in patterns for j, each in enumerate(pattern) if each in VALUES)
    most, holds = max(filled.values()), _commonest(patterns)

    def merit(j: int) -> tuple[int, ...]:
        cells = [row[j] for row, pattern in zip(rows[:50], patterns, strict=False) if pattern[j : j + 1] == NUMBER]
        try:
            rising = all(a < b for a, b in pairwise(float(cell.replace(",", ".")) for cell in cells))
        except ValueError:
            rising = False
        full, named = holds[j] in VALUES and filled[j] >= 0.75 * most, j in headed and (j == 0 or filled[j] == most)
        return full, holds[j] == STAMP, named, j == 0 or rising, filled[j], -j

    return max(filled, key=merit)
