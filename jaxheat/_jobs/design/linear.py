"""The model's readings and their derivatives, by finite differences. Variants of a plan share one compiled solver."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from jaxheat._experiment.description.description import Description
from jaxheat._experiment.description.geometry import depth_of
from jaxheat._experiment.description.run import Run
from jaxheat._heat.plan import PlanSizes
from jaxheat._inference import programs
from jaxheat._jobs.design.band import CurvePrior
from jaxheat._jobs.design.traces import BlockedRun, ProbeTrace
from jaxheat._model.discretise import Resolution, needed_sizes
from jaxheat._model.material import material
from jaxheat._model.numpyro_model import Model, observe
from jaxheat._model.resolution import rough_resolution
from jaxheat._runtime.errors import InputError
from jaxheat._runtime.quantity import Quantity

_STEP = 1e-6  # in prior standard deviations
_NOT_ARRIVED = 80.0  # depth² / (α t), beyond which under 1e-9 of a change at the surface has arrived
_LARGEST_BATCH = {1: 64, 2: 32, 3: 16}  # points per solve, by the number of spatial dimensions

ResolvedRuns = Sequence[tuple[BlockedRun, Resolution]]
Traces = dict[tuple[int, int], ProbeTrace]  # by the indices of the run and the sensor


class LinearisedPlan(NamedTuple):
    """The readings and their Jacobians. The first coordinates are the `nuisances`, and those of k follow."""

    nuisances: list[Quantity]
    traces: Traces


def modes_needed(description: Description, prior: CurvePrior, runs: Iterable[BlockedRun]) -> int:
    """The solver's size that resolves the diffusion length √(α t) at the first reading of every run."""
    diffusivity = (prior.assumed / _capacity(description, prior)).min()
    ratio = max(description.half_widths(run).max() / np.sqrt(diffusivity * run.times[1]) for run, *_ in runs)
    return description.solver.planning_size(len(description.sample.axes), ratio)


def with_resolution(description: Description, runs: Iterable[BlockedRun], modes: int) -> ResolvedRuns:
    """Each run with coarse time steps, and a spatial size of `modes`."""
    return [(rows, rough_resolution(description, rows.run)._replace(size=modes)) for rows in runs]


def sizes_for_all(description: Description, variants: Iterable[ResolvedRuns]) -> PlanSizes:
    """Array sizes that fit every run of every variant, with cubic interpolation between steps."""
    needs = [needed_sizes(description, rows.run, resolution) for variant in variants for rows, resolution in variant]
    return PlanSizes(*map(int, np.max(needs, axis=0)))._replace(taps=4)


def linearise(plan: Description, prior: CurvePrior, runs: ResolvedRuns, sizes: PlanSizes) -> LinearisedPlan:
    """∂T/∂z ≈ (T(z + h) − T(z)) / h, at the assumed k and the central values of all else.

    The material and k's entries are those of `plan`.
    """
    variant = replace(plan, runs=tuple(rows.run for rows, _ in runs))
    quantities = [quantity for name, quantity in variant.quantities().items() if name not in plan.noise_names]
    nuisances = [quantity for quantity in quantities if quantity.inferred]
    count = len(nuisances) + len(prior.shapes)
    # Point 0 is the centre, point 1 has all of k raised together, and each later one moves one coordinate.
    points = _STEP * np.eye(count + 2, count, -2)
    moved = {
        quantity.name: quantity.prior.linearised(quantity.value, scores, variant.bounds(quantity.name))
        for quantity, scores in zip(nuisances, points.T, strict=False)
        if quantity.prior is not None
    }
    conductivity = prior.assumed * np.exp(points[:, len(nuisances) :] @ prior.shapes)
    conductivity[1] *= np.exp(_STEP)

    observed = tuple(replace(observe(plan, rows.run, resolution, sizes, 0), probes=()) for rows, resolution in runs)
    exact = {quantity.name: quantity.value for quantity in quantities if not quantity.inferred}
    model = Model(exact, {}, None, material(plan), observed, (), ())  # type: ignore[arg-type]
    values = moved | {"conductivity": conductivity}
    batches = -(-len(points) // _LARGEST_BATCH[len(plan.sample.axes)])
    order = np.resize(np.arange(len(points)), (batches, -(-len(points) // batches)))
    solved_batches = [
        programs.solve(model, {name: array[indices] for name, array in values.items()}) for indices in order
    ]
    traces, diffusivity = {}, (conductivity[0] / _capacity(plan, prior)).max()
    for number, (rows, _) in enumerate(runs):
        solved = np.concatenate([batch[number] for batch in solved_batches], axis=-1)
        solved = solved[: len(rows.ends), :, : len(points)]  # without the padding
        if not np.isfinite(solved).all():
            raise InputError(
                f"{plan.source}: the model gives no finite temperatures for these values. "
                "Check the size and the unit of each quantity."
            )
        for column, curves in zip(rows.run.positions, solved.swapaxes(0, 1), strict=True):
            slopes = (curves[:, 1:] - curves[:, :1]) / _STEP
            # After a jump, a truncated series rings faintly at every depth. That is no real sensitivity to k.
            early = rows.run.times < _depth(plan, rows.run, column) ** 2 / (_NOT_ARRIVED * diffusivity)
            slopes[early, 0] = slopes[early, 1 + len(nuisances) :] = 0.0
            traces[number, column] = ProbeTrace(rows, column, curves[:, 0], slopes[:, 0], slopes[:, 1:])
    return LinearisedPlan(nuisances, traces)


def _capacity(description: Description, prior: CurvePrior) -> np.ndarray:
    return description.sample.heat_capacity(prior.pressures, description.conductivity.at_temperature)


def _depth(description: Description, run: Run, column: int) -> float:
    """How far the probe is from where temperatures first differ."""
    return 0.0 if run.initial_profile else depth_of(run.positions[column], description.spans(run))
