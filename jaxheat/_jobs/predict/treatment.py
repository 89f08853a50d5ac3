"""What a process does to each point of a grid over the body: its temperatures, and its F value."""

import math
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxheat._experiment.description.description import Description, Run
from jaxheat._experiment.description.inactivation import COOK_REFERENCE, COOK_Z
from jaxheat._heat.batching import batch_last
from jaxheat._heat.plan import Sizes
from jaxheat._heat.solver import temperatures
from jaxheat._heat.stencil import Stencil, linear
from jaxheat._heat.steps import damped, even_nodes, graded_nodes, halved
from jaxheat._model.discretise import Resolution, RunInputs, discretise, needed_sizes
from jaxheat._model.forcing import forcing
from jaxheat._model.material import Material, material
from jaxheat._runtime.arrays import PyTree, TracedValues
from jaxheat._runtime.cache.decorators import compiled
from jaxheat._runtime.units import ATMOSPHERE

GRID_POINTS = {1: 13, 2: 9, 3: 7}  # along each axis, by the number of axes
_LEVEL, _MOST_GRADED_BREAKS = 3.0, 32
_FAR = 1e10  # Pa
_NOTHING = 1e-300  # s


class Fineness(NamedTuple):
    size: int  # modes or points
    halvings: int  # of the time steps


class Treated(NamedTuple):
    log_f: Any  # [grid point]: ln of the F value in seconds
    curves: Any  # [time, place]: at the grid's least-treated point, then at each sensor
    running: Any  # [time]: ln F so far, at that point
    cook: Any  # [grid point, then sensor]: the cook value in seconds


class _Imposed(NamedTuple):
    """A bare, perfect face with a typed outside, whose jumps the steps would smear."""

    outside: Stencil
    ends: np.ndarray  # per axis: 1 if the face is at its end, 0 if at its start, and else NaN


class Course(NamedTuple):
    """One process, discretised. Its readings are the moments at which the kill is integrated."""

    inputs: RunInputs
    material: Material
    gaps: np.ndarray
    rows: np.ndarray  # of the moments whose temperatures are wanted
    spans: np.ndarray  # the time that each of those stands for
    starts: np.ndarray  # per axis, as a share of the half-width: −1 at a bottom face, and else 0
    imposed: dict[str, _Imposed]  # by face


def just_after_jumps(run: Run) -> np.ndarray:
    knots = np.concatenate([each.knots[0][1:][np.diff(each.knots[0]) == 0] for each in run.drives.values()])
    moments = knots + 1e-9 * run.duration
    return moments[(moments > 0) & (moments < run.duration)]


class UnpaddedCourse(NamedTuple):
    """A course before it is padded."""

    description: Description
    run: Run
    resolution: Resolution
    wanted: np.ndarray

    @property
    def needs(self) -> Sizes:
        return needed_sizes(self.description, self.run, self.resolution)

    def course(self, sizes: Sizes, pressures: np.ndarray) -> Course:
        """`pressures` are those of k's entries, beyond which k is held."""
        inputs, _ = discretise(self.description, self.run, self.resolution, sizes)
        axes, times = self.description.sample.axes, self.run.times
        plan = inputs.plan._replace(space=inputs.plan.space.gridded(GRID_POINTS[len(axes)]))
        if len(pressures) > 1:
            plan = plan._replace(conductivity_pressures=np.array([-_FAR, *(pressures - ATMOSPHERE), _FAR]))
        gaps = np.pad(np.diff(times), (0, sizes.readings - len(times)))
        rows, starts = np.searchsorted(times, self.wanted), np.array([-float(each.low == "bottom") for each in axes])
        spans = np.convolve(np.diff(self.wanted), [0.5, 0.5]) if len(self.wanted) > 1 else 0 * self.wanted
        imposed = {
            face: _Imposed(
                linear(outside.times, times).padded(sizes.readings),
                np.array([{each.high: 1.0, each.low: 0.0}.get(face, np.nan) for each in axes]),
            )
            for face, outside in self.description.imposed_outsides(self.run).items()
            if outside.entries
        }
        return Course(replace(inputs, plan=plan), material(self.description), gaps, rows, spans, starts, imposed)


def lay_out(description: Description, run: Run, fineness: Fineness, wanted: np.ndarray) -> UnpaddedCourse:
    """The steps follow the schedule alone. The kill is integrated over their ends and middles."""
    pull = forcing(description, run)
    if description.solver.steps:
        nodes = even_nodes(pull, description.solver.steps)
    elif len(pull.breaks) > _MOST_GRADED_BREAKS:
        nodes = graded_nodes(pull, np.linspace(0, run.duration, 257), _LEVEL)
    else:
        mesh = pull.breaks[:-1, None] + np.diff(pull.breaks)[:, None] * np.geomspace(1 / 256, 1, 33)[:-1]
        nodes = graded_nodes(pull, mesh.ravel(), _LEVEL)
    for _ in range(fineness.halvings):
        nodes = halved(nodes)
    moments = np.unique(np.concatenate([halved(damped(nodes, pull).nodes), just_after_jumps(run), wanted]))
    return UnpaddedCourse(description, replace(run, times=moments), Resolution(fineness.size, nodes, pull), wanted)


@compiled
def treat(course: Course, exact: TracedValues, draws: TracedValues) -> Treated:
    """`draws` has each uncertain quantity, `conductivity` [draw, entry], and `grid` [draw, axis, point] from 0 to 1."""
    return jax.vmap(lambda each: _treat(course, {**exact, **each}))(draws)


def _treat(course: Course, values: TracedValues) -> Treated:
    plan, k, grid = course.inputs.plan, values["conductivity"], values["grid"]
    c = course.inputs.conditions(course.material, values, k if len(k) == 1 else jnp.pad(k, 1, mode="edge"))
    starts = (course.starts if c.bore is None else jnp.asarray(course.starts).at[0].set(c.bore / c.half_widths[0]))[
        :, None
    ]
    points = 1 - (1 - jnp.stack(jnp.meshgrid(*grid, indexing="ij")).reshape(len(grid), -1)) * (1 - starts)
    count, positions = points.shape[1], jnp.hstack([points, c.positions])
    solved = temperatures(plan, c._replace(positions=positions))
    along = jnp.clip((jnp.where(starts < 0, positions, jnp.abs(positions)) - starts) / (1 - starts), 0, 1)
    for face, (outside, ends) in course.imposed.items():
        on_face = (jnp.abs(along - ends[:, None]) < 1e-9).any(axis=0)
        solved = jnp.where(on_face[None], outside(c.drives[str(c.faces[face].outside)].values)[:, None], solved)
    decades = (solved[:, :count] - values["inactivation.at_temperature"]) / values["inactivation.z_temperature"]
    if "inactivation.z_pressure" in values:
        as_batch = jax.tree.map(lambda each: jnp.asarray(each)[..., None], c.drives["pressure"])
        pressure = plan.reading_pressures(as_batch, plan.knots["pressure"]) + ATMOSPHERE
        decades += (pressure - values["inactivation.at_pressure"]) / values["inactivation.z_pressure"]
    log_rates, wanted = math.log(10) * decades, solved[course.rows]
    log_f = _log_total(course.gaps, log_rates)
    least = jnp.argmin(log_f)[None]
    running = _log_running(course.gaps, log_rates[:, least])[course.rows, 0]
    cook = course.spans @ 10 ** ((wanted - COOK_REFERENCE) / COOK_Z)
    return Treated(log_f, jnp.hstack([wanted[:, least], wanted[:, count:]]), running, cook)


def _log_integral(running: bool, gaps: jax.Array, log_rates: jax.Array) -> jax.Array:
    """ln ∫ exp(log_rates) dt, to the end or else to each moment. It is exact where they are linear in time.

    Rates and their total are kept relative to the highest rate so far, so nothing overflows.
    """

    def add(so_far: PyTree, moment: PyTree) -> tuple[PyTree, PyTree]:
        (before, top, total, last_rate), (gap, now) = so_far, moment
        ratio, flat = jnp.exp(-jnp.abs(now - top)), jnp.abs(now - before) < 1e-5
        scale, rate = jnp.where(now > top, ratio, 1.0), jnp.where(now > top, 1.0, ratio)
        last_rate *= scale
        mean = jnp.where(flat, (rate + last_rate) / 2, (rate - last_rate) / jnp.where(flat, 1.0, now - before))
        top, total = jnp.maximum(top, now), total * scale + gap * mean
        return (now, top, total, rate), (top + jnp.log(total + _NOTHING) if running else None)

    first = log_rates[0]
    start = (first, first, jnp.zeros_like(first), jnp.ones_like(first))
    (_, top, total, _), logs = jax.lax.scan(add, start, (gaps, log_rates[1:]))
    return jnp.concatenate([first[None] + math.log(_NOTHING), logs]) if running else top + jnp.log(total)


_log_total, _log_running = (batch_last(partial(_log_integral, each)) for each in (False, True))
