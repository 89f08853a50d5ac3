"""Long logs as means over blocks of rows.

The solver sees only each block's first, middle and last rows. The parabola through those gives the block's mean, and
blocks are short wherever the drives bend.
"""

from dataclasses import replace

import numpy as np

from jaxheat._experiment.description import long_logs
from jaxheat._experiment.description.description import Description
from jaxheat._experiment.description.run import BlockMeans, Run
from jaxheat._heat.stencil import Stencil, lagrange
from jaxheat._heat.steps import graded_nodes
from jaxheat._model.forcing import forcing

_EVEN_BLOCKS = 512  # before they are cut further at bends and pauses
_LEVEL = 32.0  # of `graded_nodes`, whose nodes cut the blocks where the drives bend
_MOST_PAUSES = 2000  # that cut a block, so that an irregular logger cannot undo the averaging


def averaged(description: Description) -> Description:
    """The description that a fit works on. It is the same one unless some run is long."""
    if not long_logs.has_long_log(description):
        return description
    runs = tuple(_in_blocks(description, run) for run in description.runs)
    return replace(long_logs.with_long_log_priors(description), runs=runs)


def to_every_row(thinned: Run, times: np.ndarray) -> Stencil:
    """Lagrange interpolation from each block's first, middle and last rows to all of a log's `times`."""
    ends = thinned.block_ends
    assert ends is not None
    block = np.searchsorted(thinned.times[ends], times)
    rows = np.stack([ends[(block - 1).clip(0)], ends[block] - (block > 0), ends[block]])
    usable = np.ones(rows.shape, bool)
    usable[:2] = rows[0] != rows[1]  # a block of one row has no middle, and its row is its last node
    return Stencil(rows, lagrange(thinned.times[rows], usable, times))


def _in_blocks(description: Description, run: Run) -> Run:
    """The run with only the rows that the solver sees, and with each probe's block means."""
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
            np.add.reduceat(series[rows], firsts) / counts for series in (run.readings[:, column], *weights)
        )
        first, last = run.times[rows[firsts]], run.times[rows[firsts + counts - 1]]
        blocks[column] = BlockMeans(indices[:, rows[firsts]], np.array(mean_weights), means, counts, first, last)
    return replace(thinned, blocks=blocks)


def _edges(description: Description, run: Run) -> np.ndarray:
    """The last row of each block. The first row is a block of its own."""
    times = run.times
    if len(times) <= long_logs.MOST_ROWS:
        return np.arange(len(times))
    even = np.linspace(np.searchsorted(times, run.ignore_before), len(times) - 1, _EVEN_BLOCKS + 1).astype(int)
    elapsed = times - (run.start.value if run.start else 0.0)
    nodes = graded_nodes(forcing(description, run), run.elapsed[:: len(times) // 4096], _LEVEL)
    graded = np.searchsorted(elapsed, nodes)
    gaps = np.diff(times)
    pauses = np.argsort(-gaps)[: min(int((gaps > 8 * np.median(gaps)).sum()), _MOST_PAUSES)]
    # No parabola may reach across a corner of the pressure, a jump, or a pause in the log.
    sharp = np.append(pauses, np.searchsorted(elapsed, np.append(0, run.pressure.knots[0]), "right") - 1)
    return np.unique(np.concatenate([even, graded, sharp, sharp + 1]).clip(0, len(times) - 1))
