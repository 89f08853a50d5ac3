"""From a described run and the values of its quantities to the solver's inputs."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxheat._core.arrays import TracedValues
from jaxheat._core.padding import bucket
from jaxheat._core.quantity import Quantity
from jaxheat._core.units import ATMOSPHERE
from jaxheat._description.boundary import Boundary
from jaxheat._description.description import Description, Run
from jaxheat._description.drive import Drive
from jaxheat._description.geometry import profile_terms
from jaxheat._model.inputs import TableValues, entries, static
from jaxheat._model.material import Material, constant_medium, material
from jaxheat._physics import solver
from jaxheat._physics.plan import Driving, Knots, Plan, Sizes, make_plan, observed_moments
from jaxheat._physics.steps import Forcing, Steps, damped
from jaxheat._physics.surface import BoundaryCondition
from jaxheat._physics.wall import WallValues

_MOST_PADDING, _FEWEST_STEPS = 1.7, 512
_WALL_PULL = 0.5  # a surface settles about halfway to the temperature of a wall that heats differently


class Resolution(NamedTuple):
    size: int  # modes or points
    nodes: np.ndarray
    pull: Forcing  # what the nodes were placed for
    correction: np.ndarray | None = None  # [reading, probe]: added to the solution, to cancel its error at the best fit


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class DriveInputs:
    entries: TableValues
    slopes: np.ndarray | None
    offset: str | None = static()
    lag: str | None = static()
    shift: str | None = static()

    def resolve(self, values: TracedValues, zero: float = 0.0) -> Driving:
        knots = self.entries.resolve(values) - (values[self.offset] + zero if self.offset else zero)
        if self.lag and self.slopes is not None:
            knots += values[self.lag] * self.slopes
        return Driving(knots, values[self.shift] if self.shift else None)


class Names(NamedTuple):
    """Which quantities a run's temperatures depend on."""

    sizes: tuple[tuple[str, float], ...]  # per axis, each with the share of it that lies between centre and surface
    boundary: type[Boundary]
    surface: tuple[str, ...]  # its quantities
    positions: tuple[tuple[str | None, ...], ...]  # [probe, axis]; None on the surface, wherever that turns out to be
    offsets: tuple[str, ...]
    lags: tuple[str | None, ...]
    initial: str
    profile: tuple[tuple[tuple[int, ...], str], ...]
    wall: tuple[tuple[str, str], ...]  # by key


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class RunInputs:
    plan: Plan
    correction: np.ndarray
    outside: DriveInputs
    pressure: DriveInputs
    names: Names = static()

    def conditions(self, material: Material, values: TracedValues, conductivity: jax.Array) -> solver.Conditions:
        """`conductivity` is as the plan takes it."""
        names = self.names
        half_widths = [values[name] * half for name, half in names.sizes]
        positions = [
            [jnp.minimum(values[name] / half_width, 1.0) if name else 1.0 for name in along]
            for half_width, along in zip(half_widths, zip(*names.positions, strict=True), strict=True)
        ]
        wall = {key: values[name] for key, name in names.wall}
        transfer = names.boundary.transfer(*(values[name] for name in names.surface))
        medium, variation = material.resolve(values)
        return solver.Conditions(
            jnp.array(half_widths),
            medium,
            BoundaryCondition(jnp.asarray(transfer), names.boundary.flux_weight),
            conductivity,
            variation,
            jnp.array(positions),
            jnp.array([values[name] if name else 0.0 for name in names.lags]) if any(names.lags) else None,
            values[names.initial],
            {axes: values[name] for axes, name in names.profile},
            self.outside.resolve(values),
            self.pressure.resolve(values, ATMOSPHERE),
            WallValues(wall["thickness"], wall["conductivity"], constant_medium(wall)) if wall else None,
        )

    def readings(self, values: TracedValues, temperatures: jax.Array) -> jax.Array:
        """What the run's probes read without noise, as [reading, probe]."""
        return temperatures + self.correction + jnp.array([values[name] for name in self.names.offsets])[None]


def forcing(description: Description, run: Run) -> Forcing:
    """Roughly, which is enough to place the steps."""
    initial, reached = run.initial_temperature.value, run.pressure.during(run.duration)
    heating = description.sample.heating(np.linspace(reached.min(), reached.max(), 16), initial).mean() / initial
    wall = description.wall.heating(initial) / initial if description.wall else None

    def at(times: np.ndarray) -> np.ndarray:
        compression = run.pressure.at(times) - run.pressure.before(0.0)
        pulls = [run.outside.at(times) * np.exp(-heating * compression) - initial]
        pulls += [] if wall is None else [_WALL_PULL * initial * np.expm1((wall - heating) * compression)]
        return np.where(times < 0, 0.0, pulls)

    follows_pressure = description.prior.follows_pressure or not description.sample.is_constant
    pressure_matters = heating or wall or follows_pressure
    knots = np.concatenate([[0, run.duration], run.outside.knots[0], run.pressure.knots[0] if pressure_matters else []])
    knots = np.append(knots, description.prior.corners(description))
    return Forcing(at, np.unique(knots.clip(0, run.duration)))


def needed_sizes(description: Description, run: Run, resolution: Resolution) -> Sizes:
    steps = damped(resolution.nodes, resolution.pull)
    lagging = any(_name_unless_zero(description.sensors[column].lag) for column in run.positions)
    moments = observed_moments(steps, run.times, lagging)
    taps = 1 if np.isin(moments, steps.nodes).all() else 4
    return Sizes(resolution.size, bucket(len(steps.nodes)), bucket(len(run.times)), bucket(len(moments)), taps)


def common_sizes(description: Description, resolutions: Sequence[Resolution]) -> list[Sizes]:
    """Each run's sizes. Runs that are alike are padded to the same ones, so the solver compiles once for them."""
    needs = np.array([needed_sizes(description, *each) for each in zip(description.runs, resolutions, strict=True)])
    # How many steps a fit needs varies with its noise, and spare ones are skipped.
    needs[:, 1] = np.maximum(2 ** np.ceil(np.log2(needs[:, 1])), _FEWEST_STEPS)
    needs[:, 0] = [description.solver.padded(description, int(each)) for each in needs[:, 0]]
    found, waiting = needs.copy(), np.ones(len(needs), bool)
    while waiting.any():
        largest = needs[np.argmax(waiting * needs[:, 1:4].sum(axis=1))]
        alike = waiting & (np.abs(np.log(needs / largest))[:, :4] < np.log(_MOST_PADDING)).all(axis=1)
        found[alike], waiting[alike] = needs[alike].max(axis=0), False
    return [Sizes(*map(int, each)) for each in found]


def discretise(description: Description, run: Run, resolution: Resolution, sizes: Sizes) -> tuple[RunInputs, Steps]:
    sample, steps = description.sample, damped(resolution.nodes, resolution.pull)
    sensors = [description.sensors[column] for column in run.positions]
    names = Names(
        tuple((size.name, axis.half) for size, axis in zip(run.sizes, sample.axes, strict=True)),
        type(run.surface),
        tuple(each.name for each in run.surface.quantities),
        tuple(
            tuple(None if on else each.name for each, on in zip(place, description.on_surface(run, place), strict=True))
            for place in run.positions.values()
        ),
        tuple(sensor.offset.name for sensor in sensors),
        tuple(_name_unless_zero(sensor.lag) for sensor in sensors),
        run.initial_temperature.name,
        tuple(zip(profile_terms(sample.axes).values(), (each.name for each in run.initial_profile), strict=False)),
        tuple((key, each.name) for key, each in description.wall.stated.items()) if description.wall else (),
    )
    drives, knots = zip(*map(_drive_inputs, run.drives.values()), strict=True)
    modes = description.solver.space(description, resolution.size, sizes.modes)
    plan = make_plan(modes, steps, resolution.pull.breaks, run.times, knots, any(names.lags), sizes)
    correction = np.zeros((sizes.readings, len(sensors)))
    correction[: len(run.times)] = 0.0 if resolution.correction is None else resolution.correction
    plan = plan._replace(medium_pressures=material(description).pressures)
    return RunInputs(plan, correction, drives[0], drives[1], names), steps


def step_middles(inputs: RunInputs, steps: Steps) -> np.ndarray:
    """The time at which each step, padding included, takes its k."""
    middles = (steps.nodes[:-1] + steps.nodes[1:]) / 2
    return np.pad(middles, (0, len(inputs.plan.steps.lengths) - len(middles)), mode="edge")


def _name_unless_zero(quantity: Quantity | None) -> str | None:
    return quantity.name if quantity and (quantity.inferred or quantity.value) else None


def _drive_inputs(drive: Drive) -> tuple[DriveInputs, Knots]:
    logged, count = drive.logged, len(drive.values)
    # The corners of a logged path differ in number from run to run, and cost nothing.
    more = (0, (max(1 << count.bit_length(), 256) if logged else bucket(count)) - count)
    shift = logged.shift.name if logged and logged.shift and logged.shift.inferred else None
    inputs = DriveInputs(
        entries(drive.entries, np.pad(drive.values, more, mode="edge")),
        None if drive.slopes is None else np.pad(drive.slopes, more, mode="edge"),
        logged.offset.name if logged else None,
        logged.lag.name if logged and logged.lag and drive.slopes is not None else None,
        shift,
    )
    if shift:
        return inputs, Knots(np.append(drive.times, drive.times[-1] + np.arange(1, more[1] + 1)), True)
    return inputs, Knots(drive.knots[0], False)
