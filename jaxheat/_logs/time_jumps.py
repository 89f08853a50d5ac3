"""Jumps in a log's time that may be the clock's and not a pause: summer time, or a clock that was set."""

from collections.abc import Iterator
from contextlib import suppress

import numpy as np

from jaxheat._logs.cells import NUMBER
from jaxheat._logs.dates import ELAPSED, RowTimes
from jaxheat._logs.table import Table
from jaxheat._runtime.errors import InputError

CLOCK_CHANGE_REMEDY = 'If the clock was changed and the logger went on at its pace, add time_jumps = "clock"'
_HOUR = 3600.0
_MIN_JUMP_STEPS = 6  # a jump is at least this many usual steps long
_MAX_CHECKED = 20  # only the longest steps are examined
_FAR_RATIO = 10.0  # a jump this many times longer than the rest of the log is no pause
_TREND_ROWS = 4  # on each side of a jump


def without_clock_changes(table: Table, axis: RowTimes) -> RowTimes:
    """Close or keep each suspect jump, as the option `time_jumps` says. Without that option, refuse the first."""
    steps, choice = np.diff(axis.seconds), table.options.time_jumps
    if choice == "pause" or (steps > 0).sum() < 3 or (steps < 0).sum() > max(1, 0.1 * len(steps)):
        return axis
    if choice is None and (steps < 0).any():  # refused as running backwards
        return axis
    usual = float(np.median(steps[steps > 0]))
    for step, cause in _suspect_jumps(table, axis, steps):
        if choice is None:
            raise InputError(
                f"{table.place(step + 1)}: the time jumps by {steps[step]:g} s, {cause}. {CLOCK_CHANGE_REMEDY}. "
                'If the logger paused for that long, add time_jumps = "pause".'
            )
        by_an_hour = steps[step] - np.sign(steps[step]) * _HOUR
        steps[step] = by_an_hour if 0 <= by_an_hour <= 2 * usual else usual
    return axis._replace(seconds=np.append(0.0, np.cumsum(steps)).round(9)) if choice else axis


def _suspect_jumps(table: Table, axis: RowTimes, steps: np.ndarray) -> Iterator[tuple[int, str]]:
    """Yield the index of each step that may be a change of the clock, with the reason in words."""
    steps, forward = steps.copy(), steps[steps > 0]
    longest_usual = float(np.quantile(forward, 0.9, method="lower"))
    is_local_time = axis.style != ELAPSED and axis.zone is None
    yield from ((int(step), "backwards") for step in np.flatnonzero(steps < 0))
    for step in map(int, np.argsort(-steps)[:_MAX_CHECKED]):
        jump = steps[step]
        if is_local_time and longest_usual <= _HOUR / 2 and 0 < jump - _HOUR <= 1.5 * longest_usual + 1:
            yield step, "an hour more than usual, as when summer time begins"
        elif jump >= _MIN_JUMP_STEPS * longest_usual:
            if (
                jump > max(_HOUR, _FAR_RATIO * forward[forward < jump / _FAR_RATIO].sum())
                and jump > _FAR_RATIO**2 * longest_usual
            ):
                yield step, "far longer than the rest of the log, as when a clock is set"
            elif _readings_continue(table, axis, step):
                yield step, "but the readings go on as if it had not, as when a clock is set"


def _readings_continue(table: Table, axis: RowTimes, step: int) -> bool:
    """Whether each column that is on a steady trend moves by just one row's worth across the jump."""
    rows = np.arange(max(step + 1 - _TREND_ROWS, 0), min(step + 1 + _TREND_ROWS, len(axis.seconds)))
    near = table.with_rows(rows)
    jump_index = step - rows[0]
    continues = []
    for i, column in enumerate(near.columns):
        if column.holds == NUMBER and i not in axis.columns and 2 <= jump_index <= len(rows) - 4:
            with suppress(InputError):
                changes = np.diff(near.numbers(i))
                other_changes = np.delete(changes, jump_index)
                # A row counter goes on over any pause.
                if (
                    other_changes.min() * other_changes.max() > 0
                    and np.ptp(other_changes) <= 2 * np.abs(other_changes).min()
                    and (other_changes != 1).any()
                ):
                    continues.append(0.4 < changes[jump_index] / np.median(other_changes) < 2.5)
    return bool(continues) and all(continues)
