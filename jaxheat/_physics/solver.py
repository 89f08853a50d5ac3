"""Heat flow with compression heating, by Crank–Nicolson in the potential temperature (see `medium`):

    ρCp ∂T/∂t = r^-d ∂/∂r (r^d k ∂T/∂r) + α T dP/dt,        k ∂T/∂r = h (T_out − T) at r = R.

A body with ends has such a term for each axis.
A sample that shrinks keeps its grid. With lengths scaled by s, k acts as k/s² and h as h/s.
"""

import math
from collections.abc import Sequence
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp

from jaxheat._physics import stepping
from jaxheat._physics import wall as walls
from jaxheat._physics.batching import batch_last
from jaxheat._physics.medium import Local, Medium, evaluate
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

    reaches: jax.Array  # per axis, from the centre to the surface
    medium: Medium
    heat_transfer: jax.Array | None  # None for a perfect surface
    conductivity: Any  # per step, or one for all, or at the plan's pressures
    variation: Variation | None  # None if nothing follows the temperature
    positions: jax.Array  # [axis, probe], as shares of the reaches
    lags: jax.Array | None
    initial: jax.Array  # at the centre
    profile: dict[tuple[int, ...], jax.Array]  # the initial θ's terms, by the axes whose (r/R)² they multiply
    outside: Driving
    pressure: Driving
    wall: walls.Wall | None


def _solve(plan: Plan, c: Conditions) -> jax.Array:
    """Every array of `c`, and the result, ends in a batch axis."""
    body, batch = plan.body, max(array.shape[-1] for array in jax.tree.leaves(c))
    pressures = plan.pressure(*c.pressure)
    start = c.medium.at(plan.medium_pressures, pressures[2][:1]).potential(c.initial[None])[0]
    stepper = _stepper(plan, c, pressures, start)
    inputs = jax.tree.map(lambda each: jnp.broadcast_to(each, (len(plan.lengths), each.shape[-1])), stepper[1:3])
    weights = body.probe_weights(c.positions)

    def advance(late: jax.Array, each: Any, states: Any) -> Any:
        middle, _ = stepper.advance(states[0], states[-1], late, *each)
        after = jax.tree.map(lambda now, middle: now + (middle - now) * (1 / late), states[0], middle)
        return (after, states[0])[: len(states)]

    def step(states: Any, each: Any) -> tuple[Any, jax.Array]:
        real, onward = each[0], partial(advance, *each[1:])
        read = body.read(weights, states[0][0] if plan.layer else states[0])
        return jax.lax.cond(real, onward, lambda same: same, states) if body.is_finite else onward(states), read

    state: Any = jnp.zeros((*body.shape, batch))
    squares, nodes = body.squared_coordinates(), jnp.zeros((*body.shape, 1))
    for axes, term in c.profile.items():
        nodes += math.prod((squares[axis] for axis in axes), start=jnp.expand_dims(term, range(len(squares))))
    state += body.from_nodes(nodes) if c.profile else 0.0
    if plan.layer:
        state = (state, jnp.zeros((plan.layer.series.shape[1], batch)))
    # A gradient would otherwise keep many arrays of a large state for every step.
    scanned = jax.checkpoint(step, prevent_cse=False) if body.is_finite else step
    _, rises = jax.lax.scan(
        scanned, (state, state) if c.variation else (state,), (plan.real, plan.implicitness, inputs)
    )
    at_readings = c.medium.at(plan.medium_pressures, pressures[2])
    found = evaluate([each[:, None] for each in at_readings.temperature], plan.readings(rises) + start[None, None])
    return found if plan.lagging is None or c.lags is None else _lagged(plan.lagging, c.lags, found)


def _stepper(plan: Plan, c: Conditions, pressures: Sequence[jax.Array], start: jax.Array) -> stepping.Stepper:
    """`pressures` are at the steps' starts, at their ends and at the readings."""
    body, late, outsides = plan.body, plan.implicitness[:, None], plan.outside(*c.outside)
    reach, pressure = late * plan.lengths[:, None], (1 - late) * pressures[0] + late * pressures[1]

    def in_medium(medium: Medium) -> tuple[Local, jax.Array, jax.Array]:
        """The medium and the outside's θ at the middles, and that θ's rise."""
        first, last = (medium.at(plan.medium_pressures, pressures[end]).potential(outsides[end]) for end in (0, 1))
        return medium.at(plan.medium_pressures, pressure), (1 - late) * first + late * last, last - first

    conductivity, (local, outside, rise) = c.conductivity, in_medium(c.medium)
    if plan.conductivity_pressures is not None:
        conductivity = jnp.exp(look_up(plan.conductivity_pressures, jnp.log(conductivity), pressure))
    h = None if c.heat_transfer is None else c.heat_transfer[None]
    if c.wall and plan.layer:
        compaction = evaluate(local.compaction, start[None]) if body.shrinking[0] else None
        contact = walls.contact(plan.layer, c.wall, c.reaches[0], reach, c.heat_transfer, compaction)
        h = contact.transfer
    conduction = [conductivity / each[None] ** 2 for each in c.reaches]
    transfer = None if h is None else [h * (n / each[None]) for n, each in zip(plan.areas, c.reaches, strict=True)]
    middles = stepping.Middles(reach, local, conduction, transfer, outside, rise)
    if (v := c.variation) is None:
        stepper = stepping.uniform(body, middles, start)
    else:
        slope = stepping.Slope(v.reference, v.gamma[None] + v.change[None] * pressure, v.curvature)
        stepper = stepping.varying(body, middles, start, slope, plan.lead[:, None], v.extremes)
    if c.wall is None:
        return stepper
    # The wall starts at the temperature of the surface that it touches.
    sample_at_first, wall_at_first = (m.at(plan.medium_pressures, pressures[2][:1]) for m in (c.medium, c.wall.medium))
    touched = evaluate(sample_at_first.temperature, sum(c.profile.values(), start)[None])
    local, outside, _ = in_medium(c.wall.medium)
    return walls.walled(stepper, contact, local, wall_at_first.potential(touched)[0], outside)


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
