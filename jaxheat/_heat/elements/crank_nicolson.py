"""Crank–Nicolson steps over spectral elements, one axis at a time (Douglas, 1962).

With capacities C, conductances A₁ and A₂, and τ the time to a step's middle, the rise w to that middle solves

    (C + τA₁) w₁ = τ (the heat flowing in),        (C + τA₂) w = C w₁ + τ (the change of what A₂'s faces meet).

The splitting errs by τ², so the step keeps its second order. Until its own turn, a later axis's faces meet what they
did before the step, which makes the answer to a jump the product of the axes' own.
Properties are taken at an extrapolated middle, which is also off by τ². The state is the rise of T above its start.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from itertools import pairwise
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp

from jaxheat._heat.batching import divide_once
from jaxheat._heat.conditions import Conditions, FaceValues
from jaxheat._heat.elements.contents import Contents, capacity_factor, contents
from jaxheat._heat.elements.geometry import Line, along, lay_out
from jaxheat._heat.elements.mesh import Mesh
from jaxheat._heat.elements.network import Links, conducted, solve_lines
from jaxheat._heat.medium import Local, evaluate
from jaxheat._heat.space import March, Sampled, per_step, read_probes

_FIXED = 1e40  # J/K: a capacity that no heat can move


class _Meeting(NamedTuple):
    """What a face meets. Heat enters at `supply` − `transfer` · rise; a perfect face's `supply` is its rise."""

    transfer: jax.Array
    supply: jax.Array


class _Pressed(NamedTuple):
    in_layers: jax.Array  # the pressure, as they feel it
    local: Local


class _Step(NamedTuple):
    implicitness: jax.Array
    dt_implicit: jax.Array
    lead: jax.Array
    conductivity: jax.Array
    law: Any
    pressed: tuple[_Pressed, ...]  # at its start, middle and end
    middle: dict[str, _Meeting]  # by face
    end: dict[str, _Meeting]


class _State(NamedTuple):
    """As the step before left it."""

    rise: jax.Array
    conducted: jax.Array  # that step's change, without compression's
    pressed: _Pressed
    met: dict[str, _Meeting]


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Elements:
    meshes: tuple[Mesh, ...]
    shrinking: tuple[int, ...] = field(metadata={"static": True})  # per axis, the power of the medium's compaction
    compresses: bool = field(metadata={"static": True})  # whether the pressure changes
    expands: bool = field(metadata={"static": True})  # whether compression heats in inverse proportion to ρCp
    grid: int = field(default=0, metadata={"static": True})

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(mesh.nodes for mesh in self.meshes)

    def gridded(self, points: int) -> "Elements":
        return replace(self, grid=points)

    def march(self, c: Conditions, medium_pressures: Any, pressure: jax.Array, batch: int) -> March:
        lines = [lay_out(mesh, each, c) for mesh, each in zip(self.meshes, c.half_widths, strict=True)]
        body, weights = _Body(self, c, lines, contents(lines, c)), list(map(_probe_weights, lines, c.positions))

        def pressed(at: jax.Array) -> _Pressed:
            return _Pressed(c.in_layers(at), c.medium.at(medium_pressures, at))

        first = jax.tree.map(lambda each: each[0], pressed(pressure))
        start = first.local.potential(c.initial)

        def step(state: _State, each: _Step) -> tuple[_State, jax.Array]:
            read = read_probes(self.meshes, weights, state.rise, self.grid) + c.initial
            after = jax.tree.map(lambda new, old: jnp.broadcast_to(new, old.shape), body.advance(state, each), state)
            return after, state.pressed.local.potential(read) - start

        def stretch(state: _State, s: Sampled) -> tuple[_State, jax.Array]:
            middles = {key: s.middle(key) for key in s.starts}
            law = c.variation.law.at(middles["pressure"]) if c.variation else None
            at = (s.starts, middles, s.ends)
            met = [{name: _meeting(face, each, c.initial) for name, face in c.faces.items()} for each in at[1:]]
            inputs = _Step(*s[:3], s.conductivity, law, tuple(pressed(each["pressure"]) for each in at), *met)
            return jax.lax.scan(step, state, per_step(inputs))

        rise, nothing = jnp.zeros((*self.shape, batch)), jnp.zeros(batch)
        coordinates = [along(line.coordinates(), axis, len(lines)) for axis, line in enumerate(lines)]
        for powers, term in c.profile.items():
            rise += math.prod(map(pow, coordinates, powers), start=term)
        rise = evaluate(first.local.temperature, start + rise) - c.initial if c.profile else rise
        state = _State(rise, jnp.zeros_like(rise), first, dict.fromkeys(c.faces, _Meeting(nothing, nothing)))
        return March(state, stretch, start)


class _Body(NamedTuple):
    space: Elements
    c: Conditions
    lines: Sequence[Line]
    unshrunk: Contents

    def advance(self, state: _State, s: _Step) -> _State:
        c, (start, middle, end) = self.c, s.pressed
        rise, guess = state.rise, state.rise + s.lead * state.conducted
        if self.space.compresses:  # a jump, and then the way to the middle
            jump, onward = self._warming(self.unshrunk, rise, state.pressed, [state.pressed, start, middle])
            rise, guess = rise + jump, guess + jump + onward
        temperatures = self._in_sample(guess)
        theta = middle.local.potential(temperatures)
        held = self._shrunk(middle.local, theta)
        own = (
            held.volumes
            * capacity_factor(c.capacity_factors, temperatures)
            / evaluate(middle.local.inverse_capacity, theta)
        )
        capacities = own + held.capacities
        warming = self._warming(held, guess, middle, [start, end])[0] if self.space.compresses else 0.0
        factors = divide_once(s.law.factor(temperatures - c.variation.reference)) if c.variation else None
        links = [each.links(axis, s.dt_implicit, s.conductivity, factors) for axis, each in enumerate(held.conduction)]
        half = self._to_middle(s, state.met, held, links, capacities, rise, s.implicitness * warming * capacities)
        after = self._with_perfect_faces(rise + half * (1 / s.implicitness), s.end)
        return _State(after, after - rise - warming, end, s.end)

    def _to_middle(
        self,
        s: _Step,
        before: dict[str, _Meeting],
        held: Contents,
        links: Sequence[Links],
        capacities: jax.Array,
        rise: jax.Array,
        heat: Any,
    ) -> jax.Array:
        def inflow(key: tuple[int, str], met: dict[str, _Meeting]) -> jax.Array:
            transfer, supply = met[key[1]]
            return held.areas[key] * (s.dt_implicit * supply - s.dt_implicit * transfer * rise)

        open_faces = [key for key in held.areas if self.c.faces[key[1]].flux_weight]
        heat += sum(conducted(each, rise, axis) for axis, each in enumerate(links))
        heat += sum(inflow(key, before) for key in open_faces if key[0])
        for axis, each in enumerate(links):
            diagonal = capacities
            for key in (key for key in held.areas if key[0] == axis):
                if key in open_faces:
                    diagonal += held.areas[key] * (s.dt_implicit * s.middle[key[1]].transfer)
                    heat += inflow(key, s.middle) - (inflow(key, before) if axis else 0.0)
                else:
                    fixed = _FIXED * self._on_face(key)
                    diagonal, heat = diagonal + fixed, heat + fixed * (s.middle[key[1]].supply - rise)
            half = solve_lines(each, diagonal, divide_once(heat), axis)
            heat = capacities * half
        return half

    def _with_perfect_faces(self, rise: jax.Array, met: dict[str, _Meeting]) -> jax.Array:
        """An edge between two takes their mean."""
        perfect = [key for key in self.unshrunk.areas if not self.c.faces[key[1]].flux_weight]
        if not perfect:
            return rise
        count = sum(map(self._on_face, perfect))
        total = sum(self._on_face(key) * met[key[1]].supply for key in perfect)
        return jnp.where(count > 0, total * (1 / jnp.maximum(count, 1.0)), rise)

    def _on_face(self, key: tuple[int, str]) -> jax.Array:
        mesh = self.space.meshes[key[0]]
        return along(mesh.ends[int(key[1] == mesh.high)][:, None], key[0], len(self.lines))

    def _in_sample(self, rise: jax.Array) -> jax.Array:
        """T. A layer may be beyond the range of the sample's laws, so it has the initial one."""
        return self.c.initial + jnp.where(self.unshrunk.volumes > 0, rise, 0.0)

    def _shrunk(self, local: Local, theta: jax.Array) -> Contents:
        if not any(self.space.shrinking):
            return self.unshrunk
        volumes, nodes = self.unshrunk.volumes, tuple(range(len(self.lines)))
        compaction = evaluate(local.compaction, (volumes * theta).sum(nodes) / volumes.sum(nodes))
        pairs = zip(self.lines, self.space.shrinking, strict=True)
        return contents([line.shrunk(compaction**-power) if power else line for line, power in pairs], self.c)

    def _warming(self, held: Contents, rise: jax.Array, now: _Pressed, path: Sequence[_Pressed]) -> list[jax.Array]:
        """From each pressure of `path` to the next, with no heat exchanged, of a body that has `rise` at `now`."""
        temperatures = self._in_sample(rise)
        theta, factor = now.local.potential(temperatures), capacity_factor(self.c.capacity_factors, temperatures)
        capacity = held.volumes / evaluate(now.local.inverse_capacity, theta)
        total = capacity * factor + held.capacities

        def reached(at: _Pressed) -> jax.Array:
            change = at.in_layers - now.in_layers
            x = held.relative_heating * change
            layers = held.heating * change + (self.c.initial + rise) * x * evaluate(
                [1, 1 / 2, 1 / 6, 1 / 24, 1 / 120], x
            )
            sample = (evaluate(at.local.temperature, theta) - temperatures) * (1.0 if self.space.expands else factor)
            return capacity * sample + held.capacities * layers

        heats = list(map(reached, path))
        return [(after - before) / total for before, after in pairwise(heats)]


def _meeting(face: FaceValues, drives: dict[str, jax.Array], initial: jax.Array) -> _Meeting:
    nothing = jnp.zeros((1, 1))
    transfer = drives[face.transfer] if face.transfer else nothing + (face.outside is not None)
    supply = transfer * (drives[face.outside] - initial) if face.outside else nothing
    return _Meeting(transfer, supply + drives[face.flux] if face.flux else supply)


def _probe_weights(line: Line, positions: jax.Array) -> jax.Array:
    weights = line.mesh.probe_weights(line.places(positions))
    return weights if line.anchor is None else jnp.where(positions == 0, line.mesh.ends[0][:, None, None], weights)
