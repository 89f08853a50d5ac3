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
from jaxheat._inference.gauss_newton import LeastSquaresTerms, Linearised
from jaxheat._inference.sampling.target import Target, calls_lapack, in_batches
from jaxheat._model.likelihood import MODEL_ERROR, LikelihoodTerms
from jaxheat._model.numpyro_model import SCORES, Model, in_form, prior_alone, without_prior
from jaxheat._runtime.arrays import Draws, PyTree
from jaxheat._runtime.devices import current_device
from jaxheat._runtime.model_form import MODE_SEARCH_FORM, Parameterisation

_PRIOR_POINTS = 128  # from which the prior's spread is measured, and the search's starts are picked


class _StencilSolves(NamedTuple):
    """The prior and the curves at the points of a `gauss_newton.stencil`."""

    free_values: bytes  # the free coordinates of its centre, as a key
    prior: programs.PriorTerms
    curves: list[np.ndarray]


class Posterior(Target):
    """A `gauss_newton.LeastSquares` problem, and a target for the samplers.

    Its methods take any number of points [point, coordinate], unless they say that they take one batch.
    """

    model: Model

    def __init__(self, description: Description, model: Model, form: Parameterisation = MODE_SEARCH_FORM) -> None:
        self.description, model = description, in_form(model, description, form)
        self.exact = {name: float(value) for name, value in jax.device_get(model.exact).items()}
        self.model_error = self.exact.pop(MODEL_ERROR)
        threaded = not (description.prior.is_user_defined and calls_lapack(prior_alone(model)))
        super().__init__(model, programs.batch_size(model), threaded, prior_alone(model))
        self.device = current_device()
        self.work, self._runs = programs.work(model), without_prior(model)
        # The run of each of the readings' residuals.
        self.residual_runs = np.concatenate(
            [np.full(sum(len(probe.when.real) for probe in run.probes), n) for n, run in enumerate(model.runs)]
        )
        scalars = [name for name, _ in model.order]
        noise_names = {
            quantity.name for sensor in description.sensors for quantity in (sensor.noise, sensor.correlation)
        }
        # The scalars' coordinates, which are standard normal under the prior. The sites of k's own prior follow.
        self.scalars = {name: index for index, name in enumerate(scalars)}
        self.noise = {name: index for name, index in self.scalars.items() if name in noise_names}
        self._form = form
        self._zero_strays = jax.device_put(programs.zero_strays(model, len(description.entries.pressures), self.batch))
        inferred = (
            name for name, quantity in description.quantities().items() if quantity.inferred and name not in noise_names
        )
        # The solver is always given the same names, so that one compiled program serves.
        self._solver_names = ("conductivity", RATIOS, *inferred, *self._zero_strays)
        self._tangent: list[_StencilSolves] = []  # the latest, which copies share
        self._moved_runs: np.ndarray | None = None  # [free, run]: whether that coordinate changes that run's curves

    @cached_property
    def free(self) -> np.ndarray:
        return np.setdiff1d(np.arange(self.layout.size), list(self.noise.values()))

    @cached_property
    def spread(self) -> np.ndarray:
        spread, count = np.ones(self.layout.size), len(self.scalars)
        if self._form == MODE_SEARCH_FORM:
            spread[count:] = self.prior_points(np.random.default_rng(0))[:, count:].std(axis=0)
        return spread

    def with_model_error(self, model_error: float) -> Self:
        changed = copy.copy(self)
        changed.model_error = model_error
        return changed

    def prior_points(self, rng: np.random.Generator) -> np.ndarray:
        """Points about as spread out as the prior, in the `MODE_SEARCH_FORM` form."""
        of_conductivity = self.description.prior.starts(self.description, _PRIOR_POINTS, rng)
        return self.layout.flatten({SCORES: rng.standard_normal((_PRIOR_POINTS, len(self.scalars))), **of_conductivity})

    # One batch, on the device.

    def prior_of_batch(self, points: Any) -> programs.PriorTerms:
        return programs.prior(self.layout, self.prior, points)

    def curves_of_batch(self, values: Mapping[str, Any]) -> list[jax.Array]:
        self.solves += self.batch
        return programs.solve(
            self._runs, self._zero_strays | {name: values[name] for name in self._solver_names if name in values}
        )

    def score_of_batch(self, values: Mapping[str, Any], curves: Sequence[Any]) -> LikelihoodTerms:
        noise = {name: values[name] for name in self.noise} | {MODEL_ERROR: np.full(self.batch, self.model_error)}
        return programs.likelihood(self._runs, noise, curves)

    # Any number, on the host.

    def prior_at(self, points: np.ndarray) -> programs.PriorTerms:
        def of_batch(batch: np.ndarray) -> programs.PriorTerms:
            prior = jax.device_get(self.prior_of_batch(batch))
            return prior._replace(residuals=prior.residuals.T)

        return in_batches(of_batch, points, self.batch, self.threaded)

    def constrain(self, points: np.ndarray) -> dict[str, np.ndarray]:
        return self.prior_at(points).values  # type: ignore[return-value]

    def curves(self, values: Draws) -> list[np.ndarray]:
        """Each run's curves [point, row, probe], whose rows are padded."""
        return in_batches(lambda batch: _batch_first(self.curves_of_batch(batch)), dict(values), self.batch)

    def score(self, values: Draws, curves: Sequence[np.ndarray]) -> LikelihoodTerms:
        """The likelihood [point, ...] of these curves. One point's `curves` may stand for those of all."""
        count = max(len(array) for array in (*curves, *(values[name] for name in self.noise)))

        def of_batch(rows: np.ndarray) -> LikelihoodTerms:
            noise = {name: values[name][rows % len(values[name])] for name in self.noise}
            return _batch_first(
                self.score_of_batch(noise, [np.moveaxis(run, 0, -1).take(rows, -1, mode="wrap") for run in curves])
            )

        return in_batches(of_batch, np.arange(count), self.batch)

    def score_values(self, values: Draws) -> LikelihoodTerms:
        """The likelihood [point, ...] at these values, for which it solves."""
        return in_batches(
            lambda batch: _batch_first(self.score_of_batch(batch, self.curves_of_batch(batch))),
            dict(values),
            self.batch,
        )

    def log_density(self, points: np.ndarray) -> np.ndarray:
        if self.description.prior.constraint_count(self.description):  # solves so quick that one program beats three
            return super().log_density(points)

        def of_batch(batch: np.ndarray) -> np.ndarray:
            prior = self.prior_of_batch(batch)
            scored = self.score_of_batch(prior.values, self.curves_of_batch(prior.values))
            return np.asarray(prior.log_density) + np.asarray(scored.log_likelihoods).sum(axis=0)

        return np.nan_to_num(
            in_batches(of_batch, points, self.batch, self.threaded), nan=-np.inf, posinf=-np.inf, neginf=-np.inf
        )

    def evaluate(self, points: np.ndarray) -> LeastSquaresTerms:
        def of_batch(batch: np.ndarray) -> LeastSquaresTerms:
            prior = self.prior_of_batch(batch)
            scored = _batch_first(self.score_of_batch(prior.values, self.curves_of_batch(prior.values)))
            return evaluated(np.asarray(prior.log_density), np.asarray(prior.residuals).T, scored)

        return in_batches(of_batch, points, self.batch, self.threaded)

    def linearise(self, point: np.ndarray) -> Linearised:
        """The residuals and their forward differences at one point.

        If only the noise or the model's error has changed since the last call, it solves nothing.
        """
        solves = self._stencil_solves(point)
        centre = self.prior_at(point[None]) if self.noise else jax.tree.map(lambda leaf: leaf[:1], solves.prior)
        terms = evaluated(*solves.prior[:2], self.score(centre.values, solves.curves))  # type: ignore[arg-type]
        log_density = float(centre.log_density[0] + terms.log_likelihood[0] + np.sum(centre.residuals**2) / 2)
        slopes = (gauss_newton.slopes(term) for term in (terms.residuals, terms.log_prior))
        return Linearised(point, log_density, terms.residuals[0], *slopes)

    def curves_at(self, point: np.ndarray) -> list[np.ndarray]:
        """Each run's curves [1, row, probe] at one point. They cost nothing where it was last linearised."""
        return [run[:1] for run in self._stencil_solves(point).curves]

    def _stencil_solves(self, point: np.ndarray) -> _StencilSolves:
        """The solves that the differences at `point` need. Coordinates that change different runs share one."""
        if self._tangent and self._tangent[0].free_values == point[self.free].tobytes():
            return self._tangent[0]
        units = np.eye(len(point))[self.free]
        prior = self.prior_at(gauss_newton.stencil(point, self.spread, units))
        if self._moved_runs is None or self._moved_runs.all():
            curves = self.curves(prior.values)  # type: ignore[arg-type]
            moved = np.transpose([(run[1:] != run[0]).any(axis=(1, 2)) for run in curves])
            # A coordinate that changes no run here may change any of them elsewhere.
            self._moved_runs = moved | ~moved.any(axis=1, keepdims=True)
        else:
            groups = disjoint_groups(self._moved_runs)
            directions = np.eye(groups.max() + 1)[groups].T @ units
            together = self.curves(self.constrain(gauss_newton.stencil(point, self.spread, directions)))
            curves = [
                run[np.append(0, (groups + 1) * moves_run)]
                for run, moves_run in zip(together, self._moved_runs.T, strict=True)
            ]
        self._tangent[:] = [_StencilSolves(point[self.free].tobytes(), prior, curves)]
        return self._tangent[0]


def _batch_first(arrays: PyTree) -> PyTree:
    return jax.tree.map(lambda array: np.moveaxis(np.asarray(array), -1, 0), arrays)


def evaluated(log_prior: np.ndarray, prior_residuals: np.ndarray, scored: LikelihoodTerms) -> LeastSquaresTerms:
    """The terms of the least-squares problem. The prior's residuals count as readings, and come first."""
    of_prior_sites = -np.sum(prior_residuals**2, axis=1) / 2
    residuals = np.hstack([prior_residuals, scored.residuals]) if prior_residuals.size else np.asarray(scored.residuals)
    return LeastSquaresTerms(
        log_prior - of_prior_sites, np.sum(scored.log_likelihoods, axis=1) + of_prior_sites, residuals
    )


def disjoint_groups(moved: np.ndarray) -> np.ndarray:
    """A greedy column grouping for a sparse Jacobian (Curtis, Powell and Reid, 1974), from `moved` [coordinate, run].

    Returns each coordinate's group. Those of one group move different runs, so one solve serves them all.
    """
    taken, groups = np.zeros_like(moved), []
    for runs in moved:
        groups.append(int(np.argmin((taken & runs).any(axis=1))))
        taken[groups[-1]] |= runs
    return np.array(groups)
