"""Heat flow with compression heating, by Crank–Nicolson in the potential temperature (see `medium`):

    ρCp ∂T/∂t = r^-d ∂/∂r (r^d k ∂T/∂r) + α T dP/dt,        k ∂T/∂r = h (T_out − T) at r = R.

A body with ends has such a term for each axis.
A sample that shrinks keeps its grid. With lengths scaled by s, k acts as k/s² and h as h/s.
"""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp

from jaxheat._core.arrays import PyTree
from jaxheat._physics import stepping
from jaxheat._physics import wall as walls
from jaxheat._physics.batching import batch_last
from jaxheat._physics.medium import Local, Medium, evaluate
from jaxheat._physics.plan import STRETCH, Driving, Lagging, Plan
from jaxheat._physics.stencil import look_up
from jaxheat._physics.surface import BoundaryCondition
from jaxheat._physics.variation import Variation


class _Start(NamedTuple):
    """The initial θ, from which states rise."""

    sample: jax.Array
    wall: Any


class Conditions(NamedTuple):
    """What one sample is and undergoes, in SI units. Pressures are above atmospheric."""

    half_widths: jax.Array  # per axis, from the centre to the surface
    medium: Medium
    surface: BoundaryCondition
    conductivity: Any  # one for all, or at the plan's entries, or else per step
    variation: Variation | None  # None if nothing follows the temperature
    positions: jax.Array  # [axis, probe], as shares of the half-widths
    lags: jax.Array | None
    initial: jax.Array  # at the centre
    profile: dict[tuple[int, ...], jax.Array]  # the initial θ's terms, by the axes whose (r/R)² they multiply
    outside: Driving
    pressure: Driving
    wall: walls.WallValues | None


def _solve(plan: Plan, c: Conditions) -> jax.Array:
    """Every array of `c`, and the result, ends in a batch axis."""
    body, batch = plan.body, max(array.shape[-1] for array in jax.tree.leaves(c))
    pressures = plan.reading_pressures(c.pressure, plan.knots[1])
    start, weights = _start(plan, c, pressures[:1]), body.probe_weights(c.positions)
    if plan.conductivity_pressures is not None or plan.steps.conductivity is not None:
        c = c._replace(conductivity=jnp.log(c.conductivity))  # here, or XLA would take it again for every step

    def stretch(first: jax.Array, states: PyTree) -> tuple[PyTree, jax.Array]:
        stepper, implicitness = _stepper(plan, c, start, first)

        def step(states: PyTree, each: PyTree) -> tuple[PyTree, jax.Array]:
            state, implicitness = states[0], each[0]
            middle, _ = stepper.advance(state, states[-1], implicitness, *each[1])
            after = jax.tree.map(lambda now, middle: now + (middle - now) * (1 / implicitness), state, middle)
            return (after, state)[: len(states)], body.read(weights, state[0] if plan.layer else state)

        inputs = (stepper.inputs, stepper.outside)
        return jax.lax.scan(
            step, states, (implicitness, jax.tree.map(lambda a: jnp.broadcast_to(a, (STRETCH, a.shape[-1])), inputs))
        )

    def unless_padding(carried: PyTree, first: jax.Array) -> tuple[PyTree, None]:
        def onward(states: PyTree, rises: jax.Array) -> PyTree:
            states, more = stretch(first, states)
            return states, jax.lax.dynamic_update_slice_in_dim(rises, more, first, 0)

        return jax.lax.cond(first < plan.nodes, onward, lambda *same: same, *carried), None

    state, rises = _first_state(plan, c, batch), jnp.zeros((len(plan.steps.lengths), c.positions.shape[1], batch))
    # A gradient would otherwise keep many arrays of a large state for every step.
    scanned = jax.checkpoint(unless_padding, prevent_cse=False) if body.is_finite else unless_padding
    states = (state, state) if c.variation else (state,)
    (_, rises), _ = jax.lax.scan(scanned, (states, rises), jnp.arange(0, len(rises), STRETCH))
    at_readings = c.medium.at(plan.medium_pressures, pressures)
    theta = plan.readings.in_turn(rises) + start.sample[None, None]
    found = evaluate([each[:, None] for each in at_readings.temperature], theta)
    return found if plan.lagging is None or c.lags is None else _lagged(plan.lagging, c.lags, found)


def _start(plan: Plan, c: Conditions, pressure: jax.Array) -> _Start:
    local = c.medium.at(plan.medium_pressures, pressure)
    sample = local.potential(c.initial[None])[0]
    if c.wall is None:
        return _Start(sample, None)
    touched = evaluate(local.temperature, sum(c.profile.values(), sample)[None])
    return _Start(sample, c.wall.medium.at(None, pressure).potential(touched)[0])


def _first_state(plan: Plan, c: Conditions, batch: int) -> PyTree:
    state, squares = jnp.zeros((*plan.body.shape, batch)), plan.body.squared_coordinates()
    for axes, term in c.profile.items():
        state += math.prod((squares[axis] for axis in axes), start=jnp.expand_dims(term, range(len(squares))))
    state = plan.body.from_nodes(state) if c.profile else state
    return (state, jnp.zeros((plan.layer.series.shape[1], batch))) if plan.layer else state


def _stepper(plan: Plan, c: Conditions, start: _Start, first: jax.Array) -> tuple[stepping.Stepper, jax.Array]:
    """For the stretch that begins at step `first`; and its steps' implicitness. Entries of k are logarithms."""
    steps = jax.tree.map(lambda each: jax.lax.dynamic_slice_in_dim(each, first, STRETCH, each.ndim - 1), plan.steps)
    outsides = [each(c.outside, plan.knots[0]) for each in steps.outside]
    pressures = [each(c.pressure, plan.knots[1]) for each in steps.pressure]
    body, implicitness = plan.body, steps.implicitness[:, None]
    dt_implicit, pressure = (
        implicitness * steps.lengths[:, None],
        (1 - implicitness) * pressures[0] + implicitness * pressures[1],
    )

    def in_medium(medium: Medium) -> tuple[Local, jax.Array, jax.Array]:
        """The medium and the outside's θ at the middles, and that θ's rise."""
        before, after = (medium.at(plan.medium_pressures, pressures[end]).potential(outsides[end]) for end in (0, 1))
        return (
            medium.at(plan.medium_pressures, pressure),
            (1 - implicitness) * before + implicitness * after,
            after - before,
        )

    k, (local, outside, rise) = c.conductivity, in_medium(c.medium)
    if plan.conductivity_pressures is not None:
        k = jnp.exp(look_up(plan.conductivity_pressures, k, pressure))
    elif steps.conductivity is not None:
        k = jnp.exp(steps.conductivity(k))
    elif len(k) > 1:
        k = jax.lax.dynamic_slice_in_dim(k, first, STRETCH)
    h, flux_weight = c.surface.transfer[None], c.surface.flux_weight
    if c.wall and plan.layer:
        compaction = evaluate(local.compaction, start.sample[None]) if body.shrinking[0] else None
        contact = walls.contact(plan.layer, c.wall, c.half_widths[0], dt_implicit, c.surface, compaction)
        h, flux_weight = contact.transfer, 1.0
    transfer = [h * (n / each[None]) for n, each in zip(plan.areas, c.half_widths, strict=True)]
    middles = stepping.Middles(
        dt_implicit, local, [k / each[None] ** 2 for each in c.half_widths], transfer, flux_weight, outside, rise
    )
    if (v := c.variation) is None:
        stepper = stepping.uniform(body, middles, start.sample)
    else:
        law, lead = v.law.at(pressure), steps.lead[:, None]
        stepper = stepping.varying(body, middles, start.sample, law, v.reference, lead, v.extremes)
    if c.wall:
        local, outside, _ = in_medium(c.wall.medium)
        stepper = walls.walled(stepper, contact, local, start.wall, outside)
    return stepper, steps.implicitness


def _lagged(lagging: Lagging, lags: jax.Array, temperatures: jax.Array) -> jax.Array:
    """What first-order probes read, exactly, of temperatures that are linear between their moments."""

    def follow(behind: jax.Array, inputs: PyTree) -> tuple[jax.Array, jax.Array]:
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


@batch_last
def _in_turn(plans: Plan, conditions: Conditions) -> list[jax.Array]:
    solved = jax.lax.map(lambda run: _solve(*run), (plans, conditions))
    return [solved[number] for number in range(len(solved))]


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
            solved |= dict(zip(numbers, _in_turn(*stacked), strict=True))
    return [solved[number] for number in range(len(runs))]
