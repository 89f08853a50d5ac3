"""The model in three compiled stages: the prior, the solver, and the density given the solver's curves.

Only the solver is slow to compile, and the search, the sampler and the fitted curves then share one program for it.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import jax
import numpy as np

from jaxheat._cache.decorators import compiled
from jaxheat._core.arrays import Draws, PyTree
from jaxheat._description.description import Description
from jaxheat._fit.curves import curve_batch, curves_of_batch
from jaxheat._kernels import traces
from jaxheat._kernels.target import Target, in_batches
from jaxheat._kernels.traces import Layout
from jaxheat._model.posterior import Model, prior_alone

_MANY_UNKNOWNS, _PRIOR_BATCH = 12, 512


def suits(description: Description) -> bool:
    """The stand-ins need a prior without walls, and single readings rather than means of blocks."""
    sample, prior = description.sample, description.prior
    plain = not (prior.any_shape or prior.wall_count(description) or any(run.blocks for run in description.runs))
    many = sum(each.inferred for each in description.scalars().values()) >= _MANY_UNKNOWNS
    return plain and (many or description.solver.costly or sample.is_finite or not sample.is_constant)


class StagedTarget(Target):
    model: Model

    def __init__(self, model: Model, description: Description) -> None:
        super().__init__(model, curve_batch(model), prior=prior_alone(model))
        self._needed = ["conductivity", *(name for name, each in description.quantities().items() if each.inferred)]
        unused: Any = None  # without the solver's inputs, the density's program serves every resolution
        self._observed = replace(model, runs=tuple(replace(run, inputs=unused) for run in model.runs), material=unused)

    def described(self, points: np.ndarray) -> tuple[np.ndarray, dict[str, np.ndarray]]:
        """The log prior, and the sites' values."""
        return in_batches(partial(_described, self.layout, self.prior), points, _PRIOR_BATCH)

    def log_prior(self, points: np.ndarray) -> np.ndarray:
        return self.described(points)[0]

    def constrain(self, points: np.ndarray) -> dict[str, np.ndarray]:
        return self.described(points)[1]

    def curves(self, values: Draws) -> list[np.ndarray]:
        """Per run, as [point, row, probe]."""
        self.solves += len(values["conductivity"])
        return in_batches(partial(curves_of_batch, self.model), self._inputs(values), self.batch)

    def log_density(self, points: np.ndarray) -> np.ndarray:
        return self._solved(points, lambda log_densities, *_: log_densities)

    def residuals(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return self._solved(points, lambda log_densities, white, _: (log_densities, white))

    def with_curves(self, points: np.ndarray) -> tuple[np.ndarray, list[np.ndarray]]:
        return self._solved(points, lambda log_densities, _, curves: (log_densities, curves))

    def _inputs(self, values: Draws) -> dict[str, np.ndarray]:
        return {name: values[name] for name in self._needed}

    def _solved(self, points: np.ndarray, kept: Callable[..., PyTree]) -> PyTree:
        def solve(batch: tuple[np.ndarray, Draws]) -> PyTree:
            curves = curves_of_batch(self.model, batch[1])
            return kept(*_given(self.layout, self._observed, batch[0], curves), curves)

        self.solves += len(points)
        return in_batches(solve, (points, self._inputs(self.constrain(points))), self.batch)


@compiled(static_argnums=0)
def _described(layout: Layout, prior: Model, points: jax.Array) -> tuple[jax.Array, dict[str, jax.Array]]:
    def of_one(point: jax.Array) -> tuple[jax.Array, dict[str, jax.Array]]:
        return traces.prior_and_values(prior, layout.unflatten(point))

    return jax.vmap(of_one)(points)


@compiled(static_argnums=0)
def _given(layout: Layout, model: Model, points: jax.Array, curves: list[jax.Array]) -> tuple[jax.Array, jax.Array]:
    return jax.vmap(lambda z, own: traces.residuals(replace(model, curves=own), layout.unflatten(z)))(points, curves)
