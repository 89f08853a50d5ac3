"""What a discretised body must give, and what it is given for each stretch of steps."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, Protocol

import jax
import jax.numpy as jnp

from jaxheat._heat.conditions import Conditions
from jaxheat._heat.plan import STRETCH, Plan
from jaxheat._heat.stencil import look_up
from jaxheat._runtime.arrays import PyTree


class Sampled(NamedTuple):
    """A stretch's conditions, as [step, batch] or with either axis of length 1."""

    implicitness: jax.Array
    dt_implicit: jax.Array  # seconds from a step's start to its middle
    lead: jax.Array
    starts: dict[str, jax.Array]  # of each drive
    ends: dict[str, jax.Array]
    conductivity: Any  # at the middles

    def middle(self, key: str) -> jax.Array:
        return (1 - self.implicitness) * self.starts[key] + self.implicitness * self.ends[key]


class March(NamedTuple):
    """`stretch(state, sampled)` gives the state after those steps, and the probes' θ before each, less `start`."""

    state: PyTree
    stretch: Callable[[PyTree, Sampled], tuple[PyTree, jax.Array]]
    start: jax.Array


class Space(Protocol):
    """A pytree. Every array that it is given, and that it gives, ends in a batch axis."""

    @property
    def shape(self) -> tuple[int, ...]:
        """Of its state."""

    def gridded(self, points: int) -> "Space":
        """The same, for probes that begin with a grid of so many `points` per axis."""

    def march(self, c: Conditions, medium_pressures: Any, pressure: jax.Array, batch: int) -> March:
        """From the start of the run, which is at `pressure`."""


def sample_stretch(plan: Plan, c: Conditions, first: jax.Array) -> Sampled:
    """For the stretch that begins at step `first`. If k has entries, they are logarithms."""
    steps = jax.tree.map(lambda each: jax.lax.dynamic_slice_in_dim(each, first, STRETCH, each.ndim - 1), plan.steps)
    starts, ends = (
        {key: each[end](c.drives[key], plan.knots[key]) for key, each in steps.drives.items()} for end in (0, 1)
    )
    implicitness, k = steps.implicitness[:, None], c.conductivity
    sampled = Sampled(implicitness, implicitness * steps.lengths[:, None], steps.lead[:, None], starts, ends, k)
    if plan.conductivity_pressures is not None:
        k = jnp.exp(look_up(plan.conductivity_pressures, k, sampled.middle("pressure")))
    elif steps.conductivity is not None:
        k = jnp.exp(steps.conductivity(k))
    elif len(k) > 1:
        k = jax.lax.dynamic_slice_in_dim(k, first, STRETCH)
    return sampled._replace(conductivity=k)


def per_step(inputs: PyTree) -> PyTree:
    """Ready for `scan`."""
    return jax.tree.map(lambda each: jnp.broadcast_to(each, (STRETCH, each.shape[-1])), inputs)


def read_probes(axes: Sequence[Any], weights: Sequence[jax.Array], state: jax.Array, points: int) -> jax.Array:
    """[probe, batch]. The first probes may be a grid of `points` per axis, which is cheaper to read axis by axis."""
    gridded = points ** len(axes) if len(axes) > 1 else 0
    probes, grid, stride = state[..., None, :], state, gridded
    for axis, each in zip(axes, weights, strict=True):
        probes = axis.read(each[:, gridded:], probes)
    if not gridded:
        return probes
    for axis, each in zip(axes, weights, strict=True):
        stride //= points
        grid = axis.read(each[:, : points * stride : stride], grid[..., None, :])
    return jnp.concatenate([grid.reshape(-1, grid.shape[-1]), probes])
