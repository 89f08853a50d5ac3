"""Crank–Nicolson for heat flow with compression heating:

    ρCp ∂T/∂t = r^-d ∂/∂r (r^d k ∂T/∂r) + α T dP/dt,        k ∂T/∂r = h (T_out − T) at r = R.

With T = θ exp(α (P − P0) / ρCp), θ obeys the plain heat equation. So compression heating is exact, and
a noisy pressure is never differentiated.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxheat._physics import stencil
from jaxheat._physics.batching import batch_last
from jaxheat._physics.finite_difference import Points
from jaxheat._physics.modal import Modes
from jaxheat._physics.stencil import Stencil
from jaxheat._physics.steps import Steps

Space = Modes | Points


class Sampling(NamedTuple):
    """A drive's values at the moments that the solver needs."""

    starts: Stencil
    ends: Stencil
    readings: Stencil


class Plan(NamedTuple):
    """One run, discretised. Nothing here depends on an unknown."""

    space: Space
    curved_directions: float
    lengths: np.ndarray  # per step
    implicitness: np.ndarray  # per step: 1/2 for Crank–Nicolson, 1 for implicit Euler
    readings: Stencil  # from the steps' ends to the readings
    outside: Sampling
    pressure: Sampling


class Conditions(NamedTuple):
    """What one sample is and undergoes, in SI units."""

    radius: jax.Array
    heat_capacity: jax.Array  # ρCp
    expansion: jax.Array
    heat_transfer: jax.Array | None  # None for a perfect surface
    conductivity: jax.Array  # per step, or one for all
    positions: jax.Array  # r/R per probe
    initial: jax.Array
    outside: jax.Array  # at its knots
    pressure: jax.Array  # at its knots


def make_plan(
    space: Space,
    curved_directions: int,
    steps: Steps,
    breaks: np.ndarray,
    times: np.ndarray,
    drive_knots: tuple[np.ndarray, np.ndarray],
    sizes: tuple[int, int, int],
) -> Plan:
    """The plan for readings at `times`, padded to `sizes`: steps, readings and interpolation taps.

    Padding repeats the last step or reading, and changes nothing before it.
    """
    step_count, reading_count, taps = sizes
    nodes, more_steps = steps.nodes, (0, step_count - len(steps.implicit))
    outside, pressure = (
        Sampling(
            stencil.linear(knots, nodes[:-1], "right").padded(step_count),
            stencil.linear(knots, nodes[1:]).padded(step_count),
            stencil.linear(knots, times).padded(reading_count),
        )
        for knots in drive_knots
    )
    # The first node holds no rise, so it needs no place among the steps' outputs.
    indices, weights = stencil.cubic(nodes, breaks, times)
    readings = Stencil(np.maximum(indices - 1, 0), weights * (indices > 0))
    return Plan(
        space,
        float(curved_directions),
        np.pad(np.diff(nodes), more_steps, mode="edge"),
        np.pad(np.where(steps.implicit, 1.0, 0.5), more_steps, mode="edge"),
        readings.padded(reading_count, taps),
        outside,
        pressure,
    )


def _solve(plan: Plan, c: Conditions) -> jax.Array:
    """Every array of `c`, and the result, ends in a batch axis. A step is an implicit one, extrapolated."""
    space, implicitness = plan.space, plan.implicitness[:, None]
    initial_pressure = plan.pressure.readings(c.pressure)[:1]

    def warming(sample: Stencil) -> jax.Array:
        return jnp.exp((c.expansion / c.heat_capacity)[None] * (sample(c.pressure) - initial_pressure))

    at_starts = plan.outside.starts(c.outside) / warming(plan.pressure.starts)
    at_ends = plan.outside.ends(c.outside) / warming(plan.pressure.ends)
    outside = (1 - implicitness) * at_starts + implicitness * at_ends - c.initial[None]

    reach = implicitness * plan.lengths[:, None]
    fourier = reach * c.conductivity / (c.heat_capacity * c.radius**2)[None]
    # The surface takes in heat Q, with slack · Q = coupling · (outside − surface).
    if c.heat_transfer is None:
        slack, coupling_rate = 0.0, 1 / c.radius
    else:
        slack, coupling_rate = (
            1.0,
            (plan.curved_directions + 1) * c.heat_transfer / (c.heat_capacity * c.radius),
        )
    weights = space.probe_weights(c.positions)

    def step(state: jax.Array, inputs: tuple[Any, ...]) -> tuple[jax.Array, jax.Array]:
        fourier, outside, reach, implicitness = inputs
        ahead = space.implicit_step(state, fourier[None], reach * coupling_rate, slack, outside)
        state = state + (ahead - state) * (1 / implicitness)
        return state, space.read(weights, state)

    batch = max(array.shape[-1] for array in jax.tree.leaves(c))
    _, rises = jax.lax.scan(step, space.rest(batch), (fourier, outside, reach[:, 0], plan.implicitness))
    theta = plan.readings(rises) + c.initial[None, None]
    return theta * warming(plan.pressure.readings)[:, None]


temperatures = batch_last(_solve)
"""`temperatures(plan, conditions)` is T[reading, probe] in kelvin. It takes `jit`, `vmap` and `grad`."""
