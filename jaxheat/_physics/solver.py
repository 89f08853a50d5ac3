"""Heat flow with compression heating, by Crank–Nicolson in the potential temperature (see `medium`):

    ρCp ∂T/∂t = r^-d ∂/∂r (r^d k ∂T/∂r) + α T dP/dt,        k ∂T/∂r = h (T_out − T) at r = R.

A sample that shrinks keeps its grid. With lengths scaled by s, k acts as k/s² and h as h/s.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp

from jaxheat._physics import stepping
from jaxheat._physics.batching import batch_last
from jaxheat._physics.medium import Medium, evaluate
from jaxheat._physics.plan import Lagging, Plan
from jaxheat._physics.stencil import look_up


class Driving(NamedTuple):
    values: jax.Array  # at its knots
    shift: jax.Array | None


class Variation(NamedTuple):
    """How k follows the temperature, with γ = gamma + change · P; and the extremes of θ."""

    reference: jax.Array
    gamma: jax.Array
    change: jax.Array
    curvature: jax.Array
    extremes: jax.Array


class Conditions(NamedTuple):
    """What one sample is and undergoes, in SI units. Pressures are above atmospheric."""

    radius: jax.Array
    medium: Medium
    transfer: jax.Array | None  # h times the area per volume; None for a perfect surface
    conductivity: Any  # per step, or one for all, or at the plan's pressures
    variation: Variation | None  # None if nothing follows the temperature
    positions: jax.Array  # r/R per probe
    lags: jax.Array | None
    initial: jax.Array  # at the centre
    profile: jax.Array | None  # the initial θ's coefficients of (r/R)², (r/R)⁴ and so on
    outside: Driving
    pressure: Driving


def _solve(plan: Plan, c: Conditions) -> jax.Array:
    """Every array of `c`, and the result, ends in a batch axis."""
    space, late = plan.space, plan.implicitness[:, None]
    pressures, outsides = plan.pressure(*c.pressure), plan.outside(*c.outside)
    at_starts, at_ends, at_readings = (c.medium.at(plan.medium_pressures, each) for each in pressures)
    start = c.medium.at(plan.medium_pressures, pressures[2][:1]).potential(c.initial[None])[0]

    pressure, conductivity = (1 - late) * pressures[0] + late * pressures[1], c.conductivity
    if plan.conductivity_pressures is not None:
        conductivity = jnp.exp(look_up(plan.conductivity_pressures, jnp.log(conductivity), pressure))
    middles = stepping.Middles(
        late * plan.lengths[:, None],
        c.medium.at(plan.medium_pressures, pressure),
        conductivity / c.radius[None] ** 2,
        None if c.transfer is None else c.transfer[None],
        (1 - late) * at_starts.potential(outsides[0]) + late * at_ends.potential(outsides[1]),
    )
    if (v := c.variation) is None:
        advance, inputs = stepping.uniform(space, middles, start)
    else:
        slope = stepping.Slope(v.reference, v.gamma[None] + v.change[None] * pressure, v.curvature)
        advance, inputs = stepping.varying(space, middles, start, slope, plan.lead[:, None], v.extremes)
    inputs = jax.tree.map(lambda each: jnp.broadcast_to(each, (len(late), each.shape[-1])), inputs)
    weights = space.probe_weights(c.positions)

    def step(states: Any, each: Any) -> tuple[Any, jax.Array]:
        state = states[0]
        after = state + (advance(state, states[-1], each[0]) - state) * (1 / each[1])
        return (after, state)[: len(states)], space.read(weights, state)

    state = space.rest(max(array.shape[-1] for array in jax.tree.leaves(c)))
    if c.profile is not None:
        state += space.from_nodes(evaluate([0.0, *c.profile[:, None]], space.squared_radii[:, None]))
    _, rises = jax.lax.scan(step, (state,) if v is None else (state, state), (inputs, plan.implicitness))
    found = evaluate([each[:, None] for each in at_readings.temperature], plan.readings(rises) + start[None, None])
    return found if plan.lagging is None or c.lags is None else _lagged(plan.lagging, c.lags, found)


def _lagged(lagging: Lagging, lags: jax.Array, temperatures: jax.Array) -> jax.Array:
    """What first-order probes read, exactly, of temperatures that are linear between their moments."""

    def follow(behind: jax.Array, inputs: Any) -> tuple[jax.Array, jax.Array]:
        gap, rise = inputs
        ratio = (gap + 1e-12) / (lags + 1e-30)
        lost = jnp.expm1(-ratio)
        behind = behind * (1 + lost) - rise * lost / ratio
        return behind, behind

    rises = jnp.diff(temperatures, axis=0, prepend=temperatures[:1])
    _, behind = jax.lax.scan(follow, jnp.zeros_like(temperatures[0] + lags), (lagging.gaps, rises))
    return (temperatures - behind)[lagging.rows]


temperatures = batch_last(_solve)
"""`temperatures(plan, conditions)` is T[reading, probe] in kelvin. It takes `jit`, `vmap` and `grad`."""


def temperatures_of_runs(runs: Sequence[tuple[Plan, Conditions]]) -> list[jax.Array]:
    """Runs of the same shapes go through one loop, so that the solver is compiled once for them all."""
    groups: dict[Any, list[int]] = {}
    for number, run in enumerate(runs):
        leaves, structure = jax.tree.flatten(run)
        groups.setdefault((structure, *map(jnp.shape, leaves)), []).append(number)
    solved = {}
    for numbers in groups.values():
        if len(numbers) == 1:
            solved[numbers[0]] = temperatures(*runs[numbers[0]])
        else:
            stacked = jax.tree.map(lambda *each: jnp.stack(each), *(runs[number] for number in numbers))
            solved |= dict(zip(numbers, jax.lax.map(lambda run: temperatures(*run), stacked), strict=True))
    return [solved[number] for number in range(len(runs))]
