"""A process's log, read for the least kill that it allows.

A fit may bridge a spike or a gap, since its probes show if that was wrong. Nothing checks a process. So a low reading
is believed, a high one is not, and a stretch without readings counts as cold.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from jaxheat._experiment.description.drive import Drive, LoggedColumn
from jaxheat._experiment.description.run import Run
from jaxheat._experiment.readings import frozen
from jaxheat._experiment.readings.denoise import robust_sd
from jaxheat._experiment.readings.drives import logged_path
from jaxheat._runtime.units import ATMOSPHERE

_ROOM_TEMPERATURE = 293.15  # K
_COLDEST_HOLD = 328.15  # K; nothing is held for a kill below 55 °C
_AT_HOLD_KELVIN = 1.0  # a reading this near the hold's level is at it
_OVERSHOOT = 5.0  # K: the most that a come-up overshoots the hold
_EDGE_ROWS = 3  # that are examined at each end of an excursion
_ABRUPT = 0.6  # of its height: an excursion that gains this much in one of its first rows is abrupt
_ABRUPT_IF_FAR = 0.4  # the same, for one that goes beyond any overshoot
_BRIEF_SHARE = 0.25  # of the hold: a shorter excursion is brief
_GAP_STEPS = 1.75  # times the usual step: a longer one has lost a row
_PACE_ROWS = 5  # on either side, which give the usual step
_FEWEST_ROWS = 8  # from which to judge a level or a usual step


class LogDoubt(NamedTuple):
    """The parts of a drive's log that were not taken as logged. Times are by the clock of the run's log."""

    key: str
    high: np.ndarray  # the times of the high readings that were left out
    gaps: np.ndarray  # [gap, first or last], between two readings
    floor: float  # the value that the gaps are filled with


def read_for_least_kill(run: Run) -> tuple[Run, list[LogDoubt]]:
    """The run with its logged drives' high readings dropped and their gaps filled low, and a list of those changes."""
    drives, doubts = dict(run.drives), []
    for key, drive in run.drives.items():
        if (logged := drive.logged) is None:
            continue
        high = _high_rows(run, key, drive)
        good = ~np.isnan(logged.readings) & ~high
        if key in run.outsides:
            good &= ~frozen.in_drive(logged.readings)
        floor = _floor(run, key, logged.readings[good])
        times, readings, gaps = _with_gaps_filled(logged, good, floor, run.duration)
        filled = replace(logged, times=times, readings=readings, spikes=np.zeros(len(times), bool))
        drives[key] = replace(logged_path(key, filled), error=drive.error)
        if high.any() or len(gaps):
            doubts.append(LogDoubt(key, logged.times[high] - logged.clock_offset, gaps - logged.clock_offset, floor))
    return replace(run, drives=drives), doubts


def without_high_rows(run: Run, key: str) -> Drive:
    """What the drive most likely did: its high readings are dropped, its dips kept and its gaps bridged."""
    if (logged := (drive := run.drives[key]).logged) is None:
        return drive
    return logged_path(key, replace(logged, spikes=_high_rows(run, key, drive)))


def local_paces(steps: np.ndarray) -> np.ndarray:
    """The usual time step around each of `steps`: the larger of the medians before and after, as a pace may change."""
    windows = np.lib.stride_tricks.sliding_window_view(np.pad(steps, _PACE_ROWS, "reflect"), _PACE_ROWS)
    before, after = (np.median(windows[first:][: len(steps)], axis=1) for first in (0, _PACE_ROWS + 1))
    return np.maximum(before, after)


def _high_rows(run: Run, key: str, drive: Drive) -> np.ndarray:
    """A mask of the readings that are too high to believe."""
    logged = drive.logged
    assert logged is not None
    high = logged.spikes & (logged.readings > np.interp(logged.times, drive.times, drive.values))
    if key in run.outsides and not run.pressure_changes:  # under pressure, the fluid does jump
        rows = np.flatnonzero(~np.isnan(logged.readings))
        excursions, level = _excursions(logged.times[rows], logged.readings[rows])
        # Between two dips, the hold itself looks like a spike.
        high &= np.abs(logged.readings - level) > _AT_HOLD_KELVIN
        high[rows] |= excursions
    return high


def _excursions(times: np.ndarray, values: np.ndarray) -> tuple[np.ndarray, float]:
    """A mask of the rows in suspect excursions, and the hold's level, at which the log spends the most time.

    An excursion jumps above the hold, or up to it from the cold, for less time than the hold lasts.
    """
    faulty, hot = np.zeros(len(values), bool), values > _COLDEST_HOLD
    if hot.sum() < _FEWEST_ROWS:
        return faulty, np.inf
    order, spans = np.argsort(values[hot]), np.gradient(times)
    ranked, totals = values[hot][order], np.append(0, np.cumsum(spans[hot][order]))
    time_near = (
        totals[np.searchsorted(ranked, ranked + _AT_HOLD_KELVIN)]
        - totals[np.searchsorted(ranked, ranked - _AT_HOLD_KELVIN)]
    )
    level = float(np.median(ranked[np.abs(ranked - ranked[time_near.argmax()]) < _AT_HOLD_KELVIN]))
    hold_length, margin = time_near.max(), max(_AT_HOLD_KELVIN, 4 * robust_sd(np.diff(values, 2)))
    reached = int((np.abs(values - level) < margin).argmax())
    for threshold in (level + margin, (level + np.quantile(values, 0.02)) / 2):
        edges = np.flatnonzero(np.diff(np.r_[False, values > threshold, False]))
        for first, end in edges.reshape(-1, 2):
            length, peak = spans[first:end].sum(), values[first:end].max()
            before = values[max(first - 1, 0)]
            rises = np.diff(values[max(first - 1, 0) : first + _EDGE_ROWS])
            far, brief = peak > level + _OVERSHOOT, length < _BRIEF_SHARE * hold_length
            abrupt = first == 0 or rises.max() > (peak - before) * (_ABRUPT_IF_FAR if far else _ABRUPT)
            sides = (values[max(first - _EDGE_ROWS, 0) : first], values[end : end + _EDGE_ROWS])
            in_hold = all(len(side) and abs(np.median(side) - level) < _OVERSHOOT for side in sides)
            overshoots = first <= reached + 1 and end >= reached and not far
            suspect = (abrupt and (brief or in_hold)) or (in_hold and far and brief)
            faulty[first:end] |= suspect and length < hold_length and not overshoots
    # A gradual fault begins and ends within the margin.
    stretch_numbers = np.cumsum(np.diff(values > level + margin / 4, prepend=False))
    faulty |= np.isin(stretch_numbers, stretch_numbers[faulty & (values > level + margin)])
    return faulty, level


def _floor(run: Run, key: str, readings: np.ndarray) -> float:
    """The lowest value that the drive can have had where it has no readings."""
    lowest = float(np.quantile(readings, 0.05))
    if key in run.outsides:
        return min(lowest, _ROOM_TEMPERATURE, run.initial_temperature.value)
    return min(lowest, ATMOSPHERE if key == "pressure" else 0.0)


def _with_gaps_filled(
    logged: LoggedColumn, good: np.ndarray, floor: float, duration: float
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The times and readings as if the missing rows had read `floor`, and the gaps that this changes noticeably."""
    times, readings = logged.times[good], logged.readings[good]
    steps = np.diff(times)
    # Too few rows have no pace, so there only empty cells count.
    paces = local_paces(steps) if len(steps) >= _FEWEST_ROWS else steps / np.diff(np.flatnonzero(good))
    first, last = (paces[[0, -1]] if len(paces) else np.full(2, duration)).tolist()
    # Readings that are cold, two rows outside the run, make a late start or an early end a gap like any other.
    edges = np.r_[
        min(logged.clock_offset - first, times[0] - first), times, max(logged.clock_offset + duration, times[-1]) + last
    ]
    paces, ends = np.r_[first, paces, last], np.r_[floor, readings, floor]
    gaps = np.flatnonzero(np.diff(edges) > _GAP_STEPS * paces)
    insets = np.minimum(paces, np.diff(edges) / 2)[gaps]
    added = np.unique([edges[gaps] + insets, edges[gaps + 1] - insets])
    order = np.argsort(np.append(times, added))
    matters = np.maximum(ends[gaps], ends[gaps + 1]) > floor + 0.05 * np.ptp(ends)
    spans = np.c_[edges[gaps], edges[gaps + 1]][matters].clip(logged.clock_offset, logged.clock_offset + duration)
    return np.append(times, added)[order], np.append(readings, np.full(len(added), floor))[order], spans
