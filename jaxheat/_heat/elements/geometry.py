"""A mesh at the body's own sizes, which may be unknown and may shrink.

Volumes and areas are per radian, or per steradian. A layer keeps its thickness, and moves with the sample's face.
"""

import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp

from jaxheat._heat.conditions import Conditions, WallValues
from jaxheat._heat.elements.mesh import PAIRS, Mesh, assemble

LayerProperty = Callable[[WallValues], Any]


class Shares(NamedTuple):
    """Along one axis: of the sample, of everything, and of a property of the layers."""

    sample: jax.Array
    total: jax.Array
    layers: jax.Array | None


class Line(NamedTuple):
    """One axis. Arrays are [node of the element, element, batch]."""

    mesh: Mesh
    blocks: Sequence[WallValues | None]  # None is the sample
    radii: jax.Array  # in a block that starts at the centre, its outer radius
    stretch: jax.Array  # dr/dξ; likewise
    ends: tuple[Any, Any]  # of the sample
    anchor: Any  # the radius towards which the sample shrinks

    def shrunk(self, scale: jax.Array) -> "Line":
        """With the sample's lengths scaled. Around a rigid rod its cross-section is, by the square."""

        def moved(radius: Any) -> jax.Array:
            return (
                radius * scale
                if self.anchor is None
                else jnp.sqrt(self.anchor**2 + (radius**2 - self.anchor**2) * scale**2)
            )

        blocks, sample = self.mesh.blocks[..., None], self.mesh.sample
        shift = sum(
            each.sum(axis=0) * (moved(end) - end)
            for each, end in zip((blocks[:sample], blocks[sample + 1 :]), self.ends, strict=True)
        )
        inside = blocks[sample] > 0
        radii = jnp.where(inside, moved(jnp.where(inside, self.radii, self.ends[1])), self.radii + shift)
        factor = scale if self.anchor is None else self.radii / radii * scale**2
        return self._replace(
            radii=radii,
            stretch=self.stretch * jnp.where(inside, factor, 1.0),
            ends=(moved(self.ends[0]), moved(self.ends[1])),
        )

    def in_elements(self, of_layer: LayerProperty) -> Shares:
        """As [element, batch]."""
        blocks = self.mesh.blocks[..., None]
        layers = [own * of_layer(each) for own, each in zip(blocks, self.blocks, strict=True) if each]
        return Shares(blocks[self.mesh.sample], blocks.sum(axis=0), sum(layers[1:], layers[0]) if layers else None)

    def at_nodes(self, of_layer: LayerProperty) -> Shares:
        """Times each node's volume, as [node, batch]."""
        volumes = self.mesh.volumes[..., None] * self.radii**self.mesh.curved * self.stretch
        return jax.tree.map(lambda each: assemble(list(volumes * each), 0), self.in_elements(of_layer))

    def couplings(self) -> dict[tuple[int, int], jax.Array]:
        return dict(
            zip(PAIRS, self.mesh.couplings[..., None] * self.radii**self.mesh.curved / self.stretch, strict=True)
        )

    def face_area(self, end: int) -> jax.Array:
        """[node, batch]: of the outermost face at the axis's start (0) or its end (1)."""
        layers = self.blocks[self.mesh.sample + 1 :] if end else self.blocks[: self.mesh.sample]
        radius = self.ends[end] + (2 * end - 1) * sum(each.thickness for each in layers if each)
        return self.mesh.ends[end][:, None] * radius**self.mesh.curved

    def places(self, positions: jax.Array) -> jax.Array:
        """ξ, from signed shares of the half-width."""
        if not self.mesh.low:
            return positions**2
        if not self.mesh.curved:
            return (positions + 1) / 2
        inner = self.ends[0] / self.ends[1]
        return 1 - jnp.log(jnp.maximum(positions, inner)) / jnp.log(inner)

    def coordinates(self) -> jax.Array:
        """[node, 1], from −1 or from the centre to 1 across the sample. A layer has that of the face it covers."""
        mesh = self.mesh
        places = mesh.places * mesh.blocks[mesh.sample] + mesh.blocks[mesh.sample + 1 :].sum(axis=0)
        real = jnp.broadcast_to(mesh.blocks.sum(axis=0), places.shape)
        places = assemble(list(places), 0) / jnp.maximum(assemble(list(real), 0), 1.0)
        return (2 * places - 1 if mesh.low else jnp.sqrt(places))[:, None]


def lay_out(mesh: Mesh, half_width: jax.Array, c: Conditions) -> Line:
    low = c.faces[mesh.low] if mesh.low else None
    below, above = low.layers[::-1] if low else (), c.faces[mesh.high].layers
    first: Any = 0 * half_width if low is None else c.bore if mesh.curved else -half_width
    lengths = [*(each.thickness for each in below), half_width - first, *(each.thickness for each in above)]
    start, radii, stretch = first - sum(lengths[: mesh.sample]), list[Any](), list[Any]()
    for number, length in enumerate(lengths):
        if mesh.curved and (low or number):
            growth = jnp.log1p(length / start)
            radii.append(start * jnp.exp(growth * mesh.places[..., None]))
            stretch.append(radii[-1] * growth)
        else:
            radii.append(length)
            stretch.append(length)
        start += length
    blocks, ones = mesh.blocks[..., None], jnp.ones_like(mesh.places[..., None])
    spread = (sum(map(jnp.multiply, blocks, each), ones - blocks.sum(axis=0)) for each in (radii, stretch))
    anchor = first if low and low.rod is not None else None
    return Line(mesh, (*below, None, *above), next(spread), next(spread), (first, half_width), anchor)


def over_body(shares: Sequence[Shares]) -> Shares:
    """Their product over the axes. Where layers of two axes meet, those of the earlier axis take the corner."""
    each = [
        jax.tree.map(lambda part, axis=axis: along(part, axis, len(shares)), own) for axis, own in enumerate(shares)
    ]
    layers = [
        math.prod(
            [*(earlier.sample for earlier in each[:axis]), *(later.total for later in each[axis + 1 :])],
            start=own.layers,
        )
        for axis, own in enumerate(each)
        if own.layers is not None
    ]
    sample, total = (math.prod(parts[1:], start=parts[0]) for parts in list(zip(*each, strict=True))[:2])
    return Shares(sample, total, sum(layers[1:], layers[0]) if layers else None)


def along(column: jax.Array, axis: int, axes: int) -> jax.Array:
    """[node, batch], shaped to lie along that axis of a state."""
    return jnp.expand_dims(column, [each for each in range(axes) if each != axis])
