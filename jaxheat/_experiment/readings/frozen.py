"""A column that freezes at one value, as when a probe or its logger fails mid-run."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from jaxheat._experiment.description.run import Run

_FEWEST_ROWS = 4  # of one value, to count as a flat stretch
_SLOWER = 6  # a long stretch lasts this many times as long as the three digits before it took
_SETTLED_KELVIN = 1.5  # a probe this near an outside may have settled
_LEAST_TREND = 0.3  # K: a column that changed by less before a stretch was not moving
_LEAST_JUMP = 0.1  # K: a smaller step at the end of a stretch is no jump
_NOISE_ROWS = 40  # before a stretch, which show how often noise repeats a value
_UNLIKELY = 1e-9  # repeats with a lower probability than this are not chance
_LEAST_DROP = 10.0  # times the usual change between rows
_PRESSURE_STEP = 10e6  # Pa, which moves any probe


class _FlatStretch(NamedTuple):
    """Consecutive rows of one value."""

    first: int
    end: int
    stops_abruptly: bool  # the column was moving, and did not slow down first
    was_noisy: bool  # the column scattered by more than its last digit, so the repeats are not chance
    ends_in_jump: bool
    starts_with_drop: bool


def in_probe(run: Run, readings: np.ndarray) -> np.ndarray:
    """A mask of the repeats of a probe's frozen reading.

    A sound probe may rest too: once it has reached the outside, or when the pressure stops changing.
    """
    frozen, rows = np.zeros(len(readings), bool), np.flatnonzero(~np.isnan(readings))
    times, values = run.elapsed[rows], readings[rows]
    for stretch in _flat_stretches(values):
        during = times[stretch.first : stretch.end]
        into, out_of = (times[max(row - _FEWEST_ROWS, 0) : row + 2] for row in (stretch.first, stretch.end - 1))
        gaps = np.array([np.abs(outside.at(during) - values[stretch.first]) for outside in run.outsides.values()])
        near_outside = gaps.reshape(-1, len(during)).min(axis=0, initial=np.inf) < _SETTLED_KELVIN
        ends_unexplained = stretch.ends_in_jump and not _is_driven(run, out_of)
        never_ends = stretch.end == len(values) and (
            not near_outside[-_FEWEST_ROWS] or _is_driven(run, during[:-_FEWEST_ROWS])
        )
        may_rest = near_outside[0] or _is_driven(run, into)
        frozen[rows[stretch.first + 1 : stretch.end]] = (
            (stretch.stops_abruptly and not may_rest)
            or (ends_unexplained and not near_outside.all())
            or (stretch.was_noisy and (never_ends or ends_unexplained))
        )
    return frozen


def in_drive(readings: np.ndarray) -> np.ndarray:
    """A mask of the repeats of a drive's frozen reading. A drive may be level, so only the end of its noise tells.

    A flat stretch that it drops to is a dip, and is believed.
    """
    frozen, rows = np.zeros(len(readings), bool), np.flatnonzero(~np.isnan(readings))
    for stretch in _flat_stretches(readings[rows]):
        frozen[rows[stretch.first + 1 : stretch.end]] = stretch.was_noisy and not stretch.starts_with_drop
    return frozen


def _is_driven(run: Run, times: np.ndarray) -> bool:
    """Whether the pressure or a flux changes, which a probe may follow at once."""
    if len(times) < 2:
        return False
    switched = any(np.ptp(flux.at(times)) > 0.1 * np.abs(flux.values).max() for flux in run.fluxes.values())
    return bool(switched or np.ptp(run.pressure.at(times)) > _PRESSURE_STEP)


def _flat_stretches(values: np.ndarray) -> Iterator[_FlatStretch]:
    """The stretches of one value that are far longer than the column's pace before them explains."""
    firsts = np.flatnonzero(np.diff(values, prepend=np.nan) != 0)
    ends, levels = np.append(firsts[1:], len(values)), values[firsts]
    digit = np.abs(np.diff(levels)).min(initial=np.inf)
    for number in np.flatnonzero((ends - firsts >= _FEWEST_ROWS) & (firsts > 0)):
        first, end = int(firsts[number]), int(ends[number])
        earlier = values[max(first - 2 * (end - first), 0) : first + 1][::-1]
        spans = np.maximum.accumulate(earlier) - np.minimum.accumulate(earlier)
        rows_for_3_digits, rows_for_6_digits = np.searchsorted(spans, [2.5 * digit, 5.5 * digit])
        if rows_for_3_digits == len(spans) or end - first < 2 * rows_for_3_digits:
            continue
        # A logger that holds each value for several rows has only long stretches.
        stands_out = end - first >= 3 * (ends - firsts)[max(number - 3, 0) : number].max()
        is_long = stands_out and end - first >= _SLOWER * rows_for_3_digits
        steady = rows_for_3_digits <= max(2 * (rows_for_6_digits - rows_for_3_digits), _FEWEST_ROWS)
        moving = abs(earlier[: end - first][-1] - earlier[0]) > max(5 * digit, _LEAST_TREND)
        recent = np.diff(levels[max(number - 16, 0) : number + 1])
        repeats = np.diff(values[max(first - _NOISE_ROWS, 0) : first + 1]) == 0
        by_chance = ((repeats.sum() + 1) / (len(repeats) + 2)) ** (end - first - 1)
        turns = recent[1:] * recent[:-1]
        is_noisy = (turns < 0).sum() >= _FEWEST_ROWS and turns.min() < -3 * digit**2  # more than a flickering digit
        was_noisy = stands_out and by_chance < _UNLIKELY and is_noisy
        steps = np.abs(np.diff(levels[number : number + 5]))
        usual = np.concatenate([np.abs(recent[-3:]), steps[1:]]).max()
        ends_in_jump = len(steps) > 0 and steps[0] > max(2.5 * usual, _LEAST_JUMP)
        drops = -recent[-1] > max(_LEAST_DROP * np.median(np.abs(recent)), _SETTLED_KELVIN)
        stops = is_long and steady and moving
        yield _FlatStretch(first, end, bool(stops), bool(was_noisy), bool(ends_in_jump), bool(drops))
