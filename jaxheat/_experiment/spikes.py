"""Readings that jump away from their neighbours and back, in a way that nothing in the run explains."""

from collections.abc import Callable

import numpy as np

from jaxheat._experiment.denoise import resolution, robust_sd
from jaxheat._experiment.drive import Drive

Explained = Callable[[np.ndarray, np.ndarray], np.ndarray]  # of a column's times and values: one truth per interval

_FEWEST_ROWS, _NEIGHBOURS = 20, 4
_EDGE = 5.0  # times the scatter of the changes between rows
_SHORT, _LONG_SHARE = 3, 0.1  # the longest excursion: of a drive in rows, and of a probe as a share of them
_DROPOUT = 4.0  # an excursion that is not short needs an edge this much higher
_LEAST_OF_SPAN = 0.015  # real logs are full of smaller glitches, which the noise model can bear
_LEAST_KELVIN, _LEAST_PASCALS = 0.1, 5e6
_WEAKEST_HEATING, _STRONGEST_HEATING = 1e-8, 1.2e-7  # K/Pa: of cold water, and of fats
_FASTEST_DIFFUSION = 2e-6  # m²/s, above that of ice


def in_probe(times: np.ndarray, readings: np.ndarray, depth: float, outside: Drive, pressure: Drive) -> np.ndarray:
    """A probe follows the pressure at once. It follows the outside only if heat can reach it between two rows."""

    def explained(times: np.ndarray, values: np.ndarray) -> np.ndarray:
        reached = depth**2 < 16 * _FASTEST_DIFFUSION * np.diff(times)
        pulls = [outside.at(moments) - values[:-1] for moments in (times[:-1], times[1:])]
        by_outside = reached & (_within(np.diff(values), 1.2 * pulls[0]) | _within(np.diff(values), 1.2 * pulls[1]))
        return by_outside | _by_pressure(pressure, times, values)

    return _spikes(times, readings, explained, _LEAST_KELVIN, max(int(_LONG_SHARE * len(times)), _SHORT), is_probe=True)


def in_outside(times: np.ndarray, readings: np.ndarray, pressure: Drive) -> np.ndarray:
    return _spikes(times, readings, lambda t, values: _by_pressure(pressure, t, values), _LEAST_KELVIN, _SHORT)


def in_pressure(times: np.ndarray, readings: np.ndarray, probe_times: np.ndarray, probes: np.ndarray) -> np.ndarray:
    """A real pulse of pressure moves every probe."""

    def explained(times: np.ndarray, values: np.ndarray) -> np.ndarray:
        present = [~np.isnan(each) for each in probes.T]
        moves = [
            np.diff(np.interp(times, probe_times[rows], each[rows]))
            for rows, each in zip(present, probes.T, strict=True)
            if rows.any()
        ]
        return np.all(np.array(moves) * np.sign(np.diff(values)) > _WEAKEST_HEATING * np.abs(np.diff(values)), axis=0)

    return _spikes(times, readings, explained, _LEAST_PASCALS, _SHORT)


def _by_pressure(pressure: Drive, times: np.ndarray, values: np.ndarray) -> np.ndarray:
    return _within(np.diff(values), _STRONGEST_HEATING * np.diff(pressure.before(times)))


def _within(changes: np.ndarray, limits: np.ndarray) -> np.ndarray:
    return (changes * limits > 0) & (np.abs(changes) <= np.abs(limits))


def _spikes(
    times: np.ndarray, readings: np.ndarray, explained: Explained, least: float, longest: int, is_probe: bool = False
) -> np.ndarray:
    found, rows = np.zeros(len(times), bool), np.flatnonzero(~np.isnan(readings))
    if len(rows) < _FEWEST_ROWS:
        return found
    times, values = times[rows], readings[rows]
    gaps, changes = np.diff(times), np.diff(values)
    # A corner is no jump, so each change is set against the median of the trend around it.
    jumps = changes - np.median(_around(changes / gaps, _NEIGHBOURS), axis=1) * gaps
    span = np.subtract(*np.quantile(values, [0.98, 0.02]))
    limit = max(_EDGE * robust_sd(jumps), least, _LEAST_OF_SPAN * span, 2.5 * min(resolution(values), 5 * least))
    edges = np.flatnonzero((np.abs(jumps) > limit) & (gaps < 3 * np.median(gaps)))
    # Where a column is rough anyway, as just after a change of bath, a spike has to stand out further.
    roughness = np.quantile(_around(np.abs(jumps), 2 * _NEIGHBOURS)[edges], 0.7, axis=1) if len(edges) else 0
    edges = edges[np.abs(jumps[edges]) > _EDGE * roughness]
    innocent, start = explained(times, values), 0
    while start < len(edges):
        edge = edges[start]
        reach = longest if abs(jumps[edge]) > _DROPOUT * limit else _SHORT
        nearby = edges[start : np.searchsorted(edges, edge + reach, "right")]
        # In a quick release the trend itself is unknown, so a lone spike need only turn round.
        turns = is_probe and list(nearby[1:2]) == [edge + 1] and 0.4 < -jumps[edge + 1] / jumps[edge] < 2.5
        if back := int(turns) or _edges_until_back(jumps[nearby]):
            real = innocent[nearby[: back + 1]].all() if is_probe else innocent[edge]
            found[rows[edge + 1 : nearby[back] + 1]] = not real
        elif is_probe and not innocent[edge] and abs(changes[edge]) > 3 * np.abs(_around(changes, 1)[edge, ::2]).max():
            # At either end of the log there is only one edge to see.
            found[rows[: edge + 1]] |= edge < _SHORT
            found[rows[edge + 1 :]] |= edge >= len(changes) - _SHORT
        start += back + 1
    return found


def _around(series: np.ndarray, reach: int) -> np.ndarray:
    return np.lib.stride_tricks.sliding_window_view(np.pad(series, reach, "reflect"), 2 * reach + 1)


def _edges_until_back(jumps: np.ndarray) -> int:
    """How many more edges bring the column back to its trend, or 0 if none do or it left too gently for a fault."""
    heights = np.abs(np.cumsum(jumps))
    highest = np.maximum.accumulate(heights)
    back = np.flatnonzero((heights < 0.4 * highest) & (heights[0] > 0.4 * highest))
    return int(back[0]) if len(back) else 0
