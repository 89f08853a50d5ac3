"""Lines of nodes, each a network of heat capacities and conductances.

Nodes are eliminated by the star–mesh transform, which takes no difference of large terms. So a foil beside air loses
no digits, and a huge capacity fixes a node's temperature exactly.
"""

from itertools import combinations
from typing import Any

import jax
import jax.numpy as jnp

from jaxheat._heat.elements.mesh import DEGREE, assemble, at_vertices, split
from jaxheat._runtime.arrays import PyTree

Links = dict[tuple[int, int], jax.Array]  # conductances, by a pair of an element's nodes


def conducted(links: Links, temperatures: jax.Array, axis: int) -> jax.Array:
    """The heat that flows into each node along `axis`."""
    at, heat = split(temperatures, axis), list[Any]([0.0] * (DEGREE + 1))
    for (one, other), conductance in links.items():
        flow = conductance * (at[other] - at[one])
        heat[one], heat[other] = heat[one] + flow, heat[other] - flow
    return assemble(heat, axis)


def solve_lines(links: Links, capacities: jax.Array, heat: jax.Array, axis: int) -> jax.Array:
    """The rises w for which capacities · w − conducted(w) = heat."""
    links, eliminated = dict(links), []
    held, given = (list[Any]([0.0, *split(each, axis)[1:-1], 0.0]) for each in (capacities, heat))
    for node in range(1, DEGREE):
        around = {other: links.pop((min(node, other), max(node, other))) for other in (0, *range(node + 1, DEGREE + 1))}
        inverse = 1 / sum(around.values(), held[node])
        shares = {other: conductance * inverse for other, conductance in around.items()}
        for one, other in combinations(around, 2):
            links[one, other] += shares[one] * around[other]
        for other, share in shares.items():
            held[other], given[other] = held[other] + share * held[node], given[other] + share * given[node]
        eliminated.append((node, given[node] * inverse, shares))
    at_ends = (
        jax.lax.slice_in_dim(own, 0, own.shape[axis] // DEGREE + 1, axis=axis)
        + at_vertices(passed[0], passed[-1], axis)
        for own, passed in ((capacities, held), (heat, given))
    )
    chain = (jnp.moveaxis(each, axis, 0) for each in (links[0, DEGREE], *at_ends))
    vertices = jnp.moveaxis(_solve_chain(*chain), 0, axis)
    rises = {
        0: jax.lax.slice_in_dim(vertices, 0, -1, axis=axis),
        DEGREE: jax.lax.slice_in_dim(vertices, 1, None, axis=axis),
    }
    for node, alone, shares in reversed(eliminated):
        rises[node] = sum((share * rises[other] for other, share in shares.items()), alone)
    return jnp.concatenate([vertices, *(rises[node] for node in range(1, DEGREE))], axis)


def _solve_chain(links: jax.Array, capacities: jax.Array, heat: jax.Array) -> jax.Array:
    """Thomas's algorithm along the first axis."""

    def eliminate(passed: PyTree, node: PyTree) -> PyTree:
        link, held, given = node[0], node[1] + passed[0], node[2] + passed[1]
        inverse = 1 / (held + link)
        return (link * inverse * held, link * inverse * given), (given * inverse, link * inverse)

    def substitute(above: jax.Array, node: PyTree) -> PyTree:
        return (node[0] + node[1] * above,) * 2

    links = jnp.concatenate([links, jnp.zeros_like(links[:1])])
    nothing = jnp.zeros(jnp.broadcast_shapes(links.shape[1:], capacities.shape[1:], heat.shape[1:]))
    _, eliminated = jax.lax.scan(eliminate, (nothing, nothing), (links, capacities, heat))
    return jax.lax.scan(substitute, nothing, eliminated, reverse=True)[1]
