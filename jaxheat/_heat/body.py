"""A body as a tensor product of one-dimensional axes: one for a slab, long cylinder or sphere, and more with ends.

States are [mode of each axis, ..., batch]. With u = θ − θ_outside, the axes' operators commute. So if S is an axis's
implicit step to the middle of a step and R extrapolates it to the end, a whole step of second order is

    u ← R₁ R₂ R₃ u + S₁ S₂ S₃ (sources − the outside's rise).
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp

from jaxheat._heat.finite_difference import Points
from jaxheat._heat.modal import Modes

Axis = Modes | Points


class Step(NamedTuple):
    """A step of the plain heat equation. Each number is [batch].

    Across each axis the surface takes in heat Q, with flux_weight · Q = coupling · (outside − surface).
    """

    fourier: Sequence[jax.Array]  # per axis, up to the step's middle
    coupling: Sequence[jax.Array]
    flux_weight: Any = None
    implicitness: Any = None  # where the middle is: 1/2 for Crank–Nicolson, 1 for implicit Euler
    outside: Any = None  # at the middle
    rise: Any = None  # of the outside over the whole step; one axis does without it


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Body:
    axes: tuple[Any, ...]  # each an `Axis`, and `Modes` if there are several
    shrinking: tuple[int, ...] = field(metadata={"static": True})  # per axis, the power of the medium's compaction

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(len(axis.squared_radii) for axis in self.axes)

    @property
    def is_finite(self) -> bool:
        return len(self.axes) > 1

    def compactions(self, compaction: jax.Array) -> list[Any]:
        """Per axis, its length at atmospheric pressure over its length now."""
        return [compaction**power if power else 1.0 for power in self.shrinking]

    def at_nodes(self, state: jax.Array) -> jax.Array:
        for number, axis in enumerate(self.axes):
            state = along(number, axis.at_nodes, state)
        return state

    def from_nodes(self, values: jax.Array) -> jax.Array:
        for number, axis in enumerate(self.axes):
            values = along(number, axis.from_nodes, values)
        return values

    def squared_coordinates(self) -> list[jax.Array]:
        """Of the nodes, each shaped to broadcast against a state."""
        return [self._spread(number, axis.squared_radii[:, None]) for number, axis in enumerate(self.axes)]

    def mean(self, state: jax.Array) -> jax.Array:
        for axis in self.axes:
            state = axis.mean(state)
        return state

    def faces(self, values: jax.Array) -> list[jax.Array]:
        """From values at the nodes, those on the surface across each axis."""
        return [along(number, axis.outermost, values) for number, axis in enumerate(self.axes)]

    def probe_weights(self, positions: jax.Array) -> list[jax.Array]:
        """From positions [axis, probe, batch], as shares of the way to the surface."""
        return [axis.probe_weights(each) for axis, each in zip(self.axes, positions, strict=True)]

    def middle(self, state: jax.Array, step: Step, heating: Any = None, excess: Sequence[jax.Array] = ()) -> jax.Array:
        """The state at the step's middle, on the straight line to its end.

        `heating` is a source in the state's terms, and `excess` is added to the outside at a finite body's `faces`.
        """
        if not self.is_finite:
            heated = state if heating is None else state + heating
            return self.axes[0].implicit_step(
                heated, step.fourier[0][None], step.coupling[0], step.flux_weight, step.outside
            )
        for number, each in enumerate(excess):
            on_face = self._spread(number, self.axes[number].surface[:, None] * step.coupling[number][None])
            for other in set(range(len(self.axes))) - {number}:
                each = along(other, self.axes[other].from_nodes, each)
            heating += on_face * each

        units = [self._spread(number, axis.unit[:, None]) for number, axis in enumerate(self.axes)]
        uniform, before = math.prod(units[1:], start=units[0]), step.outside - step.implicitness * step.rise
        after = state - uniform * before.reshape(*[1] * len(units), -1)
        for number in range(len(self.axes)):
            after += (self._implicit(step, number, after) - after) * (1 / step.implicitness)
            if heating is not None:
                heating = self._implicit(step, number, heating)
        lagging = [self._implicit(step, number, unit) for number, unit in enumerate(units)]
        after += uniform * (before + step.rise).reshape(*[1] * len(units), -1)
        after -= math.prod(lagging, start=step.rise.reshape(*[1] * len(units), -1))
        return state + step.implicitness * (after - state) + (0.0 if heating is None else heating)

    def _implicit(self, step: Step, number: int, state: jax.Array) -> jax.Array:
        return self.axes[number].implicit_step(
            state, step.fourier[number], step.coupling[number], step.flux_weight, 0.0, number
        )

    def _spread(self, number: int, column: jax.Array) -> jax.Array:
        return jnp.expand_dims(column, [each for each in range(len(self.axes)) if each != number])


def along(number: int, function: Callable[[jax.Array], jax.Array], state: jax.Array) -> jax.Array:
    """`function`, which acts on a first axis, on this one."""
    return jnp.moveaxis(function(jnp.moveaxis(state, number, 0)), 0, number)
