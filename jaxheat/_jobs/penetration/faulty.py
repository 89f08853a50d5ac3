"""Readings that a probe inside the food cannot have made: it was wet, open, or out of place."""

import numpy as np

from jaxheat._experiment.description.drive import Drive
from jaxheat._experiment.readings.denoise import resolution, robust_sd

_LEAST_JUMP = 0.5  # K
_JUMP_SDS = 8.0  # a jump also exceeds this many sds of the changes about their trend
_TREND_ROWS = 4  # on each side, whose median rate is the trend
_EDGE_ROWS = 3  # a jump is over within so many rows
_BEYOND_KELVIN = 2.0  # allowed above the hottest that the food can be
_WET_KELVIN = 3.0  # a probe this near to the outside's temperature may be reading the fluid
_DEAD_KELVIN = 1.0  # a probe whose readings span less is stuck
_LEAST_LAG = 0.1  # of the outside's span: a probe that never lags by more is in the fluid


def faulty_rows(times: np.ndarray, readings: np.ndarray, outside: Drive | None, steam_on: float) -> np.ndarray:
    """A mask of the rows on the doubtful side of each jump, and of those that are hotter than the food can be.

    Without one known `outside`, the doubtful side is the hotter.
    """
    faulty = np.zeros(len(times), bool)
    if len(times) < 2:
        return faulty
    fluid = np.full(len(times), np.nan) if outside is None else outside.at(times)
    jumps = _jumps(times, readings, outside) if len(times) > _TREND_ROWS else []
    skip = 0  # the first jump that is not yet explained
    for number, (first, after, size) in enumerate(jumps):
        if number < skip:
            continue
        # It is sound again once later jumps have undone this one, or have taken it away from the fluid.
        later = (n for n in range(number + 1, len(jumps)) if _comes_back(jumps[number : n + 1], readings, fluid))
        if (back := next(later, None)) is not None:
            faulty[first : jumps[back][1]], skip = True, back + 1
        elif times[after] <= steam_on:  # it was put into the can
            faulty[:after] = True
        elif size > 0 or _is_dead(readings[after:], fluid[after:]):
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
    """Whether the probe stays so near to a widely changing outside that it cannot be in the food."""
    fluid = outside.at(times)
    span = np.ptp(np.append(fluid, readings[0]))
    return bool(span > _WET_KELVIN / _LEAST_LAG and np.abs(readings - fluid)[1:].max(initial=0) < _LEAST_LAG * span)


def _jumps(times: np.ndarray, readings: np.ndarray, outside: Drive | None) -> list[tuple[int, int, float]]:
    """Each jump's first row, the first row after it, and its size. A jump may take a few rows."""
    steps, changes = np.diff(times), np.diff(readings)
    rates = np.pad(changes / steps, _TREND_ROWS, "reflect")
    sizes = changes - steps * np.median(np.lib.stride_tricks.sliding_window_view(rates, 2 * _TREND_ROWS + 1), axis=1)
    limit = max(_LEAST_JUMP, _JUMP_SDS * robust_sd(sizes), 2.5 * resolution(readings))
    # A food that is quick for its logger curves sharply, but goes on the same way.
    onward = np.pad(changes, (0, _EDGE_ROWS))[_EDGE_ROWS:] * np.sign(sizes)
    is_jump = (np.abs(sizes) > limit) & (sizes * changes > 0) & (onward < np.abs(changes) / 4)
    if outside is not None:  # it may follow a sudden change of the outside, but takes some rows to catch up
        fluid = outside.at(times)
        earlier = np.append(np.full(_TREND_ROWS, readings[0]), fluid)[: len(steps)]
        pulled = (fluid[1:] - earlier) * np.sign(sizes) > np.abs(sizes)
        gaps, next_change = fluid - readings, np.append(changes[1:], 0.0) * np.sign(sizes)
        lags = gaps[1:] * np.sign(sizes)
        is_jump &= ~(pulled & (lags > np.abs(sizes) / 10) & (next_change > lags / 10))
        is_jump |= (np.abs(gaps[1:]) < np.abs(gaps[:-1]) / 10) & (np.abs(sizes) > max(limit, _WET_KELVIN))
    is_jump &= steps < _EDGE_ROWS * np.median(steps)
    signs = np.sign(sizes) * is_jump
    starts = np.flatnonzero(is_jump & (np.diff(signs, prepend=0) != 0))
    ends = np.flatnonzero(is_jump & (np.diff(signs, append=0) != 0)) + 1
    return [(int(start) + 1, int(end), float(sizes[start:end].sum())) for start, end in zip(starts, ends, strict=True)]


def _comes_back(jumps: list[tuple[int, int, float]], readings: np.ndarray, fluid: np.ndarray) -> bool:
    """Whether the last of `jumps` largely undoes the first, or takes the probe away from the fluid's temperature."""
    (_, _, size), (first, after, last) = jumps[0], jumps[-1]
    was_wet, is_wet = (abs(readings[row] - fluid[row]) < _WET_KELVIN for row in (first - 1, after))
    net = sum(jump_size for _, _, jump_size in jumps) * np.sign(size)
    return bool(last * size < 0 and net < 0.6 * abs(size)) or (was_wet and not is_wet)


def _is_dead(readings: np.ndarray, fluid: np.ndarray) -> bool:
    """Whether the probe is stuck, or reads the fluid."""
    return bool(np.ptp(readings) < _DEAD_KELVIN or np.median(np.abs(readings - fluid)) < _WET_KELVIN)
