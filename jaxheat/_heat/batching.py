"""Keeps a `vmap`'s axis last inside `scan`, where each step is then a few long vector operations."""

from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
from jax.custom_batching import custom_vmap

from jaxheat._runtime.arrays import Array, Number, PyTree

_Function = Callable[[PyTree, PyTree], PyTree]


def batch_last(solver: _Function) -> _Function:
    """Wrap `solver(shared, inputs)`, whose `inputs` and results end in a batch axis, as a function without that axis.

    Under `vmap`, the mapped axis becomes the batch axis.
    """
    single = partial(_single, solver)
    batchable = batch_last_if_mapped(solver, single)

    # Reverse mode cannot pass through `custom_vmap`, so derivatives are taken of `single` itself.
    differentiable = jax.custom_jvp(lambda shared, inputs: batchable(shared, inputs))

    def jvp_rule(primals: PyTree, tangents: PyTree) -> tuple[jax.Array, jax.Array]:
        structure: Any
        leaves, structure = jax.tree.flatten(primals)
        nonzero_tangents = {
            i: tangent
            for i, tangent in enumerate(structure.flatten_up_to(tangents))
            if not isinstance(tangent, jax.custom_derivatives.SymbolicZero)
        }

        def of_perturbed(perturbed: dict[int, PyTree]) -> jax.Array:
            return single(*structure.unflatten([perturbed.get(i, leaf) for i, leaf in enumerate(leaves)]))

        return jax.jvp(of_perturbed, ({i: leaves[i] for i in nonzero_tangents},), (nonzero_tangents,))

    differentiable.defjvp(jvp_rule, symbolic_zeros=True)
    return differentiable


def batch_last_if_mapped(solver: _Function, unmapped: _Function) -> _Function:
    """`solver` under `vmap`, and else `unmapped`. JAX traces both, so a caller that always maps can pass a stand-in."""
    batchable = custom_vmap(lambda shared, inputs: unmapped(shared, inputs))

    @batchable.def_vmap
    def vmap_rule(size: int, mapped: list[PyTree], shared: PyTree, inputs: PyTree) -> tuple[PyTree, PyTree]:
        if any(jax.tree.leaves(mapped[0])):
            axes = tuple(jax.tree.map(lambda is_mapped: 0 if is_mapped else None, mapped))
            solved = jax.vmap(partial(_single, solver), axes)(shared, inputs)
            return solved, jax.tree.map(lambda _: True, solved)
        axis_last = jax.tree.map(
            lambda array, is_mapped: jnp.moveaxis(array, 0, -1) if is_mapped else jnp.expand_dims(array, -1),
            inputs,
            mapped[1],
        )
        solved = jax.tree.map(lambda array: jnp.moveaxis(array, -1, 0), solver(shared, axis_last))
        return solved, jax.tree.map(lambda _: True, solved)

    return batchable


def _single(solver: _Function, shared: PyTree, inputs: PyTree) -> PyTree:
    solved = solver(shared, jax.tree.map(lambda array: jnp.asarray(array)[..., None], inputs))
    return jax.tree.map(lambda array: array[..., 0], solved)


def contract(weights: Array, array: jax.Array, axis: int = 0) -> jax.Array:
    """Σ weights · array over `axis`, which is kept with length 1.

    For a batch the sum is unrolled, since XLA fuses that into one pass and does not fuse a reduction.
    """
    if max(weights.shape[-1], array.shape[-1]) == 1:
        return (weights * array).sum(axis, keepdims=True)
    count = array.shape[axis]
    terms = [weight * row for weight, row in zip(_rows(weights, count, axis), _rows(array, count, axis), strict=True)]
    return sum(terms[1:], terms[0])


def divide_once(top: jax.Array, bottom: Number = 1.0) -> jax.Array:
    """`top / bottom`. The zero term stops XLA from recomputing this division for every mode."""
    return top / (bottom + 0 * jax.lax.stop_gradient(top))


def _rows(array: Array, count: int, axis: int) -> list[jax.Array]:
    return [jax.lax.slice_in_dim(array, row, row + 1, axis=axis) for row in range(count)]


def broadcast_along(column: jax.typing.ArrayLike, axis: int, axes: int) -> jax.Array:
    """Reshape `column` [node, batch] to broadcast along `axis` of a state that has so many `axes`."""
    return jnp.expand_dims(column, [other for other in range(axes) if other != axis])
