"""What a process does to each point of a grid over the body: its temperatures, and its F value."""

import math
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxheat._experiment.description.description import Description
from jaxheat._experiment.description.inactivation import COOK_REFERENCE, COOK_Z
from jaxheat._experiment.description.run import Run
from jaxheat._heat.batching import batch_last
from jaxheat._heat.plan import PlanSizes
from jaxheat._heat.solver import temperatures
from jaxheat._heat.stencil import Stencil, linear
from jaxheat._heat.steps import even_nodes, graded_nodes, halved, rannacher_steps
from jaxheat._model.discretise import Resolution, RunInputs, discretise, needed_sizes
from jaxheat._model.forcing import forcing
from jaxheat._model.material import Material, material
from jaxheat._runtime.arrays import PyTree, TracedValues
from jaxheat._runtime.compilation import program
from jaxheat._runtime.units import ATMOSPHERE

GRID_POINTS = {1: 13, 2: 9, 3: 7}  # along each axis, by the number of axes
_STEP_LEVEL = 3.0  # see `graded_nodes`
_MOST_GRADED_BREAKS = 32  # with more breaks in the schedule, the mesh is not made finer after each
_FAR_PRESSURE = 1e10  # Pa: end knots this far out hold k constant beyond its entries
_TINY_F = 1e-300  # s: keeps ln F finite at the start


class RefinementLevel(NamedTuple):
    size: int  # modes or points
    halvings: int  # of the time steps


class Treatment(NamedTuple):
    log_f: Any  # [grid point]: ln of the F value in seconds
    curves: Any  # [time, place]: at the grid's least-treated point, then at each sensor
    running: Any  # [time]: ln F so far, at that point
    cook: Any  # [grid point, then sensor]: the cook value in seconds


class _DirichletFace(NamedTuple):
    """A face that is held at a typed temperature. It is read from the schedule, since the steps would smear a jump."""

    outside: Stencil
    ends: np.ndarray  # per axis: 1 if the face is at its end, 0 if at its start, and else NaN


class DiscreteProcess(NamedTuple):
    """One process, as the solver takes it. Its readings are the moments over which the kill is integrated."""

    inputs: RunInputs
    material: Material
    gaps: np.ndarray  # from each moment to the next
    rows: np.ndarray  # the moments that are output times
    spans: np.ndarray  # the trapezoid rule's weights at those
    starts: np.ndarray  # per axis, as a share of the half-width: −1 at a bottom face, and else 0
    imposed: dict[str, _DirichletFace]  # by face


def just_after_jumps(run: Run) -> np.ndarray:
    knots = np.concatenate([drive.knots[0][1:][np.diff(drive.knots[0]) == 0] for drive in run.drives.values()])
    moments = knots + 1e-9 * run.duration
    return moments[(moments > 0) & (moments < run.duration)]


class UnpaddedProcess(NamedTuple):
    """A discretised process, before its arrays are padded to the sizes of a compiled solver."""

    description: Description
    run: Run
    resolution: Resolution
    output_times: np.ndarray

    @property
    def needs(self) -> PlanSizes:
        """The least sizes, which are not rounded."""
        return needed_sizes(self.description, self.run, self.resolution, int)

    def padded_to(self, sizes: PlanSizes, pressures: np.ndarray) -> DiscreteProcess:
        """`pressures` are those of k's entries, beyond which k is held."""
        inputs, _ = discretise(self.description, self.run, self.resolution, sizes)
        axes, times = self.description.sample.axes, self.run.times
        plan = inputs.plan._replace(space=inputs.plan.space.with_probe_grid(GRID_POINTS[len(axes)]))
        if len(pressures) > 1:
            plan = plan._replace(
                conductivity_pressures=np.array([-_FAR_PRESSURE, *(pressures - ATMOSPHERE), _FAR_PRESSURE])
            )
        gaps = np.pad(np.diff(times), (0, sizes.readings - len(times)))
        rows = np.searchsorted(times, self.output_times)
        starts = np.array([-float(axis.low == "bottom") for axis in axes])
        spans = (
            np.convolve(np.diff(self.output_times), [0.5, 0.5]) if len(self.output_times) > 1 else 0 * self.output_times
        )
        imposed = {
            face: _DirichletFace(
                linear(outside.times, times).padded(sizes.readings),
                np.array([{axis.high: 1.0, axis.low: 0.0}.get(face, np.nan) for axis in axes]),
            )
            for face, outside in self.description.imposed_outsides(self.run).items()
            if outside.entries
        }
        return DiscreteProcess(
            replace(inputs, plan=plan), material(self.description), gaps, rows, spans, starts, imposed
        )


def discretise_process(
    description: Description, run: Run, refinement: RefinementLevel, output_times: np.ndarray
) -> UnpaddedProcess:
    """Choose time steps from the schedule alone. The kill is integrated over their ends and middles."""
    run_forcing = forcing(description, run)
    if description.solver.steps:
        nodes = even_nodes(run_forcing, description.solver.steps)
    elif len(run_forcing.breaks) > _MOST_GRADED_BREAKS:
        nodes = graded_nodes(run_forcing, np.linspace(0, run.duration, 257), _STEP_LEVEL)
    else:
        mesh = run_forcing.breaks[:-1, None] + np.diff(run_forcing.breaks)[:, None] * np.geomspace(1 / 256, 1, 33)[:-1]
        nodes = graded_nodes(run_forcing, mesh.ravel(), _STEP_LEVEL)
    for _ in range(refinement.halvings):
        nodes = halved(nodes)
    moments = np.unique(
        np.concatenate([halved(rannacher_steps(nodes, run_forcing).nodes), just_after_jumps(run), output_times])
    )
    return UnpaddedProcess(
        description, replace(run, times=moments), Resolution(refinement.size, nodes, run_forcing), output_times
    )


@program()
def treat(process: DiscreteProcess, exact: TracedValues, draws: TracedValues) -> Treatment:
    """F = ∫ 10^((T − T_ref) / z + (P − P_ref) / z_P) dt at each point of each draw's grid, with the temperatures.

    `draws` has each uncertain quantity, `conductivity` [draw, entry], and `grid` [draw, axis, point] from 0 to 1.
    """
    return jax.vmap(lambda draw: _treat(process, {**exact, **draw}))(draws)


def _treat(process: DiscreteProcess, values: TracedValues) -> Treatment:
    plan, k, grid = process.inputs.plan, values["conductivity"], values["grid"]
    padded_k = k if len(k) == 1 else jnp.pad(k, 1, mode="edge")
    conditions = process.inputs.conditions(process.material, values, padded_k)
    starts: Any = process.starts
    if conditions.bore is not None:
        starts = jnp.asarray(starts).at[0].set(conditions.bore / conditions.half_widths[0])
    starts = starts[:, None]
    points = 1 - (1 - jnp.stack(jnp.meshgrid(*grid, indexing="ij")).reshape(len(grid), -1)) * (1 - starts)
    count, positions = points.shape[1], jnp.hstack([points, conditions.positions])
    solved = temperatures(plan, conditions._replace(positions=positions))
    along = jnp.clip((jnp.where(starts < 0, positions, jnp.abs(positions)) - starts) / (1 - starts), 0, 1)
    for face, (outside, ends) in process.imposed.items():
        on_face = (jnp.abs(along - ends[:, None]) < 1e-9).any(axis=0)
        imposed = outside(conditions.drives[str(conditions.faces[face].outside)].values)
        solved = jnp.where(on_face[None], imposed[:, None], solved)
    decades = (solved[:, :count] - values["inactivation.at_temperature"]) / values["inactivation.z_temperature"]
    if "inactivation.z_pressure" in values:
        as_batch = jax.tree.map(lambda leaf: jnp.asarray(leaf)[..., None], conditions.drives["pressure"])
        pressure = plan.reading_pressures(as_batch, plan.knots["pressure"]) + ATMOSPHERE
        decades += (pressure - values["inactivation.at_pressure"]) / values["inactivation.z_pressure"]
    log_rates, at_outputs = math.log(10) * decades, solved[process.rows]
    log_f = _log_total(process.gaps, log_rates)
    least = jnp.argmin(log_f)[None]
    running = _log_running(process.gaps, log_rates[:, least])[process.rows, 0]
    cook = process.spans @ 10 ** ((at_outputs - COOK_REFERENCE) / COOK_Z)
    return Treatment(log_f, jnp.hstack([at_outputs[:, least], at_outputs[:, count:]]), running, cook)


def _log_integral(running: bool, gaps: jax.Array, log_rates: jax.Array) -> jax.Array:
    """ln ∫ exp(log_rates) dt, to the end or, if `running`, to each moment. It is exact for piecewise linear log rates.

    Rates and their total are kept relative to the highest rate so far, so nothing overflows.
    """

    def add(carry: PyTree, moment: PyTree) -> tuple[PyTree, PyTree]:
        (before, peak, total, last_rate), (gap, now) = carry, moment
        ratio, flat = jnp.exp(-jnp.abs(now - peak)), jnp.abs(now - before) < 1e-5
        scale, rate = jnp.where(now > peak, ratio, 1.0), jnp.where(now > peak, 1.0, ratio)
        last_rate *= scale
        mean = jnp.where(flat, (rate + last_rate) / 2, (rate - last_rate) / jnp.where(flat, 1.0, now - before))
        peak, total = jnp.maximum(peak, now), total * scale + gap * mean
        return (now, peak, total, rate), (peak + jnp.log(total + _TINY_F) if running else None)

    first = log_rates[0]
    start = (first, first, jnp.zeros_like(first), jnp.ones_like(first))
    (_, peak, total, _), logs = jax.lax.scan(add, start, (gaps, log_rates[1:]))
    return jnp.concatenate([first[None] + math.log(_TINY_F), logs]) if running else peak + jnp.log(total)


_log_total, _log_running = (batch_last(partial(_log_integral, running)) for running in (False, True))
