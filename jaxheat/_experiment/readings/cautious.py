"""A process's log, read for the least kill that it allows.

A fit may bridge a spike or a gap, since its probes show if that was wrong. Nothing checks a process. So a low reading
is believed, a high one is not, and a stretch without readings counts as cold.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from jaxheat._experiment.description.description import Run
from jaxheat._experiment.description.drive import Drive, Logged
from jaxheat._experiment.readings import frozen
from jaxheat._experiment.readings.denoise import robust_sd
from jaxheat._experiment.readings.drives import logged_path
from jaxheat._runtime.units import ATMOSPHERE

_ROOM, _LEAST_HOLD = 293.15, 328.15  # K; nothing is held for a kill below 55 °C
_KELVIN, _OVERSHOOT = 1.0, 5.0  # above the hold: where a reading is high; the most that a come-up overshoots
_ABRUPT, _ABRUPT_IF_FAR, _EDGE_ROWS = 0.6, 0.4, 3  # the share of its height that a fault gains in one of its first rows
_BRIEF = 0.25  # of the hold
_GAP, _PACE_ROWS, _FEWEST_ROWS = 1.75, 5, 8  # times the pace of that many rows on either side


class Doubt(NamedTuple):
    """What was not taken as logged, by the times of the run's log."""

    key: str
    high: np.ndarray  # the rows that were left out
    gaps: np.ndarray  # [gap, first or last], between two readings
    floor: float  # that the gaps are filled with


def read_for_least_kill(run: Run) -> tuple[Run, list[Doubt]]:
    drives, doubts = dict(run.drives), []
    for key, drive in run.drives.items():
        if (logged := drive.logged) is None:
            continue
        high = _high_rows(run, key, drive)
        good = ~np.isnan(logged.readings) & ~high & ~(frozen.in_drive(logged.readings) & (key in run.outsides))
        floor = _floor(run, key, logged.readings[good])
        times, readings, gaps = _with_gaps_filled(logged, good, floor, run.duration)
        filled = replace(logged, times=times, readings=readings, spikes=np.zeros(len(times), bool))
        drives[key] = replace(logged_path(key, filled), error=drive.error)
        if high.any() or len(gaps):
            doubts.append(Doubt(key, logged.times[high] - logged.ahead, gaps - logged.ahead, floor))
    return replace(run, drives=drives), doubts


def without_high_rows(run: Run, key: str) -> Drive:
    """With its dips, and its gaps bridged: what the retort most likely did."""
    if (logged := (drive := run.drives[key]).logged) is None:
        return drive
    return logged_path(key, replace(logged, spikes=_high_rows(run, key, drive)))


def local_paces(steps: np.ndarray) -> np.ndarray:
    """The usual step beside each. A logger may change its pace, so it is the slower of the two sides'."""
    windows = np.lib.stride_tricks.sliding_window_view(np.pad(steps, _PACE_ROWS, "reflect"), _PACE_ROWS)
    before, after = (np.median(windows[first:][: len(steps)], axis=1) for first in (0, _PACE_ROWS + 1))
    return np.maximum(before, after)


def _high_rows(run: Run, key: str, drive: Drive) -> np.ndarray:
    logged = drive.logged
    assert logged is not None
    high = logged.spikes & (logged.readings > np.interp(logged.times, drive.times, drive.values))
    if key in run.outsides and not run.pressure_changes:  # under pressure, the fluid does jump
        rows = np.flatnonzero(~np.isnan(logged.readings))
        excursions, level = _excursions(logged.times[rows], logged.readings[rows])
        # Between two dips, the hold itself looks like a spike.
        high &= np.abs(logged.readings - level) > _KELVIN
        high[rows] |= excursions
    return high


def _excursions(times: np.ndarray, values: np.ndarray) -> tuple[np.ndarray, float]:
    """The rows that jump above the hold for less time than it lasts, or up to it out of the cold; and its level."""
    found, hot = np.zeros(len(values), bool), values > _LEAST_HOLD
    if hot.sum() < _FEWEST_ROWS:
        return found, np.inf
    order, spans = np.argsort(values[hot]), np.gradient(times)
    ranked, totals = values[hot][order], np.append(0, np.cumsum(spans[hot][order]))
    within = totals[np.searchsorted(ranked, ranked + _KELVIN)] - totals[np.searchsorted(ranked, ranked - _KELVIN)]
    level = float(np.median(ranked[np.abs(ranked - ranked[within.argmax()]) < _KELVIN]))
    held, margin = within.max(), max(_KELVIN, 4 * robust_sd(np.diff(values, 2)))
    reached = int((np.abs(values - level) < margin).argmax())
    for base in (level + margin, (level + np.quantile(values, 0.02)) / 2):
        edges = np.flatnonzero(np.diff(np.r_[False, values > base, False]))
        for first, end in edges.reshape(-1, 2):
            length, peak = spans[first:end].sum(), values[first:end].max()
            before = values[max(first - 1, 0)]
            rises = np.diff(values[max(first - 1, 0) : first + _EDGE_ROWS])
            far, brief = peak > level + _OVERSHOOT, length < _BRIEF * held
            abrupt = first == 0 or rises.max() > (peak - before) * (_ABRUPT_IF_FAR if far else _ABRUPT)
            sides = (values[max(first - _EDGE_ROWS, 0) : first], values[end : end + _EDGE_ROWS])
            in_hold = all(len(side) and abs(np.median(side) - level) < _OVERSHOOT for side in sides)
            overshoots = first <= reached + 1 and end >= reached and not far
            suspect = (abrupt and (brief or in_hold)) or (in_hold and far and brief)
            found[first:end] |= suspect and length < held and not overshoots
    # A gradual fault begins and ends within the margin.
    raised = np.cumsum(np.diff(values > level + margin / 4, prepend=False))
    found |= np.isin(raised, raised[found & (values > level + margin)])
    return found, level


def _floor(run: Run, key: str, readings: np.ndarray) -> float:
    """The least that it can have been."""
    lowest = float(np.quantile(readings, 0.05))
    if key in run.outsides:
        return min(lowest, _ROOM, run.initial_temperature.value)
    return min(lowest, ATMOSPHERE if key == "pressure" else 0.0)


def _with_gaps_filled(
    logged: Logged, good: np.ndarray, floor: float, duration: float
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """As if the missing rows had read `floor`. Also the gaps that this changes."""
    times, readings = logged.times[good], logged.readings[good]
    steps = np.diff(times)
    # Too few rows have no pace, so there only empty cells count.
    paces = local_paces(steps) if len(steps) >= _FEWEST_ROWS else steps / np.diff(np.flatnonzero(good))
    first, last = (paces[[0, -1]] if len(paces) else np.full(2, duration)).tolist()
    # Readings that are cold, two rows outside the run, make a late start or an early end a gap like any other.
    edges = np.r_[min(logged.ahead - first, times[0] - first), times, max(logged.ahead + duration, times[-1]) + last]
    paces, ends = np.r_[first, paces, last], np.r_[floor, readings, floor]
    gaps = np.flatnonzero(np.diff(edges) > _GAP * paces)
    insets = np.minimum(paces, np.diff(edges) / 2)[gaps]
    added = np.unique([edges[gaps] + insets, edges[gaps + 1] - insets])
    order = np.argsort(np.append(times, added))
    matters = np.maximum(ends[gaps], ends[gaps + 1]) > floor + 0.05 * np.ptp(ends)
    spans = np.c_[edges[gaps], edges[gaps + 1]][matters].clip(logged.ahead, logged.ahead + duration)
    return np.append(times, added)[order], np.append(readings, np.full(len(added), floor))[order], spans
