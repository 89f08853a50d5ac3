"""From a described run and the values of its quantities to the solver's inputs."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxheat._experiment.description import CURVED_DIRECTIONS, Description, Drive, Run
from jaxheat._physics import finite_difference, modal, solver
from jaxheat._physics.steps import Forcing, Steps, damped


def static() -> Any:
    """A dataclass field that is part of a pytree's structure, so that changing it recompiles."""
    return field(metadata={"static": True})


class Resolution(NamedTuple):
    size: int  # modes or points
    nodes: np.ndarray


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class DriveInputs:
    values: np.ndarray
    inferred: tuple[tuple[int, str], ...] = static()
    offset: str | None = static()

    def resolve(self, values: Mapping[str, Any]) -> jax.Array:
        knots = jnp.asarray(self.values)
        for index, name in self.inferred:
            knots = knots.at[index].set(values[name])
        return knots - values[self.offset] if self.offset else knots


class Names(NamedTuple):
    """Which quantities a run's temperatures depend on."""

    size: str
    radius_per_size: float
    positions: tuple[str | None, ...]  # None for a probe on the surface, wherever that turns out to be
    offsets: tuple[str, ...]
    initial: str


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class RunInputs:
    plan: solver.Plan
    outside: DriveInputs
    pressure: DriveInputs
    names: Names = static()

    def predict(self, values: Mapping[str, Any], conductivity: jax.Array) -> jax.Array:
        """What the probes read without noise, as [reading, sensor]. `conductivity` is per step, or one."""
        names = self.names
        radius = values[names.size] * names.radius_per_size
        positions = [1.0 if name is None else jnp.minimum(values[name] / radius, 1.0) for name in names.positions]
        conditions = solver.Conditions(
            radius,
            values["density"] * values["specific_heat"],
            values.get("expansion", 0.0),
            values.get("heat_transfer"),
            conductivity,
            jnp.array(positions),
            values[names.initial],
            self.outside.resolve(values),
            self.pressure.resolve(values),
        )
        offsets = jnp.array([values[name] for name in names.offsets])
        return solver.temperatures(self.plan, conditions) + offsets[None]


def bucket(size: int) -> int:
    """`size` rounded up by at most an eighth, so that similar experiments share compiled code."""
    unit = 1 << max(size.bit_length() - 4, 0)
    return -(-size // unit) * unit


def forcing(description: Description, run: Run) -> Forcing:
    sample = description.sample
    heating = sample.expansion.value / (sample.density.value * sample.specific_heat.value) if sample.expansion else 0

    def at(times: np.ndarray) -> np.ndarray:
        compression = run.pressure.at(times) - run.pressure.at(-1.0)
        pull = run.outside.at(times) * np.exp(-heating * compression) - run.initial_temperature.value
        return np.where(times < 0, 0.0, pull)

    knots = np.concatenate([[0, run.duration], run.outside.times, run.pressure.times if heating else []])
    return Forcing(at, np.unique(knots.clip(0, run.duration)))


def discretise(
    description: Description, run: Run, resolution: Resolution, room: tuple[int, int] | None = None
) -> tuple[RunInputs, Steps]:
    """The solver's inputs. `room` pads them to that many modes and steps, for trying out resolutions."""
    sample, pull = description.sample, forcing(description, run)
    steps = damped(resolution.nodes, pull)
    directions = CURVED_DIRECTIONS[sample.shape]
    space: solver.Space
    if description.numerics.method == "modal":
        space = modal.modes(directions, resolution.size).padded(room[0] if room else resolution.size)
    else:
        space = finite_difference.points(directions, resolution.size)
    sizes = (room[1] if room else bucket(len(steps.implicit)), bucket(len(run.times)), 4 if room else 1)
    knots = (run.outside.times, run.pressure.times)
    names = Names(
        sample.size.name,
        sample.radius_per_size,
        tuple(None if description.on_surface(each) else each.position.name for each in description.sensors),
        tuple(sensor.offset.name for sensor in description.sensors),
        run.initial_temperature.name,
    )
    plan = solver.make_plan(space, directions, steps, pull.breaks, run.times, knots, sizes)
    return RunInputs(plan, _drive_inputs(run.outside), _drive_inputs(run.pressure), names), steps


def step_middles(inputs: RunInputs, steps: Steps) -> np.ndarray:
    """The time at which each step, padding included, takes its k."""
    middles = (steps.nodes[:-1] + steps.nodes[1:]) / 2
    return np.pad(middles, (0, len(inputs.plan.lengths) - len(middles)), mode="edge")


def _drive_inputs(drive: Drive) -> DriveInputs:
    return DriveInputs(
        np.pad(drive.values, (0, bucket(len(drive.values)) - len(drive.values)), mode="edge"),
        tuple((i, entry.name) for i, entry in enumerate(drive.entries) if entry.inferred),
        drive.offset.name if drive.offset else None,
    )
