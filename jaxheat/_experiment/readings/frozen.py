"""A column that freezes at one value, as when a probe or its logger fails mid-run."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from jaxheat._experiment.description.description import Run

_FEWEST_ROWS, _SLOWER = 4, 6  # of a stay; times as long as the three digits before it took
_SETTLED_KELVIN, _LEAST_TREND, _LEAST_JUMP = 1.5, 0.3, 0.1
_NOISE_ROWS, _UNLIKELY = 40, 1e-9  # that show how often noise repeats a value; the chance of so many repeats
_PRESSURE_STEP = 10e6  # Pa, which moves any probe


class _Stay(NamedTuple):
    """Rows of one value."""

    first: int
    end: int
    stops_dead: bool  # the column was moving, and did not slow down first
    scattered: bool  # before it, by more than the last digit
    catches_up: bool  # it ends in a jump


def in_probe(run: Run, readings: np.ndarray) -> np.ndarray:
    """The repeats of a frozen reading. A probe may rest once it has reached the outside, or as the pressure does."""
    found, rows = np.zeros(len(readings), bool), np.flatnonzero(~np.isnan(readings))
    times, values = run.elapsed[rows], readings[rows]
    for stay in _stays(values):
        during = times[stay.first : stay.end]
        into, out_of = (times[max(row - _FEWEST_ROWS, 0) : row + 2] for row in (stay.first, stay.end - 1))
        gaps = np.array([np.abs(outside.at(during) - values[stay.first]) for outside in run.outsides.values()])
        near = gaps.reshape(-1, len(during)).min(axis=0, initial=np.inf) < _SETTLED_KELVIN
        ends_unexplained = stay.catches_up and not _is_driven(run, out_of)
        never_ends = stay.end == len(values) and (not near[-_FEWEST_ROWS] or _is_driven(run, during[:-_FEWEST_ROWS]))
        rests = near[0] or _is_driven(run, into)
        found[rows[stay.first + 1 : stay.end]] = (
            (stay.stops_dead and not rests)
            or (ends_unexplained and not near.all())
            or (stay.scattered and (never_ends or ends_unexplained))
        )
    return found


def in_drive(readings: np.ndarray) -> np.ndarray:
    """A drive may well be level, so only the sudden end of its noise tells."""
    found, rows = np.zeros(len(readings), bool), np.flatnonzero(~np.isnan(readings))
    for stay in _stays(readings[rows]):
        found[rows[stay.first + 1 : stay.end]] = stay.scattered
    return found


def _is_driven(run: Run, times: np.ndarray) -> bool:
    """Whether the pressure or a flux changes, which a probe may follow at once."""
    if len(times) < 2:
        return False
    switched = any(np.ptp(flux.at(times)) > 0.1 * np.abs(flux.values).max() for flux in run.fluxes.values())
    return bool(switched or np.ptp(run.pressure.at(times)) > _PRESSURE_STEP)


def _stays(values: np.ndarray) -> Iterator[_Stay]:
    """Those that are far longer than the column's pace before them explains."""
    firsts = np.flatnonzero(np.diff(values, prepend=np.nan) != 0)
    ends, levels = np.append(firsts[1:], len(values)), values[firsts]
    digit = np.abs(np.diff(levels)).min(initial=np.inf)
    for number in np.flatnonzero((ends - firsts >= _FEWEST_ROWS) & (firsts > 0)):
        first, end = int(firsts[number]), int(ends[number])
        earlier = values[max(first - 2 * (end - first), 0) : first + 1][::-1]
        spans = np.maximum.accumulate(earlier) - np.minimum.accumulate(earlier)
        last_digits, twice_as_many = np.searchsorted(spans, [2.5 * digit, 5.5 * digit])
        if last_digits == len(spans) or end - first < 2 * last_digits:
            continue
        # A logger that holds each value for several rows has only long stays.
        stands_out = end - first >= 3 * (ends - firsts)[max(number - 3, 0) : number].max()
        is_long = stands_out and end - first >= _SLOWER * last_digits
        steady = last_digits <= max(2 * (twice_as_many - last_digits), _FEWEST_ROWS)
        moving = abs(earlier[: end - first][-1] - earlier[0]) > max(5 * digit, _LEAST_TREND)
        recent = np.diff(levels[max(number - 16, 0) : number + 1])
        repeats = np.diff(values[max(first - _NOISE_ROWS, 0) : first + 1]) == 0
        by_chance = ((repeats.sum() + 1) / (len(repeats) + 2)) ** (end - first - 1)
        turns = recent[1:] * recent[:-1]
        is_noisy = (turns < 0).sum() >= _FEWEST_ROWS and turns.min() < -3 * digit**2  # more than a flickering digit
        scattered = stands_out and by_chance < _UNLIKELY and is_noisy
        steps = np.abs(np.diff(levels[number : number + 5]))
        usual = np.concatenate([np.abs(recent[-3:]), steps[1:]]).max()
        catches_up = len(steps) > 0 and steps[0] > max(2.5 * usual, _LEAST_JUMP)
        yield _Stay(first, end, bool(is_long and steady and moving), bool(scattered), bool(catches_up))
