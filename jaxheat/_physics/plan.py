"""One run, discretised. Nothing here depends on an unknown."""

from collections.abc import Sequence
from typing import Any, Literal, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxheat._physics import stencil
from jaxheat._physics.body import Body
from jaxheat._physics.layer import Layer
from jaxheat._physics.stencil import Stencil
from jaxheat._physics.steps import Steps

_LONGEST_LEAD = 1.0  # further extrapolation from a short step would magnify its errors


class Sampling(NamedTuple):
    """A drive's values at the moments that the solver needs."""

    starts: Stencil
    ends: Stencil
    readings: Stencil

    def __call__(self, values: jax.Array, shift: Any) -> tuple[jax.Array, ...]:
        return tuple(each(values) for each in self)


class ShiftedSampling(NamedTuple):
    """Likewise, for a logger whose clock is ahead by an unknown shift."""

    knots: np.ndarray
    moments: tuple[np.ndarray, ...]

    def __call__(self, values: jax.Array, shift: Any) -> tuple[jax.Array, ...]:
        by_its_clock = [jnp.clip(each[:, None] + shift[None], self.knots[0], self.knots[-1]) for each in self.moments]
        return tuple(stencil.look_up(self.knots, values, each) for each in by_its_clock)


class Lagging(NamedTuple):
    """A slow probe is followed over the steps' ends as well as the readings, so refining the steps refines it."""

    gaps: np.ndarray
    rows: np.ndarray  # of the readings, among those moments


class Plan(NamedTuple):
    body: Body
    areas: np.ndarray  # per axis: the area across it per volume, times its reach
    layer: Layer | None  # of a wall
    lengths: np.ndarray  # per step
    implicitness: np.ndarray  # per step: 1/2 for Crank–Nicolson, 1 for implicit Euler
    lead: np.ndarray  # per step: its middle's distance from its start, in lengths of the step before
    real: np.ndarray  # per step: false for padding
    readings: Stencil  # from the steps' starts to the readings
    outside: Sampling | ShiftedSampling
    pressure: Sampling | ShiftedSampling
    lagging: Lagging | None
    medium_pressures: np.ndarray | None = None  # of a tabulated medium
    conductivity_pressures: np.ndarray | None = None  # of k, unless it is given per step


class Space(NamedTuple):
    """The first three parts of a `Plan`."""

    body: Body
    areas: np.ndarray
    layer: Layer | None


class Knots(NamedTuple):
    """A drive's times. If its clock is uncertain, they are that clock's, and go on rising through any padding."""

    times: np.ndarray
    shifted: bool


class Sizes(NamedTuple):
    """What a plan is padded to. Plans of one size share compiled code."""

    modes: int  # of the axis that has most
    steps: int  # with at least one to spare
    readings: int
    moments: int  # at which the probes are followed
    taps: int  # of the interpolation between steps


def observed_moments(steps: Steps, times: np.ndarray, lagging: bool) -> np.ndarray:
    if not lagging:
        return times
    # A probe sees the end of a jump only if it has a moment just after it.
    return np.union1d(times, np.append(steps.nodes, np.nextafter(steps.jumps, np.inf)))


def make_plan(
    space: Space,
    steps: Steps,
    breaks: np.ndarray,
    times: np.ndarray,
    drives: Sequence[Knots],
    lagging: bool,
    sizes: Sizes,
) -> Plan:
    """The plan for readings at `times`. Padding repeats the last step or reading, and changes nothing before it."""
    _, step_count, reading_count, moment_count, taps = sizes
    moment_count = moment_count if lagging else reading_count
    nodes, moments = steps.nodes, observed_moments(steps, times, lagging)
    needed: list[tuple[np.ndarray, int, Literal["left", "right"]]]
    needed = [(nodes[:-1], step_count, "right"), (nodes[1:], step_count, "left"), (moments, moment_count, "left")]
    outside, pressure = (
        ShiftedSampling(knots.times, tuple(_padded(each, count) for each, count, _ in needed))
        if knots.shifted
        else Sampling(*(stencil.linear(knots.times, each, side).padded(count) for each, count, side in needed))
        for knots in drives
    )
    lengths = np.diff(nodes)
    lead = np.where(steps.implicit, 0.0, np.minimum(lengths / np.roll(lengths, 1) / 2, _LONGEST_LEAD))
    lags = Lagging(
        _padded(np.diff(moments, prepend=0.0), moment_count),
        _padded(np.searchsorted(moments, times).astype(np.int32), reading_count),
    )
    return Plan(
        *space,
        _padded(lengths, step_count),
        _padded(np.where(steps.implicit, 1.0, 0.5), step_count),
        np.pad(lead, (0, step_count - len(lead))),
        np.arange(step_count) < len(lengths),
        stencil.cubic(nodes, breaks, moments).padded(moment_count, taps),
        outside,
        pressure,
        lags if lagging else None,
    )


def _padded(array: np.ndarray, size: int) -> np.ndarray:
    return np.pad(array, (0, size - len(array)), mode="edge")
