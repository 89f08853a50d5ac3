"""The fast path: a body whose faces are all alike, as a product of modes, with one wall if it has one axis.

A sample that shrinks keeps its grid. With lengths scaled by s, k acts as k/s² and h as h/s.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxheat._heat import crank_nicolson as stepping
from jaxheat._heat import wall as walls
from jaxheat._heat.body import Axis, Body
from jaxheat._heat.conditions import Conditions, FaceValues
from jaxheat._heat.layer import Layer
from jaxheat._heat.medium import Local, Medium, evaluate
from jaxheat._heat.space import March, Sampled, per_step, read_probes
from jaxheat._runtime.arrays import PyTree


class _Start(NamedTuple):
    """The initial θ, from which states rise."""

    sample: jax.Array
    wall: Any


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Separable:
    body: Body
    areas: np.ndarray  # per axis: the area across it per volume, times its half-width
    layer: Layer | None  # of a wall
    grid: int = field(default=0, metadata={"static": True})

    @property
    def shape(self) -> tuple[int, ...]:
        return self.body.shape

    def gridded(self, points: int) -> "Separable":
        return replace(self, grid=points)

    def march(self, c: Conditions, medium_pressures: Any, pressure: jax.Array, batch: int) -> March:
        start, weights = _start(c, medium_pressures, pressure), self.body.probe_weights(jnp.abs(c.positions))

        def stretch(states: PyTree, sampled: Sampled) -> tuple[PyTree, jax.Array]:
            stepper = self._stepper(c, medium_pressures, start, sampled)

            def step(states: PyTree, each: PyTree) -> tuple[PyTree, jax.Array]:
                state, implicitness = states[0], each[0]
                middle, _ = stepper.advance(state, states[-1], implicitness, *each[1])
                after = jax.tree.map(lambda now, middle: now + (middle - now) * (1 / implicitness), state, middle)
                rises = read_probes(self.body.axes, weights, state[0] if self.layer else state, self.grid)
                return (after, state)[: len(states)], rises

            return jax.lax.scan(step, states, (sampled.implicitness[:, 0], per_step((stepper.inputs, stepper.outside))))

        state = self._first_state(c, batch)
        return March((state, state) if c.variation else (state,), stretch, start.sample)

    def _first_state(self, c: Conditions, batch: int) -> PyTree:
        state, squares = jnp.zeros((*self.shape, batch)), self.body.squared_coordinates()
        for powers, term in c.profile.items():
            factors = (square ** (power // 2) for square, power in zip(squares, powers, strict=True))
            state += math.prod(factors, start=jnp.expand_dims(term, range(len(squares))))
        state = self.body.from_nodes(state) if c.profile else state
        return (state, jnp.zeros((self.layer.series.shape[1], batch))) if self.layer else state

    def _stepper(self, c: Conditions, medium_pressures: Any, start: _Start, s: Sampled) -> stepping.Stepper:
        body, face, pressure = self.body, _face(c), s.middle("pressure")
        assert face.outside is not None
        ends = [(each["pressure"], each[face.outside]) for each in (s.starts, s.ends)]

        def in_medium(medium: Medium, felt: Callable[[jax.Array], jax.Array]) -> tuple[Local, jax.Array, jax.Array]:
            """The medium and the outside's θ at the middles, and that θ's rise."""
            before, after = (medium.at(medium_pressures, felt(at)).potential(outside) for at, outside in ends)
            middle = (1 - s.implicitness) * before + s.implicitness * after
            return medium.at(medium_pressures, felt(pressure)), middle, after - before

        local, outside, rise = in_medium(c.medium, lambda same: same)
        h, flux_weight = s.middle(face.transfer) if face.transfer else jnp.ones((1, 1)), face.flux_weight
        if self.layer:
            compaction = evaluate(local.compaction, start.sample[None]) if body.shrinking[0] else None
            contact = walls.contact(
                self.layer, face.layers[0], c.half_widths[0], s.dt_implicit, h, flux_weight, compaction
            )
            h, flux_weight = contact.transfer, 1.0
        transfer = [h * (n / each[None]) for n, each in zip(self.areas, c.half_widths, strict=True)]
        conduction = [s.conductivity / each[None] ** 2 for each in c.half_widths]
        middles = stepping.Middles(s.dt_implicit, local, conduction, transfer, flux_weight, outside, rise)
        if (v := c.variation) is None:
            stepper = stepping.uniform(body, middles, start.sample)
        else:
            stepper = stepping.varying(body, middles, start.sample, v.law.at(pressure), v.reference, s.lead, v.extremes)
        if self.layer:
            local, outside, _ = in_medium(face.layers[0].medium, c.in_layers)
            stepper = walls.walled(stepper, contact, local, start.wall, outside)
        return stepper


def separable(axes: Sequence[Axis], curved: Sequence[int], shrinking: tuple[int, ...], wall: Layer | None) -> Separable:
    """`curved` counts each axis's curved directions."""
    return Separable(Body(tuple(axes), shrinking), np.add(curved, 1.0), wall)


def _face(c: Conditions) -> FaceValues:
    return next(iter(c.faces.values()))


def _start(c: Conditions, medium_pressures: Any, pressure: jax.Array) -> _Start:
    local = c.medium.at(medium_pressures, pressure)
    sample = local.potential(c.initial[None])[0]
    if not _face(c).layers:
        return _Start(sample, None)
    touched = evaluate(local.temperature, sum(c.profile.values(), sample)[None])
    return _Start(sample, _face(c).layers[0].medium.at(None, c.in_layers(pressure)).potential(touched)[0])
