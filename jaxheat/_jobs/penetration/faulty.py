"""Readings that a probe inside the food cannot have made: it was wet, open, or out of place."""

import numpy as np

from jaxheat._experiment.description.drive import Drive
from jaxheat._experiment.readings.denoise import resolution, robust_sd

_LEAST_JUMP, _JUMP_SDS, _TREND_ROWS, _EDGE_ROWS = 0.5, 8.0, 4, 3  # in K; of the changes' scatter; on each side
_BEYOND_KELVIN, _WET_KELVIN, _DEAD_KELVIN = 2.0, 3.0, 1.0
_LEAST_LAG = 0.1  # of the outside's span: a probe that never lags by more is in the fluid


def faulty_rows(times: np.ndarray, readings: np.ndarray, outside: Drive | None, steam_on: float) -> np.ndarray:
    """Of a jump's two sides, the one in doubt. Without one known `outside`, it is the hotter."""
    faulty = np.zeros(len(times), bool)
    if len(times) < 2:
        return faulty
    around = np.full(len(times), np.nan) if outside is None else outside.at(times)
    jumps, skip = _jumps(times, readings, outside) if len(times) > _TREND_ROWS else [], 0
    for number, (first, after, size) in enumerate(jumps):
        if number < skip:
            continue
        # It is sound again once later jumps have undone this one, or have taken it away from the fluid.
        later = (n for n in range(number + 1, len(jumps)) if _comes_back(jumps[number : n + 1], readings, around))
        if (back := next(later, None)) is not None:
            faulty[first : jumps[back][1]], skip = True, back + 1
        elif times[after] <= steam_on:  # it was put into the can
            faulty[:after] = True
        elif size > 0 or _is_dead(readings[after:], around[after:]):
            faulty[first:] = True
            break
        else:
            faulty[:after] = True
    if outside is not None and not faulty.all():
        # By the maximum principle, the food is never hotter than it began or than its surroundings have been.
        start = np.interp(steam_on, times[~faulty], readings[~faulty])
        hottest = np.maximum(np.maximum.accumulate(outside.at(times)), outside.during(times[0]).max())
        faulty |= (readings > np.maximum(hottest, start) + _BEYOND_KELVIN) & (times > steam_on)
    return faulty


def follows_the_fluid(times: np.ndarray, readings: np.ndarray, outside: Drive) -> bool:
    around = outside.at(times)
    span = np.ptp(np.append(around, readings[0]))
    return bool(span > _WET_KELVIN / _LEAST_LAG and np.abs(readings - around)[1:].max(initial=0) < _LEAST_LAG * span)


def _jumps(times: np.ndarray, readings: np.ndarray, outside: Drive | None) -> list[tuple[int, int, float]]:
    """Each with its first row, the first row after it, and its size. One may take a few rows."""
    steps, changes = np.diff(times), np.diff(readings)
    rates = np.pad(changes / steps, _TREND_ROWS, "reflect")
    sizes = changes - steps * np.median(np.lib.stride_tricks.sliding_window_view(rates, 2 * _TREND_ROWS + 1), axis=1)
    limit = max(_LEAST_JUMP, _JUMP_SDS * robust_sd(sizes), 2.5 * resolution(readings))
    # A food that is quick for its logger curves sharply, but goes on the same way.
    onward = np.pad(changes, (0, _EDGE_ROWS))[_EDGE_ROWS:] * np.sign(sizes)
    found = (np.abs(sizes) > limit) & (sizes * changes > 0) & (onward < np.abs(changes) / 4)
    if outside is not None:  # it may follow a sudden change of the outside, but takes some rows to catch up
        around = outside.at(times)
        earlier = np.append(np.full(_TREND_ROWS, readings[0]), around)[: len(steps)]
        pulled = (around[1:] - earlier) * np.sign(sizes) > np.abs(sizes)
        gaps, next_change = around - readings, np.append(changes[1:], 0.0) * np.sign(sizes)
        lags = gaps[1:] * np.sign(sizes)
        found &= ~(pulled & (lags > np.abs(sizes) / 10) & (next_change > lags / 10))
        found |= (np.abs(gaps[1:]) < np.abs(gaps[:-1]) / 10) & (np.abs(sizes) > max(limit, _WET_KELVIN))
    found &= steps < _EDGE_ROWS * np.median(steps)
    signs = np.sign(sizes) * found
    starts = np.flatnonzero(found & (np.diff(signs, prepend=0) != 0))
    ends = np.flatnonzero(found & (np.diff(signs, append=0) != 0)) + 1
    return [(int(a) + 1, int(b), float(sizes[a:b].sum())) for a, b in zip(starts, ends, strict=True)]


def _comes_back(jumps: list[tuple[int, int, float]], readings: np.ndarray, around: np.ndarray) -> bool:
    (_, _, size), (first, after, last) = jumps[0], jumps[-1]
    was_wet, is_wet = (abs(readings[row] - around[row]) < _WET_KELVIN for row in (first - 1, after))
    net = sum(each[2] for each in jumps) * np.sign(size)
    return bool(last * size < 0 and net < 0.6 * abs(size)) or (was_wet and not is_wet)


def _is_dead(readings: np.ndarray, around: np.ndarray) -> bool:
    return bool(np.ptp(readings) < _DEAD_KELVIN or np.median(np.abs(readings - around)) < _WET_KELVIN)
