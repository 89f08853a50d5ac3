"""One axis as a row of spectral elements. Nothing here depends on an unknown.

An axis crosses *blocks*: the sample, and each layer. Within its block an element lies along ξ, from 0 to 1. That is
(r/R)² in a block that starts at a centre of symmetry, a multiple of ln r in any other curved one, and else linear.
Mass is lumped at Gauss–Lobatto nodes, so an element is a network of conductances between all its nodes.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import lru_cache
from itertools import combinations, pairwise

import jax
import jax.numpy as jnp
import numpy as np
from scipy.special import roots_jacobi

from jaxheat._heat.batching import contract
from jaxheat._heat.medium import evaluate

DEGREE = 3  # of an element's polynomials
PAIRS = tuple(combinations(range(DEGREE + 1), 2))  # of an element's nodes


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Mesh:
    """An element has `DEGREE` + 1 nodes, and shares its ends. Elements that are only padding come last.

    Nodes are numbered with all the vertices first, then every element's first inner node, and so on, since XLA is
    slow at strided slices.
    """

    places: np.ndarray  # [node of the element, element]: ξ
    volumes: np.ndarray  # [node of the element, element]: the weights of the lumped mass, in a block of unit size
    couplings: np.ndarray  # [pair, node of the element, element]: what k at that node adds to that pair's conductance
    polynomials: np.ndarray  # [power, node of the element, element]: Lagrange's, in ξ less the element's start
    blocks: np.ndarray  # [block, element]: 1 where it belongs
    ends: np.ndarray  # [first or last, node]: 1 at that node
    curved: int = field(metadata={"static": True})  # directions: 0 in a slab, 1 in a cylinder, 2 in a sphere
    sample: int = field(metadata={"static": True})  # the index of the sample's block
    low: str = field(metadata={"static": True})  # the face at its start, or nothing at a centre of symmetry
    high: str = field(metadata={"static": True})  # the face at its end

    @property
    def nodes(self) -> int:
        return self.ends.shape[1]

    def probe_weights(self, places: jax.Array) -> jax.Array:
        """Each node's basis function as [node, probe, batch], at ξ in the sample as [probe, batch]."""
        nodes, at = self.places[..., None, None], jnp.clip(places, 0.0, 1.0)[None]
        inside = (at >= nodes[0]) & ((at < nodes[-1]) | (nodes[-1] == 1))
        weights = evaluate(list(self.polynomials[..., None, None]), at - nodes[0])
        return assemble(list(jnp.where(inside & (self.blocks[self.sample] > 0)[:, None, None], weights, 0.0)), 0)

    def read(self, weights: jax.Array, state: jax.Array) -> jax.Array:
        return contract(jnp.expand_dims(weights, range(1, state.ndim - 2)), state)[0]


def make_mesh(edges: Sequence[np.ndarray], padded_count: int, curved: int, sample: int, low: str, high: str) -> Mesh:
    """The mesh whose elements have these `edges` in ξ, block by block, padded to `padded_count` elements."""
    elements, block_of = [], []
    for block, block_edges in enumerate(edges):
        centred = block == 0 and not low
        elements += [_element(*ends, (curved - 1) / 2 if centred else None) for ends in pairwise(block_edges)]
        block_of += [block] * (len(block_edges) - 1)
    count, unit = len(elements), _element(0.0, 1.0, None)
    elements += [(unit[0], 0 * unit[1], 0 * unit[2])] * (padded_count - count)
    places, volumes, couplings = (np.stack(arrays, axis=-1) for arrays in zip(*elements, strict=True))
    blocks = np.pad(np.eye(len(edges))[block_of].T, ((0, 0), (0, len(elements) - count)))
    ends = np.arange(DEGREE * len(elements) + 1) == np.array([[0], [count]])
    polynomials = np.stack([np.linalg.inv(np.vander(xi - xi[0], increasing=True)) for xi in places.T], axis=-1)
    return Mesh(places, volumes, couplings, polynomials, blocks, ends.astype(float), curved, sample, low, high)


def split(values: jax.Array, axis: int) -> list[jax.Array]:
    """Gather: one array for each node of an element, with the elements along `axis` in place of the nodes."""
    count = values.shape[axis] // DEGREE
    starts = (0, *range(count + 1, DEGREE * count + 1, count), 1)
    return [jax.lax.slice_in_dim(values, start, start + count, axis=axis) for start in starts]


def assemble(parts: Sequence[jax.Array], axis: int) -> jax.Array:
    """Scatter: the transpose of `split`, which adds where elements meet."""
    return jnp.concatenate([at_vertices(parts[0], parts[-1], axis), *parts[1:-1]], axis)


def at_vertices(first: jax.Array, last: jax.Array, axis: int) -> jax.Array:
    """At each vertex, the sum of the next element's `first` value and the previous element's `last`."""
    return _padded(first, axis, (0, 1)) + _padded(last, axis, (1, 0))


def _padded(values: jax.Array, axis: int, widths: tuple[int, int]) -> jax.Array:
    return jnp.pad(values, [widths if other == axis else (0, 0) for other in range(values.ndim)])


def _element(start: float, end: float, power: float | None) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """coupling_ij = −φᵢ′ φⱼ′ · volume at each node: an element's ξ, lumped volumes and couplings, by Lobatto's rule.

    `power` is None unless ξ = (r/R)². Then a volume is ξ^power dξ/2, and ∂/∂r is 2√ξ ∂/∂ξ.
    """
    at_centre = power is not None and start == 0
    shares, weights, slopes = _lobatto(power if power is not None and at_centre else 0.0)
    length = end - start
    places, volumes = np.append(start + length * shares[:-1], end), length * weights
    if power is not None:
        volumes = volumes * (length if at_centre else places) ** power / 2
    conduction = volumes * (1.0 if power is None else 4 * places) / length**2
    return places, volumes, np.array([-slopes[:, i] * slopes[:, j] * conduction for i, j in PAIRS])


@lru_cache(maxsize=4)
def _lobatto(power: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The Gauss–Lobatto–Jacobi rule on [0, 1] with the weight x^power: nodes, weights, and φⱼ′(xᵢ) as [i, j]."""
    nodes = np.array([0, *(roots_jacobi(DEGREE - 1, 1, power + 1)[0] + 1) / 2, 1])
    degrees, polynomials = np.arange(DEGREE + 1), np.linalg.inv(np.vander(nodes, increasing=True))
    slopes = degrees * nodes[:, None] ** (degrees - 1).clip(0) @ polynomials
    return nodes, 1 / (degrees + power + 1) @ polynomials, slopes
