"""A run's readings in a few hundred blocks, so that a plan costs the same however often its logger reads."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from jaxheat._experiment.description.description import Description
from jaxheat._experiment.description.run import Run, Sensor
from jaxheat._heat.steps import graded_nodes
from jaxheat._model.forcing import forcing
from jaxheat._model.likelihood import SOLVER_ERROR, standardised
from jaxheat._model.noise import Noise, timing
from jaxheat._runtime.padding import padded_size

_MOST_ROWS = 256  # a run with more is reduced to blocks
_EVEN_BLOCKS = 128  # of equal length. They are cut further where the forcing bends
_GRADED_ROWS = 512  # about how many rows are used to place those cuts
_GRADING_LEVEL = 8.0  # the `level` of `graded_nodes`
_PADDED_BLOCKS = 512  # so that all variants share one compiled program


class BlockedRun(NamedTuple):
    """A run whose rows are grouped into blocks."""

    run: Run  # with only the last row of each block
    ends: np.ndarray  # the indices of those rows in the whole run
    counts: np.ndarray  # [block, sensor]: the readings that would be fitted


def in_blocks(description: Description, run: Run) -> BlockedRun:
    times, ends = run.times, np.arange(len(run.times))
    if len(times) > _MOST_ROWS:
        first = np.searchsorted(times, run.ignore_before)
        graded = graded_nodes(forcing(description, run), times[:: len(times) // _GRADED_ROWS + 1], _GRADING_LEVEL)
        even = np.linspace(first, len(times) - 1, _EVEN_BLOCKS + 1).astype(int)
        ends = np.unique(np.concatenate([[first - 1], even, np.searchsorted(times, graded)]).clip(0, len(times) - 1))
    counts = block_sums(description.fitted_rows(run), ends)
    return BlockedRun(replace(run, times=times[ends], readings=None, spikes=None), ends, counts)


def block_sums(values: np.ndarray, ends: np.ndarray) -> np.ndarray:
    return np.add.reduceat(values, np.append(0, ends[:-1] + 1), dtype=float)


class ProbeTrace(NamedTuple):
    """One probe in one run, at the ends of the blocks. Within a block, everything counts as linear in time."""

    rows: BlockedRun
    column: int
    curve: np.ndarray  # K
    sensitivity: np.ndarray  # K per unit of ln k, at every pressure together
    jacobian: np.ndarray  # [block, coordinate]

    @property
    def used(self) -> np.ndarray:
        return self.rows.counts[:, self.column] > 0

    def means(self, values: np.ndarray) -> np.ndarray:
        """The mean over each used block, from `values` [block, ...] at the blocks' ends."""
        sizes = np.diff(self.rows.ends, prepend=-1)
        return (values.T - np.diff(values, axis=0, prepend=0).T * (sizes - 1) / (2 * sizes)).T[self.used]

    def whitened(self, sensor: Sensor, model_error: float, until: float = np.inf) -> np.ndarray:
        """Σ^−½ J, where J is the Jacobian of the blocks' means, and Σ their covariance in a fit with that sensor."""
        counts, end_times = self.rows.counts[self.used, self.column], self.rows.run.times[self.used]
        if not len(counts):
            return self.jacobian[:0]
        spacings = (np.diff(self.rows.run.times, prepend=0) / np.diff(self.rows.ends, prepend=-1))[self.used]
        block_timing = timing(end_times - (counts - 1) * spacings, end_times, counts, self.rows.run.duration)
        temperature_range = np.ptp(self.curve)
        size = max(padded_size(len(counts)), _PADDED_BLOCKS)
        noise = Noise(
            sensor.noise.value,
            sensor.correlation.value or None,
            block_timing.padded(size, max(size, len(block_timing.counts))),
        )
        if model_error:
            noise = noise._replace(white=SOLVER_ERROR * temperature_range, model_error=model_error * temperature_range)
        means = np.pad(self.means(self.jacobian), ((0, size - len(counts)), (0, 0)))
        return np.asarray(standardised(noise, means.T)).T[: len(counts)][end_times <= until]
