"""An experiment's posterior as a least-squares problem."""

import copy
from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any, NamedTuple, Self

import jax
import numpy as np

from jaxheat._experiment.description.description import Description
from jaxheat._experiment.description.prior import RATIOS
from jaxheat._inference import gauss_newton, programs
from jaxheat._inference.gauss_newton import Evaluated, Linearised
from jaxheat._inference.sampling.target import Target, calls_lapack, in_batches
from jaxheat._model.likelihood import MODEL_ERROR, Scored
from jaxheat._model.posterior import SCORES, Model, in_form, prior_alone, without_prior
from jaxheat._runtime.arrays import Draws, PyTree
from jaxheat._runtime.model_form import SEARCHED, Form

_CLOUD = 128


class _Tangent(NamedTuple):
    """At the points of a `gauss_newton.stencil`."""

    free_values: bytes  # of its centre
    prior: programs.Prior
    curves: list[np.ndarray]


class Posterior(Target):
    """Its methods take any number of points [point, coordinate], unless they say that they take one batch."""

    model: Model

    def __init__(self, description: Description, model: Model, form: Form = SEARCHED) -> None:
        self.description, model = description, in_form(model, description, form)
        self.exact = {name: float(each) for name, each in jax.device_get(model.exact).items()}
        self.model_error = self.exact.pop(MODEL_ERROR)
        threaded = not (description.prior.any_shape and calls_lapack(prior_alone(model)))
        super().__init__(model, programs.batch_size(model), threaded, prior_alone(model))
        self.work, self._runs = programs.work(model), without_prior(model)
        self.residual_runs = np.concatenate(
            [np.full(sum(len(p.when.real) for p in run.probes), n) for n, run in enumerate(model.runs)]
        )
        """The run of each of the readings' residuals."""
        scalars = [name for name, _ in model.order]
        levels = {each.name for sensor in description.sensors for each in (sensor.noise, sensor.correlation)}
        self.scalars = {name: index for index, name in enumerate(scalars)}
        """Their coordinates, which are standard normal under the prior. The sites of k's own prior follow."""
        self.noise = {name: index for name, index in self.scalars.items() if name in levels}
        self._form = form
        self._no_strays = jax.device_put(programs.no_strays(model, self.batch))
        inferred = (name for name, each in description.quantities().items() if each.inferred and name not in levels)
        self._solved = ("conductivity", RATIOS, *inferred, *self._no_strays)  # the same always, so one program serves
        self._tangent: list[_Tangent] = []  # the latest, which copies share
        self._moved_runs: np.ndarray | None = None  # [free, run]

    @cached_property
    def free(self) -> np.ndarray:
        return np.setdiff1d(np.arange(self.layout.size), list(self.noise.values()))

    @cached_property
    def spread(self) -> np.ndarray:
        spread, count = np.ones(self.layout.size), len(self.scalars)
        if self._form == SEARCHED:
            spread[count:] = self.cloud(np.random.default_rng(0))[:, count:].std(axis=0)
        return spread

    def with_model_error(self, model_error: float) -> Self:
        changed = copy.copy(self)
        changed.model_error = model_error
        return changed

    def cloud(self, rng: np.random.Generator) -> np.ndarray:
        """Points about as spread out as the prior, in the `SEARCHED` form."""
        own = self.description.prior.starts(self.description, _CLOUD, rng)
        return self.layout.flatten({SCORES: rng.standard_normal((_CLOUD, len(self.scalars))), **own})

    # One batch, on the device.

    def prior_of_batch(self, points: Any) -> programs.Prior:
        return programs.prior(self.layout, self.prior, points)

    def curves_of_batch(self, values: Mapping[str, Any]) -> list[jax.Array]:
        self.solves += self.batch
        return programs.solve(
            self._runs, self._no_strays | {name: values[name] for name in self._solved if name in values}
        )

    def score_of_batch(self, values: Mapping[str, Any], curves: Sequence[Any]) -> Scored:
        noise = {name: values[name] for name in self.noise} | {MODEL_ERROR: np.full(self.batch, self.model_error)}
        return programs.likelihood(self._runs, noise, curves)

    # Any number, on the host.

    def prior_at(self, points: np.ndarray) -> programs.Prior:
        def of_batch(some: np.ndarray) -> programs.Prior:
            found = jax.device_get(self.prior_of_batch(some))
            return found._replace(residuals=found.residuals.T)

        return in_batches(of_batch, points, self.batch, self.threaded)

    def constrain(self, points: np.ndarray) -> dict[str, np.ndarray]:
        return self.prior_at(points).values  # type: ignore[return-value]

    def curves(self, values: Draws) -> list[np.ndarray]:
        """Per run, as [point, row, probe]. Its rows are padded."""
        return in_batches(lambda some: _batch_first(self.curves_of_batch(some)), dict(values), self.batch)

    def score(self, values: Draws, curves: Sequence[np.ndarray]) -> Scored:
        """As [point, ...]. One point's `curves` may stand for those of all."""
        count = max(len(each) for each in (*curves, *(values[name] for name in self.noise)))

        def of_batch(rows: np.ndarray) -> Scored:
            noise = {name: values[name][rows % len(values[name])] for name in self.noise}
            return _batch_first(
                self.score_of_batch(noise, [np.moveaxis(run, 0, -1).take(rows, -1, mode="wrap") for run in curves])
            )

        return in_batches(of_batch, np.arange(count), self.batch)

    def score_values(self, values: Draws) -> Scored:
        """As [point, ...]."""
        return in_batches(
            lambda some: _batch_first(self.score_of_batch(some, self.curves_of_batch(some))), dict(values), self.batch
        )

    def log_density(self, points: np.ndarray) -> np.ndarray:
        if self.description.prior.wall_count(self.description):  # its solves are so quick that three stages cost most
            return super().log_density(points)

        def of_batch(some: np.ndarray) -> np.ndarray:
            prior = self.prior_of_batch(some)
            scored = self.score_of_batch(prior.values, self.curves_of_batch(prior.values))
            return np.asarray(prior.log_density) + np.asarray(scored.log_likelihoods).sum(axis=0)

        return np.nan_to_num(
            in_batches(of_batch, points, self.batch, self.threaded), nan=-np.inf, posinf=-np.inf, neginf=-np.inf
        )

    def evaluate(self, points: np.ndarray) -> Evaluated:
        def of_batch(some: np.ndarray) -> Evaluated:
            prior = self.prior_of_batch(some)
            scored = _batch_first(self.score_of_batch(prior.values, self.curves_of_batch(prior.values)))
            return evaluated(np.asarray(prior.log_density), np.asarray(prior.residuals).T, scored)

        return in_batches(of_batch, points, self.batch, self.threaded)

    def linearise(self, point: np.ndarray) -> Linearised:
        """Where only the noise or the model's error has changed since the last call, it solves nothing."""
        tangent = self.tangent(point)
        centre = self.prior_at(point[None]) if self.noise else jax.tree.map(lambda each: each[:1], tangent.prior)
        found = evaluated(*tangent.prior[:2], self.score(centre.values, tangent.curves))  # type: ignore[arg-type]
        height = float(centre.log_density[0] + found.log_likelihood[0] + np.sum(centre.residuals**2) / 2)
        slopes = (gauss_newton.slopes(each) for each in (found.residuals, found.log_prior))
        return Linearised(point, height, found.residuals[0], *slopes)

    def curves_at(self, point: np.ndarray) -> list[np.ndarray]:
        """As [1, row, probe]. They cost nothing where it was last linearised."""
        return [run[:1] for run in self.tangent(point).curves]

    def tangent(self, point: np.ndarray) -> _Tangent:
        if self._tangent and self._tangent[0].free_values == point[self.free].tobytes():
            return self._tangent[0]
        units = np.eye(len(point))[self.free]
        prior = self.prior_at(gauss_newton.stencil(point, self.spread, units))
        if self._moved_runs is None or self._moved_runs.all():
            curves = self.curves(prior.values)  # type: ignore[arg-type]
            moved = np.transpose([(run[1:] != run[0]).any(axis=(1, 2)) for run in curves])
            self._moved_runs = moved | ~moved.any(axis=1, keepdims=True)  # one that moves nothing may do so elsewhere
        else:
            groups = disjoint_groups(self._moved_runs)
            together = self.curves(
                self.constrain(gauss_newton.stencil(point, self.spread, np.eye(groups.max() + 1)[groups].T @ units))
            )
            curves = [
                run[np.append(0, (groups + 1) * own)] for run, own in zip(together, self._moved_runs.T, strict=True)
            ]
        self._tangent[:] = [_Tangent(point[self.free].tobytes(), prior, curves)]
        return self._tangent[0]


def _batch_first(arrays: PyTree) -> PyTree:
    return jax.tree.map(lambda each: np.moveaxis(np.asarray(each), -1, 0), arrays)


def evaluated(log_prior: np.ndarray, own: np.ndarray, scored: Scored) -> Evaluated:
    """The observed sites of a user's own prior count as readings."""
    of_own = -np.sum(own**2, axis=1) / 2
    residuals = np.hstack([own, scored.residuals]) if own.size else np.asarray(scored.residuals)
    return Evaluated(log_prior - of_own, np.sum(scored.log_likelihoods, axis=1) + of_own, residuals)


def disjoint_groups(moved: np.ndarray) -> np.ndarray:
    """A group's number for each coordinate. Those of one group move different runs, so one solve serves them all."""
    taken, groups = np.zeros_like(moved), []
    for runs in moved:
        groups.append(int(np.argmin((taken & runs).any(axis=1))))
        taken[groups[-1]] |= runs
    return np.array(groups)
