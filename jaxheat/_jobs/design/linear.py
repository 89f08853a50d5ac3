"""The model's readings and their derivatives, by differences in one batch. Variants of a plan share its code."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from jaxheat._experiment.description.description import Description, Run
from jaxheat._experiment.description.geometry import depth_of
from jaxheat._heat.plan import Sizes
from jaxheat._inference import programs
from jaxheat._jobs.design.band import CurvePrior
from jaxheat._jobs.design.traces import Thinned, Trace
from jaxheat._model.discretise import Resolution, needed_sizes
from jaxheat._model.material import material
from jaxheat._model.posterior import Model, observe
from jaxheat._model.resolution import rough_resolution
from jaxheat._runtime.errors import InputError
from jaxheat._runtime.quantity import Quantity

_STEP = 1e-6  # in prior standard deviations
_SILENCE = 80.0  # of depth² over diffusivity × time; beyond it, under 1e-9 of a change at the surface has arrived
_LARGEST_BATCH = {1: 64, 2: 32, 3: 16}

Stepped = Sequence[tuple[Thinned, Resolution]]
Traces = dict[tuple[int, int], Trace]  # by the indices of the run and the sensor


class Linear(NamedTuple):
    """`nuisances` name the first coordinates of each trace, and k's follow."""

    nuisances: list[Quantity]
    traces: Traces


def modes_needed(description: Description, prior: CurvePrior, runs: Iterable[Thinned]) -> int:
    diffusivity = (prior.assumed / _capacity(description, prior)).min()
    ratio = max(description.half_widths(run).max() / np.sqrt(diffusivity * run.times[1]) for run, *_ in runs)
    return description.solver.planning_size(len(description.sample.axes), ratio)


def stepped(description: Description, runs: Iterable[Thinned], modes: int) -> Stepped:
    return [(each, rough_resolution(description, each.run)._replace(size=modes)) for each in runs]


def sizes_for_all(description: Description, variants: Iterable[Stepped]) -> Sizes:
    needs = [needed_sizes(description, rows.run, resolution) for each in variants for rows, resolution in each]
    return Sizes(*map(int, np.max(needs, axis=0)))._replace(taps=4)


def linearise(frame: Description, prior: CurvePrior, runs: Stepped, sizes: Sizes) -> Linear:
    """At the assumed k and central values. The material and k's entries are those of `frame`."""
    variant = replace(frame, runs=tuple(rows.run for rows, _ in runs))
    quantities = [each for name, each in variant.quantities().items() if name not in frame.noise_names]
    nuisances = [each for each in quantities if each.inferred]
    count = len(nuisances) + len(prior.shapes)
    points = _STEP * np.eye(count + 2, count, -2)
    moved = {
        each.name: each.prior.linearised(each.value, scores, variant.bounds(each.name))
        for each, scores in zip(nuisances, points.T, strict=False)
        if each.prior is not None
    }
    conductivity = prior.assumed * np.exp(points[:, len(nuisances) :] @ prior.shapes)
    conductivity[1] *= np.exp(_STEP)

    observed = tuple(replace(observe(frame, rows.run, each, sizes, 0), probes=()) for rows, each in runs)
    exact = {each.name: each.value for each in quantities if not each.inferred}
    model, values = Model(exact, {}, None, material(frame), observed, (), ()), moved | {"conductivity": conductivity}  # type: ignore[arg-type]
    batches = -(-len(points) // _LARGEST_BATCH[len(frame.sample.axes)])
    order = np.resize(np.arange(len(points)), (batches, -(-len(points) // batches)))
    parts = [programs.solve(model, {name: each[i] for name, each in values.items()}) for i in order]
    traces, diffusivity = {}, (conductivity[0] / _capacity(frame, prior)).max()
    for number, (rows, _) in enumerate(runs):
        solved = np.concatenate([part[number] for part in parts], axis=-1)[: len(rows.ends), :, : len(points)]
        if not np.isfinite(solved).all():
            raise InputError(
                f"{frame.source}: the model gives no finite temperatures for these values. "
                "Check the size and the unit of each quantity."
            )
        for column, curves in zip(rows.run.positions, solved.swapaxes(0, 1), strict=True):
            slopes = (curves[:, 1:] - curves[:, :1]) / _STEP
            # After a jump, modes ring faintly everywhere at once. That must not pass for a reading of k.
            early = rows.run.times < _depth(frame, rows.run, column) ** 2 / (_SILENCE * diffusivity)
            slopes[early, 0] = slopes[early, 1 + len(nuisances) :] = 0.0
            traces[number, column] = Trace(rows, column, curves[:, 0], slopes[:, 0], slopes[:, 1:])
    return Linear(nuisances, traces)


def _capacity(description: Description, prior: CurvePrior) -> np.ndarray:
    return description.sample.heat_capacity(prior.pressures, description.conductivity.at_temperature)


def _depth(description: Description, run: Run, column: int) -> float:
    """How far the probe is from where temperatures first differ."""
    return 0.0 if run.initial_profile else depth_of(run.positions[column], description.spans(run))
