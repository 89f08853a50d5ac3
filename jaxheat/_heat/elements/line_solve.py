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
    """Σ_j G_ij (T_j − T_i): the heat that flows into each node i along `axis`."""
    by_node, heat = split(temperatures, axis), list[Any]([0.0] * (DEGREE + 1))
    for (i, j), conductance in links.items():
        flow = conductance * (by_node[j] - by_node[i])
        heat[i], heat[j] = heat[i] + flow, heat[j] - flow
    return assemble(heat, axis)


def solve_lines(links: Links, capacities: jax.Array, heat: jax.Array, axis: int) -> jax.Array:
    """capacities · w − conducted(w) = heat, solved for the rises w along `axis`.

    Each element's inner nodes are eliminated (static condensation), which leaves a tridiagonal system in the
    vertices. The inner nodes then follow by back-substitution.
    """
    links, eliminated = dict(links), []
    # Per node of an element. The vertices start at 0, and collect what the inner nodes pass on to them.
    capacity, load = (list[Any]([0.0, *split(array, axis)[1:-1], 0.0]) for array in (capacities, heat))
    for node in range(1, DEGREE):
        neighbours = {
            other: links.pop((min(node, other), max(node, other))) for other in (0, *range(node + 1, DEGREE + 1))
        }
        inverse = 1 / sum(neighbours.values(), capacity[node])
        shares = {other: conductance * inverse for other, conductance in neighbours.items()}
        for first, other in combinations(neighbours, 2):
            links[first, other] += shares[first] * neighbours[other]
        for other, share in shares.items():
            capacity[other] = capacity[other] + share * capacity[node]
            load[other] = load[other] + share * load[node]
        eliminated.append((node, load[node] * inverse, shares))
    condensed = (
        jax.lax.slice_in_dim(at_nodes, 0, at_nodes.shape[axis] // DEGREE + 1, axis=axis)
        + at_vertices(passed[0], passed[-1], axis)
        for at_nodes, passed in ((capacities, capacity), (heat, load))
    )
    chain = (jnp.moveaxis(array, axis, 0) for array in (links[0, DEGREE], *condensed))
    vertices = jnp.moveaxis(_solve_chain(*chain), 0, axis)
    rises = {
        0: jax.lax.slice_in_dim(vertices, 0, -1, axis=axis),
        DEGREE: jax.lax.slice_in_dim(vertices, 1, None, axis=axis),
    }
    for node, particular, shares in reversed(eliminated):
        rises[node] = sum((share * rises[other] for other, share in shares.items()), particular)
    return jnp.concatenate([vertices, *(rises[node] for node in range(1, DEGREE))], axis)


def _solve_chain(links: jax.Array, capacities: jax.Array, heat: jax.Array) -> jax.Array:
    """Thomas's algorithm along the first axis, for a chain of nodes with a conductance between neighbours."""

    def eliminate(passed: PyTree, node: PyTree) -> PyTree:
        link, capacity, load = node[0], node[1] + passed[0], node[2] + passed[1]
        inverse = 1 / (capacity + link)
        return (link * inverse * capacity, link * inverse * load), (load * inverse, link * inverse)

    def substitute(next_rise: jax.Array, node: PyTree) -> PyTree:
        particular, share = node
        rise = particular + share * next_rise
        return rise, rise

    links = jnp.concatenate([links, jnp.zeros_like(links[:1])])
    zeros = jnp.zeros(jnp.broadcast_shapes(links.shape[1:], capacities.shape[1:], heat.shape[1:]))
    _, eliminated = jax.lax.scan(eliminate, (zeros, zeros), (links, capacities, heat))
    return jax.lax.scan(substitute, zeros, eliminated, reverse=True)[1]
