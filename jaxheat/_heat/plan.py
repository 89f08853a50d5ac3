"""One run, discretised. Nothing here depends on an unknown."""

from collections.abc import Mapping
from typing import Any, Literal, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxheat._heat import stencil
from jaxheat._heat.conditions import DriveValues
from jaxheat._heat.stencil import Stencil
from jaxheat._heat.steps import Steps

CHUNK_STEPS = 32  # steps are prepared this many at a time, and chunks that are only padding are skipped
_LONGEST_LEAD = 1.0  # further extrapolation from a short step would magnify its errors


class DriveSampler(NamedTuple):
    """Interpolates a drive at fixed moments. Like every array over steps, the moments lie along the last axis."""

    weights: Stencil

    def __call__(self, drive: DriveValues, knots: Any) -> jax.Array:
        return self.weights(drive.values)


class ShiftedDriveSampler(NamedTuple):
    """Interpolates a drive whose logger's clock is ahead by an unknown shift."""

    moments: np.ndarray

    def __call__(self, drive: DriveValues, knots: Any) -> jax.Array:
        assert drive.shift is not None
        by_its_clock = jnp.clip(self.moments[:, None] + drive.shift[None], knots[0], knots[-1])
        return stencil.look_up(knots, drive.values, by_its_clock)


class PlannedSteps(NamedTuple):
    """Time steps, along the last axis of each array. Each drive is sampled at their starts and at their ends."""

    lengths: np.ndarray  # seconds
    implicitness: np.ndarray  # 1/2 for Crank–Nicolson, 1 for implicit Euler
    lead: np.ndarray  # the middle's distance from the start, in lengths of the step before
    drives: dict[str, tuple[DriveSampler | ShiftedDriveSampler, ...]]
    conductivity: Stencil | None = None  # from the entries of ln k, if those lie in time


class LagGrid(NamedTuple):
    """The moments at which a lagging probe is integrated: the readings and the steps' ends, so that both refine it."""

    gaps: np.ndarray  # seconds since the moment before
    rows: np.ndarray  # of the readings, among those moments


class Plan(NamedTuple):
    """The space, the time steps and the interpolation weights of one run."""

    space: Any  # a `Space`
    steps: PlannedSteps  # all of them
    nodes: np.ndarray  # how many of the steps' starts are not padding
    readings: Stencil  # from the steps' starts to the readings
    reading_pressures: DriveSampler | ShiftedDriveSampler
    knots: dict[str, np.ndarray | None]  # of the drives whose clocks are uncertain
    lagging: LagGrid | None
    medium_pressures: np.ndarray | None = None  # of a tabulated medium
    conductivity_pressures: np.ndarray | None = None  # of k, if its entries lie in pressure


class DriveKnots(NamedTuple):
    """A drive's times. If its clock is uncertain, they are that clock's, and go on rising through any padding."""

    times: np.ndarray
    shifted: bool


class PlanSizes(NamedTuple):
    """What a plan is padded to. Plans of one size share compiled code."""

    modes: int  # of the axis that has most
    steps: int  # with at least one to spare, and rounded up to whole chunks
    readings: int
    moments: int  # at which the probes are followed
    taps: int  # of the interpolation between steps


def observed_moments(steps: Steps, times: np.ndarray, lagging: bool) -> np.ndarray:
    """When the solution is read: at the readings, and for a lagging probe also at the steps' ends."""
    if not lagging:
        return times
    # A probe sees the end of a jump only if it has a moment just after it.
    return np.union1d(times, np.append(steps.nodes, np.nextafter(steps.jumps, np.inf)))


def make_plan(
    space: Any,
    steps: Steps,
    breaks: np.ndarray,
    times: np.ndarray,
    drives: Mapping[str, DriveKnots],
    lagging: bool,
    sizes: PlanSizes,
) -> Plan:
    """The plan for readings at `times`. Padding repeats the last step or reading, and changes nothing before it."""
    _, step_count, reading_count, moment_count, taps = sizes
    moment_count = moment_count if lagging else reading_count
    nodes = steps.nodes
    moments = observed_moments(steps, times, lagging)
    step_count += -step_count % CHUNK_STEPS

    def sampling(
        knots: DriveKnots, at: np.ndarray, count: int, side: Literal["left", "right"]
    ) -> DriveSampler | ShiftedDriveSampler:
        if knots.shifted:
            return ShiftedDriveSampler(_padded(at, count))
        return DriveSampler(stencil.linear(knots.times, at, side).padded(count))

    sampled: dict[str, tuple[DriveSampler | ShiftedDriveSampler, ...]] = {
        key: (sampling(knots, nodes[:-1], step_count, "right"), sampling(knots, nodes[1:], step_count, "left"))
        for key, knots in drives.items()
    }
    lengths = np.diff(nodes)
    lead = np.where(steps.implicit, 0.0, np.minimum(lengths / np.roll(lengths, 1) / 2, _LONGEST_LEAD))
    lag_grid = LagGrid(
        _padded(np.diff(moments, prepend=0.0), moment_count),
        _padded(np.searchsorted(moments, times).astype(np.int32), reading_count),
    )
    implicitness = _padded(np.where(steps.implicit, 1.0, 0.5), step_count)
    lead = np.pad(lead, (0, step_count - len(lead)))
    return Plan(
        space,
        PlannedSteps(_padded(lengths, step_count), implicitness, lead, sampled),
        np.array(len(nodes)),
        stencil.cubic(nodes, breaks, moments).padded(moment_count, taps),
        sampling(drives["pressure"], moments, moment_count, "left"),
        {key: knots.times if knots.shifted else None for key, knots in drives.items()},
        lag_grid if lagging else None,
    )


def _padded(array: np.ndarray, size: int) -> np.ndarray:
    return np.pad(array, (0, size - len(array)), mode="edge")
