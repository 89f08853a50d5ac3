"""A log's time axis: strictly increasing seconds, in whatever form the file wrote them."""

import re
from contextlib import suppress
from functools import partial
from typing import NamedTuple

import numpy as np

from jaxheat._logs.cells import STAMP
from jaxheat._logs.channels import pivot_channels, refuse_cycling_column
from jaxheat._logs.dates import DATED, DAY, ELAPSED, RowTimes, read_stamps, serial_dates
from jaxheat._logs.milliseconds import unpadded_correction
from jaxheat._logs.packed_clocks import read_packed_clock
from jaxheat._logs.packed_dates import read_packed_date
from jaxheat._logs.split_time import read_split_time
from jaxheat._logs.table import Table
from jaxheat._logs.time_column import tells_time, time_candidates
from jaxheat._logs.time_jumps import CLOCK_CHANGE_REMEDY, without_clock_changes
from jaxheat._runtime.errors import InputError, printable
from jaxheat._runtime.log import log
from jaxheat._runtime.units import TIME, Unit, find_unit

_MAX_DUPLICATE_SHARE = 0.1  # of the rows; with more repeats, the stamps are coarser than the sampling
_COUNTDOWN = re.compile(r"remain|left|to.go|until|count.?down|rest", re.I)


class Timeline(NamedTuple):
    table: Table  # with its rows in the order of time, and a column per channel
    times: np.ndarray  # seconds since the first
    axis: RowTimes
    firsts: np.ndarray | None = None  # each time's first row, where rows are averaged
    notes: tuple[str, ...] = ()

    @property
    def start(self) -> float:
        return self.axis.starts[0]

    def rows_for(self, count: int) -> int:
        """How many rows the first `count` times take."""
        return count if self.firsts is None else int(np.append(self.firsts, len(self.axis.seconds))[count])

    def per_time(self, values: np.ndarray) -> np.ndarray:
        """A value per row as a value per time."""
        if self.firsts is None:
            return values
        counts = np.add.reduceat(~np.isnan(values), self.firsts, dtype=int)
        return np.add.reduceat(np.nan_to_num(values), self.firsts) / np.where(counts, counts, np.nan)


def read_timeline(
    table: Table, column: str | int | None = None, unit: Unit | None = None, fallback: Unit | None = None
) -> Timeline:
    """Read the time from `column`, or from the column that is detected. A log with its newest row first is reversed.

    `unit` is the user's unit of time. `fallback` is used only if neither the user nor the log gives one.
    """
    if len(table.columns[0].cells) < 2:
        raise InputError(f"{table.source} has fewer than two rows of readings. Give the whole log.")
    read = partial(_timeline, index=None if column is None else table.find(column), unit=unit, fallback=fallback)
    try:
        return read(table)
    except InputError as forward_error:
        try:
            timeline = read(table.with_rows(np.arange(len(table.lines))[::-1]))
        except InputError as reversed_error:
            newest_first = isinstance(forward_error, _BackwardsTimeError) and forward_error.throughout
            raise (reversed_error if newest_first else forward_error) from None
        if not _may_be_newest_first(timeline):
            raise
    return timeline._replace(notes=("the newest row is first, so the rows are reversed", *timeline.notes))


class _BackwardsTimeError(InputError):
    throughout = False  # most steps are negative, so the newest row may be first


def _may_be_newest_first(timeline: Timeline) -> bool:
    """Whether a falling column is a time in reverse order, and not a countdown or a first column with no heading."""
    column = timeline.table.columns[timeline.axis.columns[0]]
    certain = timeline.axis.style != ELAPSED or column.holds == STAMP or timeline.start > 1e9
    return not _COUNTDOWN.search(column.name) and (certain or bool(column.name))


def _timeline(table: Table, index: int | None, unit: Unit | None, fallback: Unit | None) -> Timeline:
    axis, notes = _find_axis(table, index, unit, fallback), tuple[str, ...]()
    if pivoted := pivot_channels(table, axis):
        table, time_columns = pivoted
        axis = _find_axis(table, time_columns.index(axis.columns[0]), unit, fallback)
        axis = axis._replace(columns=tuple(dict.fromkeys([*axis.columns, *range(len(time_columns))])))
        notes = ("the log has a channel per row, so each channel is made a column",)
    axis = without_clock_changes(table, axis)
    steps = np.diff(axis.seconds)
    if (steps < 0).any() or not steps.any():
        row, index = int((steps < 0).argmax()) + 1, axis.columns[0]
        before, now = (
            printable(" ".join(str(table.columns[i].cells[shown_row]) for i in dict.fromkeys(axis.columns)))
            for shown_row in (row - 1, row)
        )
        error = _BackwardsTimeError(
            f"{table.place(row)}: time {'runs backwards' if steps.any() else 'repeats'} in {table.label(index)}, "
            f"from {before} to {now}. Correct the row, or set `time` to the right column."
            + (f" {CLOCK_CHANGE_REMEDY}." if (steps < 0).sum() == 1 else "")
        )
        error.throughout = bool((steps < 0).mean() > 0.5)
        raise error
    if steps.all():
        return Timeline(table, axis.seconds, axis, None, notes)
    refuse_cycling_column(table, axis)
    timeline = _without_repeats(table, axis)
    return timeline._replace(notes=notes + timeline.notes)


def _find_axis(table: Table, index: int | None, unit: Unit | None, fallback: Unit | None) -> RowTimes:
    candidates = time_candidates(table) if index is None else [index]
    # Any one part of a split time stands for all of it.
    axis = read_split_time(table)
    if axis is not None and candidates and candidates[0] in axis.columns:
        return axis
    if not candidates:
        raise _ambiguous_time_error(table, range(len(table.columns)))
    axis = _read_axis(table, candidates[0], unit, fallback)
    # Several time columns are harmless only if they tell the same time.
    for candidate in candidates[1:]:
        with suppress(InputError):
            axis = axis._replace(
                columns=axis.columns + (candidate_axis := _read_axis(table, candidate, unit, fallback)).columns
            )
            if _agree(table, axis, candidate_axis):
                continue
        raise _ambiguous_time_error(table, candidates)
    return axis


def warn_of_own_time(timeline: Timeline, index: int) -> None:
    """Warn if a column follows a second time column that disagrees, as when logs are pasted side by side."""
    table, axis = timeline.table, timeline.axis
    nearest_time = next((i for i in reversed(range(index)) if i in axis.columns or tells_time(table, i)), None)
    if nearest_time is None or nearest_time in axis.columns:
        return
    with suppress(InputError):
        if _agree(table, axis, _read_axis(table, nearest_time, None, None)):
            return
    log.warning(
        f"{table.source}: {table.label(index)} is read against the time in column {axis.columns[0] + 1}, but follows "
        f"another time in column {nearest_time + 1}. If that is its own, read it as a second logger with "
        f"`time = {nearest_time + 1}`."
    )


def _agree(table: Table, axis: RowTimes, other: RowTimes) -> bool:
    """Whether two columns tell the same time. Plain numbers beside a time of known unit may be in any unit."""

    def plain(times: RowTimes) -> bool:
        column = table.columns[times.columns[0]]
        return times.style == ELAPSED and column.holds != STAMP and not column.unit

    seconds, steps = other.seconds, np.diff(axis.seconds)
    tolerance = max(np.median(steps), 1.0 * (other.style != ELAPSED))
    if plain(other) and not plain(axis) and seconds[-1] > 0:
        seconds = seconds * (axis.seconds[-1] / seconds[-1])
        # Scaled, any rising column of a few rows is within a step. Coarse stamps are off by up to a tick at each end.
        tick = 0 if steps.all() or not steps.any() else np.abs(steps[steps != 0]).min()
        tolerance = max(min(tolerance, 0.05 * axis.seconds[-1]), max(2 * tick, 1.0) * (axis.style != ELAPSED))
    return bool(np.abs(seconds - axis.seconds).max() <= tolerance)


def _ambiguous_time_error(table: Table, indices: range | list[int]) -> InputError:
    listed = ", ".join(f'{i + 1} "{table.columns[i].name}"' for i in indices)
    return InputError(f"{table.source}: cannot tell which column is the time. Set `time` to one of {listed}.")


def _read_axis(table: Table, index: int, given: Unit | None, fallback: Unit | None) -> RowTimes:
    column = table.columns[index]
    if column.holds == STAMP:
        return read_stamps(table, index, given)
    place, unit = f"{table.source}: {table.label(index)}", find_unit(column.unit, TIME)
    if column.unit and unit is None:
        raise InputError(f"{place} is in {column.unit}, which is not a unit of time. Choose another column.")
    if unit and given and unit != given:
        raise InputError(f"{place} is in {column.unit}, but `units` gives another unit of time. Correct one of them.")
    values = table.as_written(index)
    if not (present := np.abs(values) < 1e30).all():
        raise InputError(f"{table.place(int(present.argmin()))}: the time is missing. Fill it in, or delete the row.")
    _refuse_single_precision(values, place)
    unit = unit or given
    if unit is None and (dated := read_packed_date(table, index, values)):
        return dated
    if packed := read_packed_clock(table, index, values, unit is not None):
        return packed
    if unit is None and (serial := serial_dates(table, index, values)):
        return serial
    unit = unit or fallback
    if unit is None and re.search(r"[\[(]", column.name):
        raise InputError(f'{place} has no known unit, and none is guessed. Add it, like units = {{ time = "s" }}.')
    factor = unit.factor if unit else 1.0
    if factor == 1 and column.cells.dtype.kind == "T" and (values % 1).any():
        fractions = [(re.findall(r"[.,]([0-9]+)$", cell) or [""])[0] for cell in column.cells.tolist()]
        digits, places = np.array([(float(fraction or 0), len(fraction)) for fraction in fractions]).T
        values = values + unpadded_correction(values, digits, places, signs_needed=3)
    return RowTimes(
        (values - values[0]) * factor, (float(values[0]) * factor,), ELAPSED, (index,), assumed=unit is None
    )


def _refuse_single_precision(values: np.ndarray, place: str) -> None:
    """Refuse times that were once held as float32, which rounds a Unix time to 128 s."""
    single, steps = values.astype(np.float32), np.diff(values)
    spacing = float(np.spacing(np.abs(single).max()))
    if spacing == 1 or spacing < 0.02 * abs(steps.mean()) or not values.any() or (steps.all() and not np.ptp(steps)):
        return
    printed = spacing > 1 and not steps.all() and (single[:1000].astype(str).astype(float) == values[:1000]).all()
    if printed or ((single == values).all() and (spacing > 1 or (values / spacing % 2).any())):
        raise InputError(
            f"{place} has been held in single precision (float32), which rounds these times to {spacing:g}. "
            "Read the original log as float64, or count the time from the start."
        )


def _without_repeats(table: Table, axis: RowTimes) -> Timeline:
    """Make repeated times distinct. A few are rows written twice, and are averaged. Many are spread over their tick."""
    stamps, firsts, counts = np.unique(axis.seconds, return_index=True, return_counts=True)
    repeats = len(axis.seconds) - len(stamps)
    if repeats > max(1, _MAX_DUPLICATE_SHARE * len(axis.seconds)):
        tick = np.diff(stamps).min()
        # The log starts and ends part of the way through a tick, at the pace of its neighbour.
        slots = counts.copy()
        slots[0], slots[-1] = counts[:2].max(), counts[-2:].max()
        within = np.arange(len(axis.seconds)) - np.repeat(firsts, counts)
        within[: counts[0]] += slots[0] - counts[0]
        times = axis.seconds + tick * within / np.repeat(slots, counts)
        moved = axis._replace(starts=tuple(start + float(times[0]) for start in axis.starts))
        if np.diff(times := times - times[0]).all():
            note = f"rows that share a stamp are spread evenly over its {tick:g} s"
            return Timeline(table, times, moved, None, (note,))
    return Timeline(table, stamps, axis, firsts, (f"rows that share a stamp are averaged ({repeats} fewer)",))


def start_offset(second: Timeline, main: Timeline) -> float | None:
    """How long after `main` the `second` log starts, as written. None if only one of them tells the time of day."""
    second_axis, main_axis = second.axis, main.axis
    if (second_axis.style == ELAPSED) != (main_axis.style == ELAPSED):
        return None
    if second_axis.style == ELAPSED:
        return second.start - main.start
    zones = second_axis.zone - main_axis.zone if second_axis.zone is not None and main_axis.zone is not None else 0.0
    # The logs overlap, which settles the order of an ambiguous date, and the day of a bare clock time.
    gap = min((a - b - zones for a in second_axis.starts for b in main_axis.starts), key=abs)
    return gap if second_axis.style == main_axis.style == DATED else (gap + DAY / 2) % DAY - DAY / 2
