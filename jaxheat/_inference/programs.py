"""The model in three compiled stages, so that the solver is compiled once for everything that a fit does.

    points → values (the prior) → curves (the solver) → residuals (the likelihood)

Points and values are batched along their first axis. Curves and residuals are along their last, as the solver has them.
"""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxheat._experiment.description.prior import MIDPOINTS
from jaxheat._inference.sampling.batches import accelerator_memory, batch_for
from jaxheat._model.likelihood import LikelihoodTerms, score
from jaxheat._model.numpyro_model import Model, predict
from jaxheat._runtime import traces
from jaxheat._runtime.arrays import TracedValues
from jaxheat._runtime.compilation import program
from jaxheat._runtime.devices import current_device

_FILTERED_BATCH = 32  # on a CPU, a wider one is hardly quicker per point, and a search would waste most of it


class PriorTerms(NamedTuple):
    """The prior at a batch of points, and the quantities' values there."""

    log_density: jax.Array
    residuals: jax.Array  # of k's prior: a field's increments, or the observed sites of a user's own
    values: dict[str, jax.Array]


def batch_size(model: Model) -> int:
    """The largest batch whose working arrays suit the device."""
    plans = [(run.inputs.plan, len(run.inputs.names.offsets)) for run in model.runs]
    values = sum((len(plan.steps.lengths) + plan.readings.indices.shape[1]) * sensors for plan, sensors in plans)
    state = max(math.prod(plan.space.shape) for plan, _ in plans)
    batch = batch_for(values, state, memory := accelerator_memory(current_device()))
    is_filtered = any(probe.correlation or probe.span is not None for run in model.runs for probe in run.probes)
    return min(batch, _FILTERED_BATCH) if is_filtered and memory is None else batch


def work(model: Model) -> float:
    """The cost of one point's curves and likelihood, in modes × steps. A core does about 2e7 a second."""
    plans = [(run.inputs.plan, len(run.probes)) for run in model.runs]
    return float(
        sum(
            int(plan.nodes) * math.prod(plan.space.shape) + 2 * probes * plan.readings.indices.shape[1]
            for plan, probes in plans
        )
    )


@program(static=0)
def prior(layout: traces.SiteLayout, model: Model, points: jax.Array) -> PriorTerms:
    """The first stage, for a `model` that is the `prior_alone`."""

    def of_point(point: jax.Array) -> PriorTerms:
        terms, residuals, values = traces.with_residuals(model, layout.unflatten(point))
        return PriorTerms(sum(terms, jnp.zeros(())), residuals, values)

    return jax.vmap(of_point, out_axes=PriorTerms(0, -1, 0))(points)  # type: ignore[arg-type]


def zero_strays(model: Model, entries: int, batch: int) -> dict[str, np.ndarray]:
    """Zero deviations for each `FineTable`, and for k between its `entries`. Only a rival gives `solve` any others."""
    drives = (drive for run in model.runs for drive in run.inputs.drives.values())
    of_tables = {
        drive.stray: np.zeros((batch, drive.to_fine_knots.shape[1]))
        for drive in drives
        if drive.stray and drive.to_fine_knots is not None
    }
    return of_tables | ({MIDPOINTS: np.zeros((batch, entries - 1))} if model.runs[0].midpoints else {})


@program()
def solve(model: Model, values: TracedValues) -> list[jax.Array]:
    """Each run's curves, as [row, probe, point]."""

    def of_point(point_values: TracedValues) -> list[jax.Array]:
        values = {**model.exact, **point_values}
        return predict(model.runs, model.material, values, values["conductivity"], is_mapped=True)

    return jax.vmap(of_point, out_axes=-1)(values)


@program()
def likelihood(model: Model, noise: Mapping[str, jax.Array], curves: Sequence[jax.Array]) -> LikelihoodTerms:
    """The last stage. `noise` has each inferred level and correlation, and the model's error."""
    probes = [probe for run in model.runs for probe in run.probes]

    def of_point(point_noise: TracedValues, runs: Sequence[jax.Array]) -> LikelihoodTerms:
        return score(
            probes, {**model.exact, **point_noise}, [run[:, column] for run in runs for column in range(run.shape[1])]
        )

    return jax.vmap(of_point, (0, -1), -1)(noise, curves)
