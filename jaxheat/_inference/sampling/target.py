"""A model evaluated at many points, in batches of a fixed size so that each function compiles once."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property, partial

import jax
import jax.numpy as jnp
import numpy as np

from jaxheat._inference.gauss_newton import Evaluated
from jaxheat._inference.sampling.threads import map_in_threads
from jaxheat._runtime import traces
from jaxheat._runtime.arrays import Draws, PyTree
from jaxheat._runtime.cache.decorators import compiled
from jaxheat._runtime.traces import AnyModel, Layout

_PRIOR_BATCH = 2048


class Target:
    """`model` is a pytree, such as `jax.tree_util.Partial(function, arrays)`. Points are [point, coordinate].

    `prior` is the same without its observed sites, if that is quicker to trace.
    """

    def __init__(self, model: AnyModel, batch: int = 256, threaded: bool = True, prior: AnyModel | None = None) -> None:
        self.model, self.batch, self.threaded, self.prior = model, batch, threaded, prior or model
        self.solves = 0  # of the model, at one point each

    @cached_property
    def layout(self) -> Layout:
        """Solving stored draws again needs none, and their prior may be gone."""
        return traces.layout(self.prior)

    def log_density(self, points: np.ndarray) -> np.ndarray:
        self.solves += len(points)
        return self._map(traces.log_density, self.model, points, self.batch)

    def evaluate(self, points: np.ndarray) -> Evaluated:
        """The log likelihood goes on beyond a prior's mask."""
        return self._map(_evaluated, self.model, points, self.batch)

    def constrain(self, points: np.ndarray) -> dict[str, np.ndarray]:
        return self._map(traces.constrain, self.prior, points, _PRIOR_BATCH)

    def unconstrain(self, values: Draws) -> np.ndarray:
        latent = {name: values[name] for name, _ in self.layout.shapes}
        return self.layout.flatten(in_batches(partial(_unconstrain, self.prior), latent, _PRIOR_BATCH, self.threaded))

    def _map(self, function: Callable, model: AnyModel, points: np.ndarray, batch: int) -> PyTree:
        return in_batches(partial(_vectorised, function, self.layout, model), points, batch, self.threaded)


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Whitened:
    """A model in the coordinates w of the points centre + factor @ w, which undo its correlations."""

    model: AnyModel
    centre: np.ndarray
    factor: np.ndarray
    layout: Layout = field(metadata={"static": True})

    def whiten(self, points: np.ndarray) -> np.ndarray:
        return (points - self.centre) @ np.linalg.inv(self.factor).T

    def point(self, w: jax.Array) -> jax.Array:
        return self.centre + jnp.dot(self.factor, w)

    def sites(self, w: jax.Array) -> traces.Point:
        return self.layout.unflatten(self.point(w))

    def potential(self, w: jax.Array) -> jax.Array:
        return -traces.log_density(self.model, self.sites(w))

    def record(self, state: PyTree) -> jax.Array:
        solves = getattr(state, "num_steps", 1)
        return jnp.append(self.point(state.z), jnp.array([-state.potential_energy, solves], float))


def in_batches(function: Callable[[PyTree], PyTree], inputs: PyTree, batch: int, threaded: bool = True) -> PyTree:
    """`function` over the leading axis of `inputs`, always called with exactly `batch` rows."""
    count = len(jax.tree.leaves(inputs)[0])

    def call(start: int) -> PyTree:
        rows = np.minimum(np.arange(start, start + batch), count - 1)
        return function(jax.tree.map(lambda array: array[rows], inputs))

    parts = map_in_threads(call, range(0, count, batch), threaded)
    return jax.tree.map(lambda *each: np.concatenate(each)[:count], *parts)


def calls_lapack(model: AnyModel) -> bool:
    """Such a model must not be `threaded`.

    A batch of LAPACK calls waits for XLA's thread pool from inside it. As many at once as there are cores never end.
    """
    origin = {name: np.zeros(shape) for name, shape in traces.layout(model).shapes}
    everything = jax.jit(lambda z: (traces.log_density(model, z), traces.constrain(model, z)))
    return "lapack" in everything.lower(origin).as_text()


def _evaluated(model: AnyModel, point: traces.Point) -> Evaluated:
    (log_prior, log_likelihood), residuals, _ = traces.with_residuals(model, point)
    return Evaluated(log_prior, log_likelihood, residuals)  # type: ignore[arg-type]


@compiled(static_argnums=(0, 1))
def _vectorised(function: Callable, layout: Layout, model: AnyModel, points: jax.Array) -> PyTree:
    return jax.vmap(lambda flat: function(model, layout.unflatten(flat)))(points)


@compiled
def _unconstrain(model: AnyModel, values: dict[str, jax.Array]) -> dict[str, jax.Array]:
    return jax.vmap(lambda each: traces.unconstrain(model, lambda site: each[site["name"]]))(values)
