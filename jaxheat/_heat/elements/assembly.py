"""The body as a thermal network: the heat capacity of each node, and its conductances and face areas."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp

from jaxheat._heat.batching import broadcast_along
from jaxheat._heat.conditions import CapacityFactor, Conditions, WallValues
from jaxheat._heat.elements.geometry import AxisGeometry, Measures, outer_product
from jaxheat._heat.elements.line_solve import Links
from jaxheat._heat.elements.mesh import split


class Conduction(NamedTuple):
    """The geometry of the conductances along one axis. Along that axis, arrays are over elements and not nodes."""

    couplings: Links  # each [node of the element, ...]
    summed: Links  # over those nodes
    sample: jax.Array  # the sample's cross-section
    layers: jax.Array | None  # the layers' cross-section, times their k

    def links(self, axis: int, seconds: jax.Array, conductivity: jax.Array, factors: jax.Array | None) -> Links:
        """Σ_node coupling · k · cross-section · `seconds`, per pair. `factors` multiply the sample's k at each node."""
        sample = self.sample * (seconds * conductivity)
        layers = 0.0 if self.layers is None else self.layers * seconds
        if factors is None:
            return {pair: coupling * (sample + layers) for pair, coupling in self.summed.items()}
        at_nodes = [sample * factor + layers for factor in split(factors, axis)]
        return {
            pair: sum(map(jnp.multiply, by_node[1:], at_nodes[1:]), by_node[0] * at_nodes[0])
            for pair, by_node in self.couplings.items()
        }


class ThermalNetwork(NamedTuple):
    """A body's nodes and their connections. Arrays are [node of each axis, ..., batch]."""

    volumes: jax.Array  # of the sample
    capacities: jax.Array  # of the layers and a heater; 1 at nodes that are only padding
    heating: Any  # of the layers, as in `ConstantMedium`
    relative_heating: Any
    conduction: Sequence[Conduction]  # per axis
    areas: dict[tuple[int, str], jax.Array]  # by the axis and the face


def thermal_network(lines: Sequence[AxisGeometry], conditions: Conditions) -> ThermalNetwork:
    """The tensor product of the axes' lumped volumes and couplings."""

    def capacity_times(name: str | None) -> Measures:
        """The nodes' volumes, with the layers' weighted by their ρCp and by this field of their medium."""

        def weight(wall: WallValues) -> jax.Array:
            return wall.medium.heat_capacity * (getattr(wall.medium, name) if name else 1.0)

        return outer_product([line.at_nodes(weight) for line in lines])

    volumes = capacity_times(None)
    capacities = jnp.where(volumes.total > 0, 0.0 if volumes.layers is None else volumes.layers, 1.0)
    across = [line.at_nodes(lambda wall: wall.conductivity) for line in lines]
    conduction, areas = [], {}
    for axis, line in enumerate(lines):
        section = outer_product([*across[:axis], line.in_elements(lambda wall: wall.conductivity), *across[axis + 1 :]])
        couplings = {
            pair: jnp.stack([broadcast_along(row, axis, len(lines)) for row in by_node])
            for pair, by_node in line.couplings().items()
        }
        summed = {pair: by_node.sum(axis=0) for pair, by_node in couplings.items()}
        conduction.append(Conduction(couplings, summed, section.sample, section.layers))
        for end, name in enumerate((line.mesh.low, line.mesh.high)):
            if name:
                face = Measures(line.face_area(end), line.face_area(end), None)
                areas[axis, name] = outer_product([*across[:axis], face, *across[axis + 1 :]]).total
                capacities += 0.0 if (rod := conditions.faces[name].rod) is None else rod * areas[axis, name]

    def capacity_weighted_mean(name: str) -> Any:
        total = capacity_times(name).layers
        return 0.0 if total is None else total / jnp.where(capacities > 0, capacities, 1.0)

    heating = capacity_weighted_mean("heating")
    relative_heating = capacity_weighted_mean("relative_heating")
    return ThermalNetwork(volumes.sample, capacities, heating, relative_heating, conduction, areas)


def capacity_factor(tables: Sequence[CapacityFactor], temperatures: jax.Array) -> Any:
    """The product of the tables' factors on ρCp, at each node's temperature."""
    product: Any = 1.0
    for knots, factors in tables:
        knots, factors = (jnp.expand_dims(array, range(1, temperatures.ndim)) for array in (knots, factors))
        passed = jnp.clip((temperatures[None] - knots[:-1]) / jnp.diff(knots, axis=0), 0.0, 1.0)
        product *= factors[0] + (jnp.diff(factors, axis=0) * passed).sum(axis=0)
    return product
