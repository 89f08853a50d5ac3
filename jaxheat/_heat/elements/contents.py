"""What each node holds, and how it is joined to its neighbours and to the outside."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp

from jaxheat._heat.conditions import CapacityFactor, Conditions
from jaxheat._heat.elements.geometry import Line, Shares, along, over_body
from jaxheat._heat.elements.mesh import split
from jaxheat._heat.elements.network import Links


class Conduction(NamedTuple):
    """Along one axis, with its elements in place of its nodes."""

    couplings: Links  # each [node of the element, ...]
    summed: Links  # over those nodes
    sample: jax.Array  # the cross-section
    layers: jax.Array | None  # theirs, times their k

    def links(self, axis: int, seconds: jax.Array, conductivity: jax.Array, factors: jax.Array | None) -> Links:
        """Conductances times `seconds`. `factors` are those on the sample's k at each node."""
        sample, layers = self.sample * (seconds * conductivity), 0.0 if self.layers is None else self.layers * seconds
        if factors is None:
            return {pair: each * (sample + layers) for pair, each in self.summed.items()}
        at_nodes = [sample * each + layers for each in split(factors, axis)]
        return {
            pair: sum(map(jnp.multiply, each[1:], at_nodes[1:]), each[0] * at_nodes[0])
            for pair, each in self.couplings.items()
        }


class Contents(NamedTuple):
    """Arrays are [node of each axis, ..., batch]."""

    volumes: jax.Array  # of the sample
    capacities: jax.Array  # of all else; 1 at nodes that are only padding
    heating: Any  # of the layers, as in `ConstantMedium`
    relative_heating: Any
    conduction: Sequence[Conduction]
    areas: dict[tuple[int, str], jax.Array]  # by the axis and the face


def contents(lines: Sequence[Line], c: Conditions) -> Contents:
    def in_layers(name: str | None) -> Shares:
        return over_body(
            [
                line.at_nodes(lambda each: each.medium.heat_capacity * (getattr(each.medium, name) if name else 1.0))
                for line in lines
            ]
        )

    volumes, count = in_layers(None), len(lines)
    capacities = jnp.where(volumes.total > 0, 0.0 if volumes.layers is None else volumes.layers, 1.0)
    across, conduction, areas = [line.at_nodes(lambda each: each.conductivity) for line in lines], [], {}
    for axis, line in enumerate(lines):
        section = over_body([*across[:axis], line.in_elements(lambda each: each.conductivity), *across[axis + 1 :]])
        couplings = {
            pair: jnp.stack([along(row, axis, count) for row in each]) for pair, each in line.couplings().items()
        }
        summed = {pair: each.sum(axis=0) for pair, each in couplings.items()}
        conduction.append(Conduction(couplings, summed, section.sample, section.layers))
        for end, name in enumerate((line.mesh.low, line.mesh.high)):
            if name:
                face = Shares(line.face_area(end), line.face_area(end), None)
                areas[axis, name] = over_body([*across[:axis], face, *across[axis + 1 :]]).total
                capacities += 0.0 if (rod := c.faces[name].rod) is None else rod * areas[axis, name]
    heating = (
        0.0 if each is None else each / jnp.where(capacities > 0, capacities, 1.0)
        for each in (in_layers(name).layers for name in ("heating", "relative_heating"))
    )
    return Contents(volumes.sample, capacities, next(heating), next(heating), conduction, areas)


def capacity_factor(tables: Sequence[CapacityFactor], temperatures: jax.Array) -> Any:
    product: Any = 1.0
    for knots, factors in tables:
        knots, factors = (jnp.expand_dims(each, range(1, temperatures.ndim)) for each in (knots, factors))
        passed = jnp.clip((temperatures[None] - knots[:-1]) / jnp.diff(knots, axis=0), 0.0, 1.0)
        product *= factors[0] + (jnp.diff(factors, axis=0) * passed).sum(axis=0)
    return product
