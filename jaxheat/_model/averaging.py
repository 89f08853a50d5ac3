"""Long logs as means over blocks of rows.

The solver sees only each block's first, middle and last rows. The parabola through those gives the block's mean, and
blocks are short wherever the drives bend.
"""

from dataclasses import replace

import numpy as np

from jaxheat._experiment.description import Blocks, Description, Run, Sensor
from jaxheat._model.discretise import forcing
from jaxheat._physics.stencil import Stencil, lagrange
from jaxheat._physics.steps import graded_nodes

MOST_ROWS = 10_000
_EVEN_BLOCKS, _LEVEL, _MOST_PAUSES = 512, 32.0, 2000
_FEWEST_READINGS = 20
_EXCESS_MEDIAN, _EXCESS_SCALE = 0.01, 4.0  # K; in quadrature with the fast noise, about the usual wide prior
_SLOW_SCALE = 1.0  # of ln τ; with the usual 2.5, a slow part that is not there would hide as an offset


def averaged(description: Description) -> Description:
    """The description that a fit works on. It is the same one unless some run is long."""
    if all(len(run.times) <= MOST_ROWS for run in description.runs):
        return description
    runs = tuple(_in_blocks(description, run) for run in description.runs)
    sensors = []
    for column, sensor in enumerate(description.sensors):
        # Means cannot tell a level from a correlation time, so the rows' own scatter gives the fast part.
        if sensor.noise.unknown and sensor.correlation.unknown:
            sensor = _with_fast_part(sensor, _fast_noise(description, column))
        sensors.append(sensor)
    return replace(description, runs=runs, sensors=tuple(sensors))


def to_every_row(thinned: Run, times: np.ndarray) -> Stencil:
    """From the rows that the solver sees to all of a log's."""
    ends = thinned.block_ends
    assert ends is not None
    block = np.searchsorted(thinned.times[ends], times)
    rows = np.stack([ends[(block - 1).clip(0)], ends[block] - (block > 0), ends[block]])
    usable = np.ones(rows.shape, bool)
    usable[:2] = rows[0] != rows[1]  # a block of one row has no middle, and its row is its last node
    return Stencil(rows, lagrange(thinned.times[rows], usable, times))


def _in_blocks(description: Description, run: Run) -> Run:
    assert run.readings is not None
    edges = _edges(description, run)
    kept = np.union1d(edges, (edges[:-1] + edges[1:]) // 2)
    ends, fitted = np.searchsorted(kept, edges), description.fitted_rows(run)
    spikes = None if run.spikes is None else run.spikes[kept]
    thinned = replace(run, times=run.times[kept], readings=run.readings[kept], spikes=spikes, block_ends=ends)
    indices, weights = to_every_row(thinned, run.times)
    blocks = {}
    for column in run.positions:
        rows = np.flatnonzero(fitted[:, column])
        firsts = np.flatnonzero(np.diff(indices[2, rows], prepend=-1))
        counts = np.diff(firsts, append=len(rows))
        means, *mean_weights = (
            np.add.reduceat(each[rows], firsts) / counts for each in (run.readings[:, column], *weights)
        )
        first, last = (run.times[rows[each]] for each in (firsts, firsts + counts - 1))
        blocks[column] = Blocks(indices[:, rows[firsts]], np.array(mean_weights), means, counts, first, last)
    return replace(thinned, blocks=blocks)


def _edges(description: Description, run: Run) -> np.ndarray:
    """The last row of each block. The first row is a block of its own."""
    times = run.times
    if len(times) <= MOST_ROWS:
        return np.arange(len(times))
    even = np.linspace(np.searchsorted(times, run.ignore_before), len(times) - 1, _EVEN_BLOCKS + 1).astype(int)
    graded = np.searchsorted(times, graded_nodes(forcing(description, run), times[:: len(times) // 4096], _LEVEL))
    gaps = np.diff(times)
    pauses = np.argsort(-gaps)[: min(int((gaps > 8 * np.median(gaps)).sum()), _MOST_PAUSES)]
    # No parabola may reach across a corner of the pressure, a jump, or a pause in the log.
    sharp = np.append(pauses, np.searchsorted(times, np.append(0, run.pressure.knots[0]), "right") - 1)
    return np.unique(np.concatenate([even, graded, sharp, sharp + 1]).clip(0, len(times) - 1))


def _fast_noise(description: Description, column: int) -> float:
    """From second differences, where a long log has next to no signal. All runs share it, so the quietest sets it."""
    logs = [
        run.readings[description.fitted_rows(run)[:, column], column]
        for run in description.runs
        if run.readings is not None
    ]
    if max(map(len, logs)) <= MOST_ROWS // 2:
        return 0.0
    bends = [np.abs(np.diff(each, 2)) for each in logs if len(each) >= _FEWEST_READINGS]
    # The few largest are the signal's corners.
    return float(min(np.sqrt(np.mean(np.minimum(each, np.quantile(each, 0.999)) ** 2) / 6) for each in bends))


def _with_fast_part(sensor: Sensor, fast: float) -> Sensor:
    if not fast:
        return sensor
    noise = replace(
        sensor.noise, value=fast + _EXCESS_MEDIAN, loc=np.log(_EXCESS_MEDIAN), scale=_EXCESS_SCALE, least=fast
    )
    return replace(sensor, noise=noise, correlation=replace(sensor.correlation, scale=_SLOW_SCALE))
