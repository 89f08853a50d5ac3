"""A mesh at the body's own sizes, which may be unknown and may shrink.

Volumes and areas are per radian, or per steradian. A layer keeps its thickness, and moves with the sample's face.
"""

import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp

from jaxheat._heat.batching import broadcast_along
from jaxheat._heat.conditions import Conditions, WallValues
from jaxheat._heat.elements.mesh import PAIRS, Mesh, assemble

LayerProperty = Callable[[WallValues], Any]


class Measures(NamedTuple):
    """A length, area or volume: the sample's part, the whole, and the layers' part times some property of theirs."""

    sample: jax.Array
    total: jax.Array
    layers: jax.Array | None


class AxisGeometry(NamedTuple):
    """One axis at the body's sizes. Arrays are [node of the element, element, batch]."""

    mesh: Mesh
    blocks: Sequence[WallValues | None]  # None is the sample
    radii: jax.Array  # in a block that starts at the centre, its outer radius
    jacobian: jax.Array  # dr/dξ; in a block that starts at the centre, its outer radius
    ends: tuple[Any, Any]  # the sample's first and last coordinate
    rod_radius: Any  # the radius of a rigid rod, towards which the sample shrinks; None if it shrinks to its centre

    def shrunk(self, scale: jax.Array) -> "AxisGeometry":
        """r → scale · r in the sample, or r² − a² → scale² (r² − a²) around a rigid rod of radius a."""

        def moved(radius: Any) -> jax.Array:
            return (
                radius * scale
                if self.rod_radius is None
                else jnp.sqrt(self.rod_radius**2 + (radius**2 - self.rod_radius**2) * scale**2)
            )

        blocks, sample = self.mesh.blocks[..., None], self.mesh.sample
        shift = sum(
            layers.sum(axis=0) * (moved(end) - end)
            for layers, end in zip((blocks[:sample], blocks[sample + 1 :]), self.ends, strict=True)
        )
        inside = blocks[sample] > 0
        radii = jnp.where(inside, moved(jnp.where(inside, self.radii, self.ends[1])), self.radii + shift)
        factor = scale if self.rod_radius is None else self.radii / radii * scale**2
        return self._replace(
            radii=radii,
            jacobian=self.jacobian * jnp.where(inside, factor, 1.0),
            ends=(moved(self.ends[0]), moved(self.ends[1])),
        )

    def in_elements(self, of_layer: LayerProperty) -> Measures:
        """Which elements are the sample's, which are not padding, and the layers' property, as [element, batch]."""
        blocks = self.mesh.blocks[..., None]
        layers = [mask * of_layer(wall) for mask, wall in zip(blocks, self.blocks, strict=True) if wall]
        return Measures(blocks[self.mesh.sample], blocks.sum(axis=0), sum(layers[1:], layers[0]) if layers else None)

    def at_nodes(self, of_layer: LayerProperty) -> Measures:
        """`in_elements` weighted by the lumped volumes, and summed at each node, as [node, batch]."""
        volumes = self.mesh.volumes[..., None] * self.radii**self.mesh.curved * self.jacobian
        return jax.tree.map(lambda part: assemble(list(volumes * part), 0), self.in_elements(of_layer))

    def couplings(self) -> dict[tuple[int, int], jax.Array]:
        """Per pair of an element's nodes, what a unit k at each node adds to their conductance."""
        return dict(
            zip(PAIRS, self.mesh.couplings[..., None] * self.radii**self.mesh.curved / self.jacobian, strict=True)
        )

    def face_area(self, end: int) -> jax.Array:
        """The area of the outermost face at the axis's start (0) or end (1), as [node, batch] and 0 off that face."""
        layers = self.blocks[self.mesh.sample + 1 :] if end else self.blocks[: self.mesh.sample]
        radius = self.ends[end] + (2 * end - 1) * sum(wall.thickness for wall in layers if wall)
        return self.mesh.ends[end][:, None] * radius**self.mesh.curved

    def places(self, positions: jax.Array) -> jax.Array:
        """The mesh's coordinate ξ, from positions that are signed shares of the half-width."""
        if not self.mesh.low:
            return positions**2
        if not self.mesh.curved:
            return (positions + 1) / 2
        inner = self.ends[0] / self.ends[1]
        return 1 - jnp.log(jnp.maximum(positions, inner)) / jnp.log(inner)

    def coordinates(self) -> jax.Array:
        """r/R of the nodes as [node, 1], from −1 or the centre to 1. A layer has the value of the face it covers."""
        mesh = self.mesh
        places = mesh.places * mesh.blocks[mesh.sample] + mesh.blocks[mesh.sample + 1 :].sum(axis=0)
        not_padding = jnp.broadcast_to(mesh.blocks.sum(axis=0), places.shape)
        places = assemble(list(places), 0) / jnp.maximum(assemble(list(not_padding), 0), 1.0)
        return (2 * places - 1 if mesh.low else jnp.sqrt(places))[:, None]


def lay_out(mesh: Mesh, half_width: jax.Array, conditions: Conditions) -> AxisGeometry:
    """r = r₀ (r₁/r₀)^ξ in a curved block from r₀ > 0 to r₁. Any other block is only scaled by its length."""
    low = conditions.faces[mesh.low] if mesh.low else None
    below = low.layers[::-1] if low else ()
    above = conditions.faces[mesh.high].layers
    first: Any = 0 * half_width if low is None else conditions.bore if mesh.curved else -half_width
    lengths = [*(wall.thickness for wall in below), half_width - first, *(wall.thickness for wall in above)]
    start = first - sum(lengths[: mesh.sample])
    radii: list[Any] = []
    jacobian: list[Any] = []
    for number, length in enumerate(lengths):
        if mesh.curved and (low or number):
            growth = jnp.log1p(length / start)
            radii.append(start * jnp.exp(growth * mesh.places[..., None]))
            jacobian.append(radii[-1] * growth)
        else:
            radii.append(length)
            jacobian.append(length)
        start += length
    blocks, ones = mesh.blocks[..., None], jnp.ones_like(mesh.places[..., None])

    def by_element(by_block: Sequence[Any]) -> jax.Array:
        """Each element takes its block's value, and padding takes 1."""
        return sum(map(jnp.multiply, blocks, by_block), ones - blocks.sum(axis=0))

    rod_radius = first if low and low.rod is not None else None
    return AxisGeometry(
        mesh, (*below, None, *above), by_element(radii), by_element(jacobian), (first, half_width), rod_radius
    )


def outer_product(by_axis: Sequence[Measures]) -> Measures:
    """The outer product of the axes' measures. Where layers of two axes meet, the earlier axis's take the corner."""
    factors = [
        jax.tree.map(partial(broadcast_along, axis=axis, axes=len(by_axis)), measures)
        for axis, measures in enumerate(by_axis)
    ]
    layers = [
        math.prod(
            [*(earlier.sample for earlier in factors[:axis]), *(later.total for later in factors[axis + 1 :])],
            start=factor.layers,
        )
        for axis, factor in enumerate(factors)
        if factor.layers is not None
    ]
    sample = math.prod((factor.sample for factor in factors[1:]), start=factors[0].sample)
    total = math.prod((factor.total for factor in factors[1:]), start=factors[0].total)
    return Measures(sample, total, sum(layers[1:], layers[0]) if layers else None)
