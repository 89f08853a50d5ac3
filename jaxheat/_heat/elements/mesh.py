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

DEGREE = 3
PAIRS = tuple(combinations(range(DEGREE + 1), 2))  # of an element's nodes


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Mesh:
    """An element has `DEGREE` + 1 nodes, and shares its ends. Elements that are only padding come last.

    Along the axis come all the shared nodes, then every element's first inner one, and so on. XLA is slow at strides.
    """

    places: np.ndarray  # [node of the element, element]: ξ
    volumes: np.ndarray  # likewise: the weights of the lumped mass, in a block of unit size
    couplings: np.ndarray  # [pair, node of the element, element]: what k at that node adds to that pair's conductance
    polynomials: np.ndarray  # [power, node of the element, element]: each node's, in ξ less the element's start
    blocks: np.ndarray  # [block, element]: 1 where it belongs
    ends: np.ndarray  # [first or last, node]: 1 at that node
    curved: int = field(metadata={"static": True})
    sample: int = field(metadata={"static": True})  # its block
    low: str = field(metadata={"static": True})  # the face at its start, or nothing at a centre of symmetry
    high: str = field(metadata={"static": True})

    @property
    def nodes(self) -> int:
        return self.ends.shape[1]

    def probe_weights(self, places: jax.Array) -> jax.Array:
        """[node, probe, batch], from ξ in the sample as [probe, batch]."""
        nodes, at = self.places[..., None, None], jnp.clip(places, 0.0, 1.0)[None]
        inside = (at >= nodes[0]) & ((at < nodes[-1]) | (nodes[-1] == 1))
        weights = evaluate(list(self.polynomials[..., None, None]), at - nodes[0])
        return assemble(list(jnp.where(inside & (self.blocks[self.sample] > 0)[:, None, None], weights, 0.0)), 0)

    def read(self, weights: jax.Array, state: jax.Array) -> jax.Array:
        return contract(jnp.expand_dims(weights, range(1, state.ndim - 2)), state)[0]


def make_mesh(edges: Sequence[np.ndarray], room: int, curved: int, sample: int, low: str, high: str) -> Mesh:
    """`edges` are each block's in ξ. It is padded to `room` elements."""
    parts, owners = [], []
    for block, each in enumerate(edges):
        centred = block == 0 and not low
        parts += [_element(*ends, (curved - 1) / 2 if centred else None) for ends in pairwise(each)]
        owners += [block] * (len(each) - 1)
    count, idle = len(parts), _element(0.0, 1.0, None)
    parts += [(idle[0], 0 * idle[1], 0 * idle[2])] * (room - count)
    places, volumes, couplings = (np.stack(each, axis=-1) for each in zip(*parts, strict=True))
    blocks = np.pad(np.eye(len(edges))[owners].T, ((0, 0), (0, len(parts) - count)))
    ends = np.arange(DEGREE * len(parts) + 1) == np.array([[0], [count]])
    polynomials = np.stack([np.linalg.inv(np.vander(each - each[0], increasing=True)) for each in places.T], axis=-1)
    return Mesh(places, volumes, couplings, polynomials, blocks, ends.astype(float), curved, sample, low, high)


def split(values: jax.Array, axis: int) -> list[jax.Array]:
    """From the nodes along `axis` to each node of an element, with the elements along that axis."""
    count = values.shape[axis] // DEGREE
    starts = (0, *range(count + 1, DEGREE * count + 1, count), 1)
    return [jax.lax.slice_in_dim(values, start, start + count, axis=axis) for start in starts]


def assemble(parts: Sequence[jax.Array], axis: int) -> jax.Array:
    """The reverse of `split`, adding where elements meet."""
    return jnp.concatenate([at_vertices(parts[0], parts[-1], axis), *parts[1:-1]], axis)


def at_vertices(first: jax.Array, last: jax.Array, axis: int) -> jax.Array:
    """The sums where elements meet, of what each has at its first and its last node."""
    return _padded(first, axis, (0, 1)) + _padded(last, axis, (1, 0))


def _padded(values: jax.Array, axis: int, widths: tuple[int, int]) -> jax.Array:
    return jnp.pad(values, [widths if each == axis else (0, 0) for each in range(values.ndim)])


def _element(start: float, end: float, power: float | None) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Its places, volumes and couplings. In ξ = (r/R)², a volume is ξ^power dξ/2, and ∂/∂r is 2√ξ ∂/∂ξ."""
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
    """On [0, 1] with the weight x^power: the nodes, their weights, and the slopes [node, of each node's polynomial]."""
    nodes = np.array([0, *(roots_jacobi(DEGREE - 1, 1, power + 1)[0] + 1) / 2, 1])
    degrees, polynomials = np.arange(DEGREE + 1), np.linalg.inv(np.vander(nodes, increasing=True))
    slopes = degrees * nodes[:, None] ** (degrees - 1).clip(0) @ polynomials
    return nodes, 1 / (degrees + power + 1) @ polynomials, slopes
