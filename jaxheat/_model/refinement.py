"""The one search for a resolution: refine in space and in time until a finer solve agrees."""

from collections.abc import Sequence
from typing import NamedTuple, Protocol

import numpy as np

from jaxheat._experiment.description.description import Solver

_MOST_REFINEMENTS = 30  # a backstop: `next_level` stops at the most steps that it can afford
_HALVING_FACTOR = 4 / 3  # from the change that halving the steps makes, to the error of a second-order method


class ErrorEstimate(NamedTuple):
    excess: float  # the error over its tolerance
    error: float
    errors: np.ndarray  # in whatever detail the caller wants back


class ErrorEstimator(Protocol):
    """Solves of one run. A *level* says how fine the time steps are."""

    def estimate_error(self, size: int, level: float, finer_size: int, halve: bool, factor: float) -> ErrorEstimate:
        """The error as `factor` times the change in a solve with `finer_size`, and with halved steps if `halve`."""

    def next_level(self, level: float, excess: float) -> float | None:
        """A finer level, for an error of `excess` times the tolerance. None if it would take too many steps."""


class RefinedResolution(NamedTuple):
    size: int
    level: float
    in_space: ErrorEstimate
    in_time: ErrorEstimate


def refine(trials: ErrorEstimator, solver: Solver, sizes: Sequence[int], level: float) -> RefinedResolution:
    """The coarsest of `sizes`, and the coarsest level from `level` on, whose estimated errors are within tolerance.

    Errors are Richardson's estimates, from a finer solve. A size or a number of steps that `[numerics]` states is kept.
    """

    def choose_size(level: float) -> tuple[int, ErrorEstimate]:
        for size in [solver.size] if solver.size else sizes:
            finer, factor = solver.finer(size)
            if (estimate := trials.estimate_error(size, level, finer, False, factor)).excess <= 1:
                break
        return size, estimate

    def error_in_time(size: int, level: float) -> ErrorEstimate:
        return trials.estimate_error(size, level, size, True, _HALVING_FACTOR)

    # A split step errs differently on each mesh, so no size would pass until the steps are fine.
    size, in_space = (solver.size or sizes[0], None) if solver.splits else choose_size(level)
    first_level = level
    for _ in range(0 if solver.steps else _MOST_REFINEMENTS):
        excess = error_in_time(size, level).excess
        if excess <= 1 or (finer := trials.next_level(level, excess)) is None:
            break
        level = finer
    if in_space is None or level != first_level:  # coarse steps ring, which can hide an error in space or fake one
        size, in_space = choose_size(level)
    if solver.splits and not solver.steps and (excess := error_in_time(size, level).excess) > 1:
        level = trials.next_level(level, excess) or level
    return RefinedResolution(size, level, in_space, error_in_time(size, level))
