"""Each draw's least-treated point: a coarse grid over the body, then finer ones around that draw's own minimum."""

import math
from functools import partial
from typing import NamedTuple

import jax
import numpy as np

from jaxheat._experiment.description.description import Description, Run
from jaxheat._heat.plan import Sizes
from jaxheat._inference.sampling.devices import accelerator_memory, batch_for, current_device
from jaxheat._inference.sampling.target import in_batches
from jaxheat._jobs.predict.ensemble import Ensemble
from jaxheat._jobs.predict.treatment import GRID_POINTS, Course, Fineness, Treated, lay_out, treat
from jaxheat._model.refinement import Verdict, refine
from jaxheat._runtime.errors import InputError

_TOLERANCE = 1.5e-3  # of ln F, for space and again for time
_BAND_TOLERANCE = 1e-3  # of the span
_BAND_SHARES = {1: 1.0, 2: 0.95, 3: 0.95}  # of the times. With ends, the thin layer after a jump costs too much
_MOST_STEPS = 16_000
_ZOOMS, _PILOTS, _SETTLED = 2, 16, 1e-3


class Setting(NamedTuple):
    fineness: Fineness
    error: float  # estimated: of F relative to itself, or of the temperatures relative to their span
    sizes: Sizes | None = None  # of the code that is compiled already


class Least(NamedTuple):
    log_f: np.ndarray  # [draw]
    places: np.ndarray  # [draw, axis], from 0 at the axis's start to 1 at its end
    curves: np.ndarray  # [draw, time, place]: at that point, then at each sensor
    coarse: np.ndarray  # ln F on the coarse grid, as [draw, point of each axis, ...]
    setting: Setting
    running: np.ndarray  # [draw, time]: ln F so far
    cook: np.ndarray  # [draw, coarse grid point and then sensor]


def coarse_grid(description: Description) -> np.ndarray:
    """[axis, point]. It is closer near a face, where layers are thin."""
    axes = description.sample.axes
    even = np.linspace(0, 1, GRID_POINTS[len(axes)])
    return np.array([even + even * (1 - even) * 0.7 * (2 * even - 1 if axis.low else 1) for axis in axes])


def choose_setting(ensemble: Ensemble, run: Run, wanted: np.ndarray, earlier: Setting | None = None) -> Setting:
    """Refine until the least F and the `wanted` temperatures of a few unlike draws settle. `[numerics]` is kept."""
    solver, start = ensemble.description.solver, earlier.fineness if earlier else Fineness(0, 0)
    sizes = [each for each in solver.sizes(ensemble.axes, many_probes=True) if each >= start.size]
    size, level, in_space, in_time = refine(_Trials(ensemble, run, wanted), solver, sizes, start.halvings)
    error = float((in_space.errors + in_time.errors).max())
    return Setting(Fineness(size, int(level)), error, earlier.sizes if earlier else None)


class _Trials:
    """A level is the number of times that the steps are halved."""

    def __init__(self, ensemble: Ensemble, run: Run, wanted: np.ndarray) -> None:
        self.ensemble, self.run, self.wanted = ensemble, run, wanted
        by_k = np.argsort(ensemble.of("conductivity").mean(axis=1))
        self._picked = np.array([by_k[0], by_k[-1], 0, ensemble.size // 2])
        self._solved: dict[Fineness, Treated] = {}

    def judge(self, size: int, level: float, finer_size: int, halve: bool, factor: float) -> Verdict:
        (log_f, curves, *_), (finer_f, finer, *_) = (
            self._solve(size, int(level)),
            self._solve(finer_size, int(level) + halve),
        )
        in_f = np.abs(log_f.min(axis=1) - finer_f.min(axis=1)).max() if self.ensemble.description.inactivation else 0.0
        in_bands = np.quantile(np.abs(curves - finer)[..., 1:], _BAND_SHARES[self.ensemble.axes], axis=1).max()
        errors = factor * np.array([in_f, in_bands / max(np.ptp(finer), 1.0)])
        return Verdict((errors / [_TOLERANCE, _BAND_TOLERANCE]).max(), errors.max(), errors)

    def next_level(self, level: float, excess: float) -> float | None:
        steps = lay_out(self.ensemble.description, self.run, Fineness(1, int(level)), self.wanted).needs.steps
        return level + 1 if steps < _MOST_STEPS / 2 else None

    def _solve(self, size: int, halvings: int) -> Treated:
        ensemble, fineness = self.ensemble, Fineness(size, halvings)
        if fineness not in self._solved:  # generous padding lets most trials share one compiled solver
            layout = lay_out(ensemble.description, self.run, fineness, self.wanted)
            modes, steps = ensemble.description.solver.padded_trial(ensemble.axes, size, layout.needs.steps)
            readings = max(2 * steps + len(self.wanted), layout.needs.readings)
            course = layout.course(Sizes(modes, steps, readings, readings, 4), ensemble.pressures)
            grid = coarse_grid(ensemble.description)
            self._solved[fineness] = _solve(ensemble, course, self._picked, grid, len(self._picked))
        return self._solved[fineness]


def least_treated(ensemble: Ensemble, run: Run, setting: Setting, wanted: np.ndarray, room: float = 1.0) -> Least:
    """With temperatures at the `wanted` times. `room` pads the steps, so that later schedules need no compiling."""
    layout = lay_out(ensemble.description, run, setting.fineness, wanted)
    needs, sizes = layout.needs, setting.sizes
    if sizes is None or any(need > size for need, size in zip(needs, sizes, strict=True)):
        steps, readings = (128 * math.ceil(room * each / 128) for each in (needs.steps, needs.readings))
        sizes = Sizes(needs.modes, steps, readings, readings, 4)
    course, grid = jax.device_put(layout.course(sizes, ensemble.pressures)), coarse_grid(ensemble.description)
    values, state = sizes.readings * grid.shape[1] ** ensemble.axes, math.prod(course.inputs.plan.space.shape)
    solve = partial(_solve, ensemble, course, batch=batch_for(values, state, accelerator_memory(current_device())))

    everyone, shape = np.arange(ensemble.size), (grid.shape[1],) * ensemble.axes
    coarse, curves, running, cook = solve(everyone, grid)
    log_f, first_cells = coarse.min(axis=1), coarse.argmin(axis=1)
    cells, grids = _unravel(first_cells, shape), np.tile(grid, (ensemble.size, 1, 1))
    places = _along(grids, cells)

    def zoom_in(draws: np.ndarray) -> None:
        for _ in range(_ZOOMS if len(draws) else 0):
            ends = (_along(grids[draws], (cells[draws] + side).clip(0, shape[0] - 1)) for side in (-1, 1))
            grids[draws] = np.linspace(*ends, shape[0], axis=-1)  # type: ignore[call-overload]
            finer, finer_curves, finer_running, _ = solve(draws, grids[draws])
            cells[draws] = _unravel(finer.argmin(axis=1), shape)
            lower = finer.min(axis=1) < log_f[draws] - 1e-9
            better = draws[lower]
            log_f[better], curves[better] = finer.min(axis=1)[lower], finer_curves[lower]
            places[better], running[better] = _along(grids[better], cells[better]), finer_running[lower]

    if ensemble.description.inactivation:
        # The centre, a face's middle and a corner are often exactly the place. If a few draws show so, the rest skip.
        extreme = np.isin(cells, (0, shape[0] - 1)).all(axis=1)
        pilots = {cell: everyone[first_cells == cell][:_PILOTS] for cell in np.unique(first_cells[extreme])}
        first = np.concatenate([everyone[~extreme], *pilots.values()])
        zoom_in(first)
        moved = [cell for cell, draws in pilots.items() if (coarse[draws, cell] - log_f[draws]).max() > _SETTLED]
        zoom_in(np.setdiff1d(everyone[np.isin(first_cells, moved)], first))
    return Least(log_f, places, curves, coarse.reshape(-1, *shape), setting._replace(sizes=sizes), running, cook)


def _solve(ensemble: Ensemble, course: Course, draws: np.ndarray, grids: np.ndarray, batch: int) -> Treated:
    inputs = {name: each[draws] for name, each in ensemble.draws.items()}
    inputs["grid"] = np.broadcast_to(grids, (len(draws), *grids.shape[-2:]))
    found = in_batches(partial(treat, course, dict(ensemble.exact)), inputs, batch)
    if not all(np.isfinite(each).all() for each in found):
        raise InputError(
            f"{ensemble.description.source}: the model gives no finite temperatures for some of the draws. "
            "Check the size, the unit and the ± of each quantity, and the fit's warnings."
        )
    return found


def _unravel(flat: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    return np.stack(np.unravel_index(flat, shape), axis=1)


def _along(grids: np.ndarray, cells: np.ndarray) -> np.ndarray:
    return np.take_along_axis(grids, cells[..., None], axis=-1)[..., 0]
