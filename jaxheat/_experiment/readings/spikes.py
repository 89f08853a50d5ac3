"""Readings that jump away from their neighbours and back, in a way that nothing in the run explains."""

from collections.abc import Callable
from itertools import product
from typing import NamedTuple

import numpy as np

from jaxheat._experiment.description.drive import Drive
from jaxheat._experiment.description.run import Run
from jaxheat._experiment.readings.denoise import resolution, robust_sd
from jaxheat._runtime.quantity import Quantity

_FEWEST_ROWS = 20  # a shorter column is not searched
_NEIGHBOURS = 4  # rows on either side, which give the local trend
_EDGE_SDS = 5.0  # a jump of this many times the scatter of the changes between rows is an edge
_SPIKE_ROWS = 3  # the longest spike
_DROPOUT_SHARE = 0.1  # of the rows: the longest dropout
_DROPOUT_FACTOR = 4.0  # a dropout needs an edge this much higher than a spike does
_LEAST_OF_SPAN = 0.015  # real logs are full of smaller glitches, which the noise model can bear
_LEAST_KELVIN, _LEAST_PASCALS = 0.1, 5e6  # the smallest edge in a temperature, and in a pressure
_WEAKEST_HEATING, _STRONGEST_HEATING = 4e-9, 1.2e-7  # K/Pa: of cold water, and of fats
_FASTEST_DIFFUSION = 2e-6  # m²/s, above that of ice
_SWITCH_SHARE = 0.1  # of a flux's peak: a larger change is a switch
_RESIDUAL_SHARE = 0.05  # of its height: a real pulse leaves the probe at least this far off the trend
_SPARSE_SECONDS = 20.0  # between rows; a thin sample may have lost a pulse's heat by then


class _Causes(NamedTuple):
    """For each change between two rows of a column, whether something in the run explains it."""

    certain: np.ndarray  # it is surely real, so it neither starts nor ends a dropout
    possible: np.ndarray  # it may be real
    heated: bool = False  # the run has a flux, so a rise that leaves heat behind is a pulse, whenever it comes


Explain = Callable[[np.ndarray, np.ndarray], _Causes]  # of a column's times and values


def delay(*corrections: Quantity | None) -> float:
    """The most seconds by which these lags and clock offsets may separate one event's jumps in two columns."""
    return sum(3 * _time_scale(correction) for correction in corrections if correction)


def _time_scale(correction: Quantity) -> float:
    """A generous value of a lag, or the sd of a clock offset."""
    if not correction.name.endswith("lag"):
        return correction.scale
    return correction.value + correction.sd + (2 * correction.value if correction.unknown else 0.0)


def in_probe(run: Run, readings: np.ndarray, depth: float, lag: Quantity | None) -> np.ndarray:
    """A mask of the spikes in a probe's column.

    A probe follows the pressure at once. It follows a face only if heat can reach its `depth` between two rows.
    """
    leeway = delay(lag, run.start)

    def explain(times: np.ndarray, values: np.ndarray) -> _Causes:
        reached = depth**2 < 16 * _FASTEST_DIFFUSION * np.diff(times)
        certain = _explained_by_pressure(run.pressure, lag, times, values)
        for flux in run.fluxes.values():  # a switch moves the probe for a few rows
            travelled = Drive(flux.knots[0], np.cumsum(np.abs(np.diff(flux.knots[1], prepend=0.0))))
            moved = travelled.at(times[1:] + leeway) - travelled.before(times[:-1] - leeway) * (times[:-1] > leeway)
            switched = moved > _SWITCH_SHARE * np.abs(flux.values).max()
            certain |= reached & _with_following_rows(switched)
        pulled = np.zeros_like(reached)
        for outside, moments in product(run.outsides.values(), (times[:-1], times[1:])):
            pulled |= _within(np.diff(values), 1.2 * (outside.at(moments) - values[:-1]))
        return _Causes(certain, certain | (reached & pulled), heated=bool(run.fluxes))

    since_start = run.times - (run.start.value if run.start else 0.0)
    return _spikes(since_start, readings, explain, _LEAST_KELVIN, may_change_freely=False)


def in_outside(times: np.ndarray, readings: np.ndarray, lag: Quantity | None, pressure: Drive) -> np.ndarray:
    """A mask of the spikes in a logged outside temperature."""

    def explain(times: np.ndarray, values: np.ndarray) -> _Causes:
        compressed = _explained_by_pressure(pressure, lag, times, values)
        # The fluid loses its heat of compression quickly, so the changes just after that are real too.
        return _Causes(compressed, _with_following_rows(compressed & (np.abs(np.diff(values)) > 1)))

    return _spikes(times, readings, explain, _LEAST_KELVIN, may_change_freely=True)


def in_pressure(
    times: np.ndarray, readings: np.ndarray, leeway: float, probe_times: np.ndarray, probes: np.ndarray
) -> np.ndarray:
    """A mask of the spikes in a logged pressure. A real change of pressure moves a probe, and a spike does not."""

    def explain(times: np.ndarray, values: np.ndarray) -> _Causes:
        changes, real = np.diff(values), (np.diff(times) > _SPARSE_SECONDS) | (probes.size == 0)
        for probe in probes.T:
            if (rows := ~np.isnan(probe)).any():
                real |= np.ptp(probe[rows]) == 0  # a placeholder, in a log that only drives a simulation
                for window in (0.0, leeway + 2 * np.median(np.diff(probe_times))):
                    after = np.interp(times[1:] + window, probe_times[rows], probe[rows])
                    before = np.interp(times[:-1] - window, probe_times[rows], probe[rows])
                    moved = after - before
                    real |= _within(_WEAKEST_HEATING * changes, moved) & (
                        window > 0 or _within(moved, _STRONGEST_HEATING * changes)
                    )
        return _Causes(real, real)

    return _spikes(times, readings, explain, _LEAST_PASCALS, may_change_freely=False)


def _explained_by_pressure(pressure: Drive, lag: Quantity | None, times: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Which changes between rows of a temperature could be compression heating or cooling."""
    leeway = delay(lag, *((pressure.logged.lag, pressure.logged.shift) if pressure.logged else ()))
    if pressure.logged and pressure.logged.shift:  # another logger's rows fall between these
        leeway += np.median(np.diff(pressure.logged.times))
    knots, steps, changes = pressure.knots[0], np.diff(pressure.knots[1]), np.diff(values)
    explained = np.zeros(len(changes), bool)
    for sign in (1, -1):
        travelled = Drive(knots, np.append(0, np.cumsum((sign * steps).clip(0))))
        moved = travelled.before(times[1:] + leeway) - travelled.before(times[:-1] - leeway)
        explained |= _within(sign * changes, _STRONGEST_HEATING * moved)
    return explained


def _with_following_rows(mask: np.ndarray) -> np.ndarray:
    """The mask, extended to the `_SPIKE_ROWS` rows after each of its own."""
    return np.convolve(mask, np.ones(_SPIKE_ROWS + 1))[: len(mask)] > 0


def _within(changes: np.ndarray, limits: np.ndarray) -> np.ndarray:
    """Where a change has the sign of its limit, and is no larger."""
    return (changes * limits > 0) & (np.abs(changes) <= np.abs(limits))


def _spikes(
    times: np.ndarray, readings: np.ndarray, explain: Explain, least: float, may_change_freely: bool
) -> np.ndarray:
    """A mask of the rows between an edge that leaves the trend and one that returns, unless both are explained.

    `least` is the smallest edge. A bath `may_change_freely`, so only a short spike or a stuck value is a fault in it.
    """
    spikes, rows = np.zeros(len(times), bool), np.flatnonzero(~np.isnan(readings))
    if len(rows) < _FEWEST_ROWS:
        return spikes
    times, values = times[rows], readings[rows]
    gaps, changes, causes = np.diff(times), np.diff(values), explain(times, values)
    # A corner is no jump, so the median trend around each change is subtracted from it.
    jumps = changes - np.median(_windows(changes / gaps, _NEIGHBOURS), axis=1) * gaps
    span = np.subtract(*np.quantile(values, [0.98, 0.02]))
    limit = max(_EDGE_SDS * robust_sd(jumps), least, _LEAST_OF_SPAN * span, 2.5 * min(resolution(values), 5 * least))
    edges = np.flatnonzero((np.abs(jumps) > limit) & (gaps < 3 * np.median(gaps)))
    if not len(edges):
        return spikes
    # Where a column is rough anyway, as just after a change of bath, a spike has to stand out further.
    roughness = np.quantile(_windows(np.abs(jumps) * ~causes.certain, 2 * _NEIGHBOURS)[edges], 0.7, axis=1)
    edges, last_marked = edges[np.abs(jumps[edges]) > _EDGE_SDS * roughness], -1
    for start, edge in enumerate(edges):
        if edge <= last_marked:
            continue
        nearby = edges[start : np.searchsorted(edges, edge + _SPIKE_ROWS, "right")]
        last = _closing_edge(jumps, nearby)
        # In a quick release the trend itself is unknown, so a lone spike need only turn round.
        if not may_change_freely and list(nearby[1:2]) == [edge + 1] and 0.4 < -jumps[edge + 1] / jumps[edge] < 2.5:
            last = edge + 1
        if last is None and not causes.certain[edge] and abs(jumps[edge]) > _DROPOUT_FACTOR * limit:
            nearby = edges[start : np.searchsorted(edges, edge + _DROPOUT_SHARE * len(times), "right")]
            last = _closing_edge(jumps, nearby[~causes.certain[nearby]])
            stuck = last is not None and np.ptp(values[edge + 1 : last + 1]) == 0 and np.median(np.abs(changes)) > 0
            last = last if stuck or not may_change_freely else None
        if last is not None:
            pulse = causes.heated and _leaves_heat(jumps[edge : last + 1], limit)
            if not (pulse or causes.possible[[edge, last]].all()):
                spikes[rows[edge + 1 : last + 1]], last_marked = True, last
        elif not (may_change_freely or causes.possible[edge]) and _is_lone(changes, edge, limit):
            # At either end of the log there is only one edge to see.
            spikes[rows[: edge + 1]] |= edge < _SPIKE_ROWS
            spikes[rows[edge + 1 :]] |= edge >= len(changes) - _SPIKE_ROWS
    return spikes


def _leaves_heat(jumps: np.ndarray, limit: float) -> bool:
    """Whether the probe stays off the trend on the same side, as after a pulse. A faulty reading comes back to it."""
    heights = np.cumsum(jumps) * np.sign(jumps[0])
    return bool(heights[-1] > max(limit, _RESIDUAL_SHARE * heights.max()))


def _windows(series: np.ndarray, half_width: int) -> np.ndarray:
    return np.lib.stride_tricks.sliding_window_view(np.pad(series, half_width, "reflect"), 2 * half_width + 1)


def _is_lone(changes: np.ndarray, edge: int, limit: float) -> bool:
    """Whether the change at `edge` is above `limit`, and far larger than those beside it."""
    beside = [abs(changes[i]) for i in (edge - 1, edge + 1) if 0 <= i < len(changes)]
    return bool(abs(changes[edge]) > max(3 * max(beside), limit))


def _closing_edge(jumps: np.ndarray, edges: np.ndarray) -> int | None:
    """The edge that brings the column back to its trend, unless none does or it left too gently for a fault."""
    heights = np.abs(np.cumsum(jumps[edges]))
    highest = np.maximum.accumulate(heights)
    back = edges[(heights < 0.4 * highest) & (heights[0] > 0.4 * highest)]
    return int(back[0]) if len(back) else None
