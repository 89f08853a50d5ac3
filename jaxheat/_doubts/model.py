"""One compiled model with room for several doubts' rivals. Under the user's description it equals the fit's own."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial, reduce

import jax
import jax.numpy as jnp
import numpy as np

from jaxheat._cache.decorators import Fixed, compiled
from jaxheat._description.description import Description, Run
from jaxheat._doubts.doubt import Batch, Doubt
from jaxheat._doubts.tables import table_name
from jaxheat._kernels.target import in_batches
from jaxheat._model.discretise import Resolution, common_sizes
from jaxheat._model.forcing import forcing
from jaxheat._model.inputs import TableValues
from jaxheat._model.material import Material, material
from jaxheat._model.posterior import ObservedRun, observe, predict
from jaxheat._physics.plan import Sizes
from jaxheat._physics.steps import graded_nodes
from jaxheat._solvers import fastest_solver

_BATCH = 8
_COSTLY = 3
_LEVEL, _LEAST_STEPS = 16.0, 64  # of the time steps
_LEAST_MOMENTS = 768


def widened(description: Description, doubts: Sequence[Doubt]) -> Description:
    description = reduce(lambda found, doubt: doubt.widened(found), doubts, description)
    return replace(description, solver=fastest_solver(description)())


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False)
class _Runs(Fixed):
    runs: Sequence[ObservedRun]
    material: Material


class RivalModel:
    def __init__(self, description: Description, doubts: Sequence[Doubt], meshed_for: Sequence[float | None]) -> None:
        self._doubts, wide = doubts, widened(description, doubts)
        resolutions = [_resolution(description, wide, *each) for each in enumerate(meshed_for)]
        roomy = map(_with_room, wide.runs, common_sizes(wide, resolutions))
        each_run = enumerate(zip(wide.runs, resolutions, roomy, strict=True), 1)
        runs = tuple(replace(observe(wide, *each, number), probes=()) for number, each in each_run)
        self._central = {name: value for name, value in wide.central_values().items() if name not in wide.noise_names}
        self._model = jax.device_put(_Runs(runs, material(wide)))
        self._rows = [len(run.times) for run in description.runs]
        self._corrections: Sequence[np.ndarray | float] = [0.0] * len(runs)
        sizes = (
            len(each.nodes) * math.prod(run.inputs.plan.space.shape)
            for each, run in zip(resolutions, runs, strict=True)
        )
        self.cost = sum(sizes) * (_COSTLY if wide.solver.costly else 1)
        """Of one point's curves, in the work of one mode for one step."""
        self.work = 0.0

    def completed(self, values: Batch) -> dict[str, np.ndarray]:
        """The user's values, and those that leave every doubt out."""
        return {**values, **{name: each for doubt in self._doubts for name, each in doubt.null(values).items()}}

    def match(self, values: Batch, curves: Sequence[np.ndarray]) -> None:
        """From now on it gives `curves` for these `values` of one point, which cancels most of its own error."""
        self._corrections = [goal - own for goal, own in zip(curves, self.curves(self.completed(values)), strict=True)]

    def curves(self, values: Batch) -> list[np.ndarray]:
        """Per run, as [point, row, probe]."""
        count, names = len(values["conductivity"]), tuple(self._central)
        scalars = np.column_stack([values.get(name, np.full(count, self._central[name])) for name in names])
        arrays = {name: each for name, each in values.items() if np.ndim(each) > 1}
        self.work += self.cost * (count + -count % _BATCH)
        found = in_batches(partial(_curves, names, self._model), (scalars, arrays), _BATCH)
        return [each[:, :rows] + more for each, rows, more in zip(found, self._rows, self._corrections, strict=True)]


def _with_room(run: Run, sizes: Sizes) -> Sizes:
    """A run whose start may move is read at its steps, and their number must not decide what is compiled."""
    least = _LEAST_MOMENTS * bool(run.start and run.start.inferred)
    return sizes._replace(readings=max(sizes.readings, least), moments=max(sizes.moments, least))


def _resolution(description: Description, wide: Description, number: int, meshed_for: float | None) -> Resolution:
    """Its steps are placed for the user's own drives. A rival's are close to those, and smooth."""
    run, solver = wide.runs[number], wide.solver
    pull = forcing(description, replace(description.runs[number], start=run.start))
    nodes = graded_nodes(pull, run.elapsed, _LEVEL)
    parts = np.ceil(np.diff(nodes) * _LEAST_STEPS / run.duration).astype(int)
    nodes = np.interp(np.arange(parts.sum() + 1), np.append(0, np.cumsum(parts)), nodes)
    return Resolution(solver.rough_size(len(description.sample.axes)), nodes, pull, None, meshed_for)


@compiled(static_argnums=(0,))
def _curves(
    names: tuple[str, ...],
    model: _Runs,
    points: tuple[jax.Array, dict[str, jax.Array]],
) -> list[jax.Array]:
    def of_one(scalars: jax.Array, arrays: dict[str, jax.Array]) -> list[jax.Array]:
        runs = [_with_tables(run, number, arrays) for number, run in enumerate(model.runs)]
        return predict(runs, model.material, dict(zip(names, scalars, strict=True)) | arrays, arrays["conductivity"])

    return jax.vmap(of_one)(*points)


def _with_tables(run: ObservedRun, number: int, arrays: dict[str, jax.Array]) -> ObservedRun:
    drives = dict(run.inputs.drives)
    for key, drive in drives.items():
        if (values := arrays.get(table_name(number, key))) is not None:
            padded = jnp.pad(values, (0, len(drive.entries.values) - len(values)), mode="edge")
            drives[key] = replace(drive, entries=TableValues(padded, ()))  # type: ignore[arg-type]
    return replace(run, inputs=replace(run.inputs, drives=drives))
