"""A body as a tensor product of one-dimensional axes: one for a slab, long cylinder or sphere, and more with ends.

States are [mode of each axis, ..., batch]. With u = θ − θ_outside, the axes' operators commute. Let S be an axis's
implicit solve to the middle of a step, and R its extrapolation to the end (2S − 1 for Crank–Nicolson). Then

    u ← R₁ R₂ R₃ u + S₁ S₂ S₃ (sources − the outside's rise)

is a whole step of second order.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp

from jaxheat._heat.batching import broadcast_along, divide_once
from jaxheat._heat.finite_difference import FiniteDifferenceAxis
from jaxheat._heat.modal import Modes

Axis = Modes | FiniteDifferenceAxis


class StepCoefficients(NamedTuple):
    """The coefficients of one step of the plain heat equation. Each is [batch].

    Across each axis the surface takes in heat Q, with flux_weight · Q = coupling · (outside − surface).
    """

    fourier: Sequence[jax.Array]  # per axis: k dt / (ρCp R²), with dt the time to the step's middle
    coupling: Sequence[jax.Array]  # per axis: h dt / ρCp, times the area per volume
    flux_weight: Any = None  # 1, or 0 for a perfect surface
    implicitness: Any = None  # where the middle is: 1/2 for Crank–Nicolson, 1 for implicit Euler
    outside: Any = None  # at the middle
    rise: Any = None  # of the outside over the whole step; not needed with one axis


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
        """Whether it has several axes, as a can or a brick has."""
        return len(self.axes) > 1

    def compactions(self, compaction: jax.Array) -> list[Any]:
        """Per axis, its length at atmospheric pressure over its length now."""
        return [compaction**power if power else 1.0 for power in self.shrinking]

    def at_nodes(self, state: jax.Array) -> jax.Array:
        for number, axis in enumerate(self.axes):
            state = apply_along(number, axis.at_nodes, state)
        return state

    def from_nodes(self, values: jax.Array) -> jax.Array:
        for number, axis in enumerate(self.axes):
            values = apply_along(number, axis.from_nodes, values)
        return values

    def squared_coordinates(self) -> list[jax.Array]:
        """(r/R)² of each axis's nodes, shaped to broadcast against a state."""
        return [
            broadcast_along(axis.squared_radii[:, None], number, len(self.axes))
            for number, axis in enumerate(self.axes)
        ]

    def mean(self, state: jax.Array) -> jax.Array:
        for axis in self.axes:
            state = axis.mean(state)
        return state

    def faces(self, values: jax.Array) -> list[jax.Array]:
        """From values at the nodes, those on the surface across each axis."""
        return [apply_along(number, axis.outermost, values) for number, axis in enumerate(self.axes)]

    def probe_weights(self, positions: jax.Array) -> list[jax.Array]:
        """Per axis, the weights that read a state at `positions` [axis, probe, batch], which are r/R."""
        return [axis.probe_weights(on_axis) for axis, on_axis in zip(self.axes, positions, strict=True)]

    def middle(
        self, state: jax.Array, step: StepCoefficients, heating: Any = None, excess: Sequence[jax.Array] = ()
    ) -> jax.Array:
        """state + implicitness · (the state at the step's end − state), by the factored step of the module's docstring.

        `heating` is a source in the state's units. With several axes, `excess` is added to the outside's θ at the
        nodes of each of `faces`.
        """
        if not self.is_finite:
            heated = state if heating is None else state + heating
            return self.axes[0].implicit_step(
                heated, step.fourier[0][None], step.coupling[0], step.flux_weight, step.outside
            )
        for number, face_excess in enumerate(excess):
            on_face = broadcast_along(
                self.axes[number].surface[:, None] * step.coupling[number][None], number, len(self.axes)
            )
            for other in set(range(len(self.axes))) - {number}:
                face_excess = apply_along(other, self.axes[other].from_nodes, face_excess)
            heating += on_face * face_excess

        units = [broadcast_along(axis.unit[:, None], number, len(self.axes)) for number, axis in enumerate(self.axes)]
        uniform = math.prod(units[1:], start=units[0])
        outside_before = step.outside - step.implicitness * step.rise
        after = state - uniform * outside_before.reshape(*[1] * len(units), -1)
        for number in range(len(self.axes)):
            after += (self._implicit(step, number, after) - after) * (1 / step.implicitness)
            if heating is not None:
                heating = self._implicit(step, number, heating)
        # The outside's rise is uniform, so S₁ S₂ S₃ acts on it as a product of one solve per axis.
        responses = [divide_once(self._implicit(step, number, unit)) for number, unit in enumerate(units)]
        after += uniform * (outside_before + step.rise).reshape(*[1] * len(units), -1)
        after -= math.prod(responses, start=step.rise.reshape(*[1] * len(units), -1))
        return state + step.implicitness * (after - state) + (0.0 if heating is None else heating)

    def _implicit(self, step: StepCoefficients, number: int, state: jax.Array) -> jax.Array:
        """S: the implicit solve along axis `number`, with the outside at 0."""
        return self.axes[number].implicit_step(
            state, step.fourier[number], step.coupling[number], step.flux_weight, 0.0, number
        )


def apply_along(number: int, function: Callable[[jax.Array], jax.Array], state: jax.Array) -> jax.Array:
    """Apply `function`, which acts on a first axis, to axis `number` of `state`."""
    return jnp.moveaxis(function(jnp.moveaxis(state, number, 0)), 0, number)
