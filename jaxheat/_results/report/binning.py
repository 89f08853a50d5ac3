"""Long series reduced to what a plot can show, with their spikes kept."""

from typing import NamedTuple

import numpy as np

BINS = 400  # about one for each pixel across a panel


class Binned(NamedTuple):
    """The least, mean and greatest value in each bin. An empty bin has NaN, which leaves a gap in a plot."""

    x: np.ndarray
    low: np.ndarray
    mean: np.ndarray
    high: np.ndarray


def is_long(x: np.ndarray) -> bool:
    return len(x) > 3 * BINS


def binned(x: np.ndarray, y: np.ndarray) -> Binned:
    """`y` in equal bins of the rising `x`. A short series is left as it is."""
    if not is_long(x):
        return Binned(x, y, y, y)
    starts = np.unique(np.searchsorted(x, np.linspace(x[0], x[-1], BINS + 1)[:-1]))
    present = ~np.isnan(y)
    counts = np.add.reduceat(present, starts, dtype=int)
    mean = np.add.reduceat(np.where(present, y, 0.0), starts) / np.where(counts > 0, counts, np.nan)
    middles = np.add.reduceat(x, starts) / np.diff(starts, append=len(x))
    return Binned(middles, np.fmin.reduceat(y, starts), mean, np.fmax.reduceat(y, starts))
