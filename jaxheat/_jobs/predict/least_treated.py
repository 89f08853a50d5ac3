"""Each draw's least-treated point: a coarse grid over the body, then finer ones around that draw's own minimum."""

import math
from functools import partial
from typing import NamedTuple

import jax
import numpy as np

from jaxheat._experiment.description.description import Description
from jaxheat._experiment.description.run import Run
from jaxheat._heat.plan import PlanSizes
from jaxheat._inference.sampling.batches import accelerator_memory, batch_for
from jaxheat._inference.sampling.target import in_batches
from jaxheat._jobs.predict.ensemble import Ensemble
from jaxheat._jobs.predict.treatment import (
    GRID_POINTS,
    DiscreteProcess,
    RefinementLevel,
    Treatment,
    UnpaddedProcess,
    discretise_process,
    treat,
)
from jaxheat._model.refinement import ErrorEstimate, refine
from jaxheat._runtime.devices import computing_on, current_device, device_for_wide_work
from jaxheat._runtime.errors import InputError

_TOLERANCE = 1.5e-3  # of ln F, for space and again for time
_BAND_TOLERANCE = 1e-3  # of the temperatures, over their span
# The share of the times that must meet it, by the number of axes. With several, the layer after a jump costs too much.
_BAND_SHARES = {1: 1.0, 2: 0.95, 3: 0.95}
_MOST_STEPS = 16_000
_ZOOMS = 2  # finer grids around each draw's minimum
_PILOT_DRAWS = 16  # that test whether zooming in on the centre, a face or a corner changes anything
_NO_CHANGE = 1e-3  # in their ln F
_MUCH_WORK = 1e8  # draws × steps × modes, from which an accelerator repays its own compilation


class SolverSetting(NamedTuple):
    refinement: RefinementLevel
    error: float  # the estimated relative error of F, or of the temperatures over their span
    sizes: PlanSizes | None = None  # the padded sizes for which the solver is already compiled


class LeastTreated(NamedTuple):
    log_f: np.ndarray  # [draw]
    places: np.ndarray  # [draw, axis], from 0 at the axis's start to 1 at its end
    curves: np.ndarray  # [draw, time, place]: at that point, then at each sensor
    coarse: np.ndarray  # ln F on the coarse grid, as [draw, point of each axis, ...]
    setting: SolverSetting
    running: np.ndarray  # [draw, time]: ln F so far
    cook: np.ndarray  # [draw, coarse grid point and then sensor]


def coarse_grid(description: Description) -> np.ndarray:
    """Points from 0 to 1, as [axis, point]. They are closer near a face, where boundary layers are thin."""
    axes = description.sample.axes
    even = np.linspace(0, 1, GRID_POINTS[len(axes)])
    return np.array([even + even * (1 - even) * 0.7 * (2 * even - 1 if axis.low else 1) for axis in axes])


def choose_setting(
    ensemble: Ensemble, run: Run, output_times: np.ndarray, earlier: SolverSetting | None = None
) -> SolverSetting:
    """Refine until the least F and the temperatures of a few varied draws converge. `[numerics]` is kept."""
    solver, start = ensemble.description.solver, earlier.refinement if earlier else RefinementLevel(0, 0)
    sizes = [size for size in solver.sizes(ensemble.axes, many_probes=True) if size >= start.size]
    size, level, in_space, in_time = refine(
        _PredictionTrials(ensemble, run, output_times), solver, sizes, start.halvings
    )
    error = float((in_space.errors + in_time.errors).max())
    return SolverSetting(RefinementLevel(size, int(level)), error, earlier.sizes if earlier else None)


class _PredictionTrials:
    """Trial solves of four draws for `refine`. A level is the number of times that the steps are halved."""

    def __init__(self, ensemble: Ensemble, run: Run, output_times: np.ndarray) -> None:
        self.ensemble, self.run, self.output_times = ensemble, run, output_times
        by_k = np.argsort(ensemble.draws_of("conductivity").mean(axis=1))
        self._picked = np.array([by_k[0], by_k[-1], 0, ensemble.size // 2])
        self._solved: dict[RefinementLevel, Treatment] = {}

    def estimate_error(self, size: int, level: float, finer_size: int, halve: bool, factor: float) -> ErrorEstimate:
        log_f, curves, *_ = self._solve(size, int(level))
        finer_f, finer, *_ = self._solve(finer_size, int(level) + 1 if halve else int(level))
        in_f = np.abs(log_f.min(axis=1) - finer_f.min(axis=1)).max() if self.ensemble.description.inactivation else 0.0
        in_bands = np.quantile(np.abs(curves - finer)[..., 1:], _BAND_SHARES[self.ensemble.axes], axis=1).max()
        errors = factor * np.array([in_f, in_bands / max(np.ptp(finer), 1.0)])
        return ErrorEstimate((errors / [_TOLERANCE, _BAND_TOLERANCE]).max(), errors.max(), errors)

    def next_level(self, level: float, excess: float) -> float | None:
        steps = discretise_process(
            self.ensemble.description, self.run, RefinementLevel(1, int(level)), self.output_times
        ).needs.steps
        return level + 1 if steps < _MOST_STEPS / 2 else None

    def _solve(self, size: int, halvings: int) -> Treatment:
        ensemble, refinement = self.ensemble, RefinementLevel(size, halvings)
        if refinement not in self._solved:  # generous padding lets most trials share one compiled solver
            unpadded = discretise_process(ensemble.description, self.run, refinement, self.output_times)
            modes, steps = ensemble.description.solver.padded_trial(ensemble.axes, size, unpadded.needs.steps)
            readings = max(2 * steps + len(self.output_times), unpadded.needs.moments)
            process = unpadded.padded_to(PlanSizes(modes, steps, readings, readings, 4), ensemble.pressures)
            grid = coarse_grid(ensemble.description)
            self._solved[refinement] = _solve(ensemble, process, self._picked, grid, len(self._picked))
        return self._solved[refinement]


def least_treated(
    ensemble: Ensemble, run: Run, setting: SolverSetting, output_times: np.ndarray, headroom: float = 1.0
) -> LeastTreated:
    """Solve every draw. `headroom` pads the steps, so that longer schedules need no new compilation."""
    unpadded = discretise_process(ensemble.description, run, setting.refinement, output_times)
    needs, sizes = unpadded.needs, setting.sizes
    if sizes is None or any(need > size for need, size in zip(needs, sizes, strict=True)):
        steps, readings = (128 * math.ceil(headroom * count / 128) for count in (needs.steps, needs.moments))
        sizes = PlanSizes(needs.modes, steps, readings, readings, 4)
    is_much = ensemble.size * sizes.steps * sizes.modes**ensemble.axes > _MUCH_WORK
    with computing_on(device_for_wide_work(is_much)):
        return _search(ensemble, unpadded, setting._replace(sizes=sizes), sizes)


def _search(ensemble: Ensemble, unpadded: UnpaddedProcess, setting: SolverSetting, sizes: PlanSizes) -> LeastTreated:
    process, grid = jax.device_put(unpadded.padded_to(sizes, ensemble.pressures)), coarse_grid(ensemble.description)
    values, state = sizes.readings * grid.shape[1] ** ensemble.axes, math.prod(process.inputs.plan.space.shape)
    batch = batch_for(values, state, memory := accelerator_memory(current_device()))
    solve = partial(_solve, ensemble, process, batch=batch if memory is None else min(batch, ensemble.size))

    all_draws, shape = np.arange(ensemble.size), (grid.shape[1],) * ensemble.axes
    coarse, curves, running, cook = solve(all_draws, grid)
    log_f, coarse_cells = coarse.min(axis=1), coarse.argmin(axis=1)
    cells, grids = _unravel(coarse_cells, shape), np.tile(grid, (ensemble.size, 1, 1))
    places = _grid_points(grids, cells)

    def zoom_in(draws: np.ndarray) -> None:
        for _ in range(_ZOOMS if len(draws) else 0):
            ends = (_grid_points(grids[draws], (cells[draws] + side).clip(0, shape[0] - 1)) for side in (-1, 1))
            grids[draws] = np.linspace(*ends, shape[0], axis=-1)  # type: ignore[call-overload]
            finer, finer_curves, finer_running, _ = solve(draws, grids[draws])
            cells[draws] = _unravel(finer.argmin(axis=1), shape)
            lower = finer.min(axis=1) < log_f[draws] - 1e-9
            better = draws[lower]
            log_f[better], curves[better] = finer.min(axis=1)[lower], finer_curves[lower]
            places[better], running[better] = _grid_points(grids[better], cells[better]), finer_running[lower]

    if ensemble.description.inactivation:
        # The minimum is often exactly at the centre, a face's middle or a corner. Where a few pilot draws confirm that,
        # the others are not zoomed in on.
        on_grid_corner = np.isin(cells, (0, shape[0] - 1)).all(axis=1)
        pilots = {
            cell: all_draws[coarse_cells == cell][:_PILOT_DRAWS] for cell in np.unique(coarse_cells[on_grid_corner])
        }
        zoomed = np.concatenate([all_draws[~on_grid_corner], *pilots.values()])
        zoom_in(zoomed)
        moved = [cell for cell, draws in pilots.items() if (coarse[draws, cell] - log_f[draws]).max() > _NO_CHANGE]
        zoom_in(np.setdiff1d(all_draws[np.isin(coarse_cells, moved)], zoomed))
    return LeastTreated(log_f, places, curves, coarse.reshape(-1, *shape), setting, running, cook)


def _solve(ensemble: Ensemble, process: DiscreteProcess, draws: np.ndarray, grids: np.ndarray, batch: int) -> Treatment:
    inputs = {name: values[draws] for name, values in ensemble.draws.items()}
    inputs["grid"] = np.broadcast_to(grids, (len(draws), *grids.shape[-2:]))
    treatment = in_batches(partial(treat, process, dict(ensemble.exact)), inputs, batch)
    if not all(np.isfinite(array).all() for array in treatment):
        raise InputError(
            f"{ensemble.description.source}: the model gives no finite temperatures for some of the draws. "
            "Check the size, the unit and the ± of each quantity, and the fit's warnings."
        )
    return treatment


def _unravel(flat: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    return np.stack(np.unravel_index(flat, shape), axis=1)


def _grid_points(grids: np.ndarray, cells: np.ndarray) -> np.ndarray:
    return np.take_along_axis(grids, cells[..., None], axis=-1)[..., 0]
