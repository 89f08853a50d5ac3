"""Heat flow with compression heating, by Crank–Nicolson in a `lax.scan`:

    ρCp ∂T/∂t = ∇·(k ∇T) + α T dP/dt,        k ∂T/∂n = h (T_out − T) + q on each face.

The plan's `Space` takes the steps. Probes are followed between steps in the potential temperature (see `medium`).
"""

from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp

from jaxheat._heat.batching import batch_last
from jaxheat._heat.conditions import Conditions
from jaxheat._heat.medium import evaluate
from jaxheat._heat.plan import STRETCH, Lagging, Plan
from jaxheat._heat.space import sample_stretch
from jaxheat._runtime.arrays import PyTree


@jax.numpy_rank_promotion("allow")
def _solve(plan: Plan, c: Conditions) -> jax.Array:
    """Every array of `c`, and the result, ends in a batch axis."""
    batch = max(array.shape[-1] for array in jax.tree.leaves(c))
    pressures = plan.reading_pressures(c.drives["pressure"], plan.knots["pressure"])
    if plan.conductivity_pressures is not None or plan.steps.conductivity is not None:
        c = c._replace(conductivity=jnp.log(c.conductivity))  # here, or XLA would take it again for every step
    march = plan.space.march(c, plan.medium_pressures, pressures[:1], batch)

    def unless_padding(carried: PyTree, first: jax.Array) -> tuple[PyTree, None]:
        def onward(state: PyTree, rises: jax.Array) -> PyTree:
            state, more = march.stretch(state, sample_stretch(plan, c, first))
            return state, jax.lax.dynamic_update_slice_in_dim(rises, more, first, 0)

        return jax.lax.cond(first < plan.nodes, onward, lambda *same: same, *carried), None

    rises = jnp.zeros((len(plan.steps.lengths), c.positions.shape[1], batch))
    # A gradient would otherwise keep many arrays of a large state for every step.
    scanned = jax.checkpoint(unless_padding, prevent_cse=False) if len(plan.space.shape) > 1 else unless_padding
    (_, rises), _ = jax.lax.scan(scanned, (march.state, rises), jnp.arange(0, len(rises), STRETCH))
    at_readings = c.medium.at(plan.medium_pressures, pressures)
    theta = plan.readings.in_turn(rises) + march.start[None, None]
    found = evaluate([each[:, None] for each in at_readings.temperature], theta)
    return found if plan.lagging is None or c.lags is None else _lagged(plan.lagging, c.lags, found)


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
