"""From a described run and the values of its quantities to the solver's inputs."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from types import MappingProxyType, ModuleType
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxheat._experiment.description.boundary import Face
from jaxheat._experiment.description.description import Description
from jaxheat._experiment.description.drive import Drive
from jaxheat._experiment.description.fluid import Fluid
from jaxheat._experiment.description.geometry import HEATER, Depth, Span, profile_terms
from jaxheat._experiment.description.run import Run
from jaxheat._experiment.description.wall import HEATING_PRESSURE
from jaxheat._heat.conditions import Conditions, DriveValues, FaceValues, WallValues
from jaxheat._heat.medium import LayerHeating
from jaxheat._heat.plan import DriveKnots, Plan, PlanSizes, make_plan, observed_moments
from jaxheat._heat.stencil import Stencil
from jaxheat._heat.steps import Forcing, Steps, rannacher_steps
from jaxheat._model.delay import Delay, make_delay, moments_within
from jaxheat._model.fluid import FluidInputs, fluid_inputs
from jaxheat._model.inputs import TableValues, entries, static
from jaxheat._model.material import Material, constant_medium, material
from jaxheat._model.tables import FineTable
from jaxheat._runtime.arrays import TracedValues, Values
from jaxheat._runtime.padding import padded_size
from jaxheat._runtime.quantity import Quantity
from jaxheat._runtime.units import ATMOSPHERE

_MOST_PADDING = 1.7  # runs whose sizes are within this ratio are padded alike, and share a compiled solver
_FEWEST_STEPS = 512  # after padding
_JUST_OFF_AXIS = 1e-12  # a probe within a bore reads its face, unless it is on the axis of a heater
_CONTACT_FILM = 1e-6  # of the heater's radius: its contact is a layer so thin that it holds no heat


class Resolution(NamedTuple):
    """How finely one run is solved."""

    size: int  # modes or points
    nodes: np.ndarray
    forcing: Forcing  # what the nodes were placed for
    correction: np.ndarray | None = None  # [reading, probe]: added to the solution, to cancel its error at the best fit
    conductivity: float | None = None  # the k that a mesh is graded for, if not the description's likely one


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class DriveInputs:
    """A pressure, outside, flux or power over time, with the names of its logger's offset, lag and clock shifts."""

    entries: TableValues
    slopes: np.ndarray | None
    offset: str | None = static()
    lag: str | None = static()
    shifts: tuple[str, ...] = static()  # names of clock shifts, which add up. Empty unless one is inferred
    to_fine_knots: np.ndarray | None = None  # [entry, knot]: interpolation onto the knots of a `FineTable`
    stray: str | None = field(default=None, metadata={"static": True})  # the name of what a rival adds at those knots

    def resolve(self, values: TracedValues, zero: float = 0.0) -> DriveValues:
        """Its values at the knots, less `zero`: logged − offset + lag · slope."""
        knots = self.entries.resolve(values) - (values[self.offset] + zero if self.offset else zero)
        if self.lag and self.slopes is not None:
            knots += values[self.lag] * self.slopes
        if self.to_fine_knots is not None and self.stray:
            knots = knots @ self.to_fine_knots + values.get(self.stray, 0.0)
        return DriveValues(knots, jnp.asarray(sum(values[name] for name in self.shifts)) if self.shifts else None)


NamesByKey = tuple[tuple[str, str], ...]  # quantities' names, by their keys


class ProbeCoordinate(NamedTuple):
    name: str | None  # None on a face, wherever that turns out to be
    sign: float  # −1 for a depth and 1 for a distance from the centre; on a face, the face's own coordinate
    zero: float = 0.0

    def scaled(self, values: TracedValues, half_width: jax.Array) -> jax.Array:
        """The position along its axis, in half-widths from the centre."""
        if self.name is None:
            return jnp.asarray(self.sign)
        return jnp.clip(self.zero + self.sign * values[self.name] / half_width, -1.0, 1.0)


class QuantityNames(NamedTuple):
    """Which quantities a run's temperatures depend on."""

    sizes: tuple[tuple[str, float], ...]  # per axis, each with the share of it that lies between centre and surface
    bore: str | None
    faces: tuple[tuple[str, Face, tuple[NamesByKey, ...]], ...]  # each with its name and its layers
    heater: NamesByKey
    positions: tuple[tuple[ProbeCoordinate, ...], ...]  # [probe, axis]
    offsets: tuple[str, ...]
    gains: tuple[str | None, ...]
    lags: tuple[str | None, ...]
    drifts: tuple[str | None, ...]
    wall_heating: tuple[str, ...]
    initial: str
    profile: tuple[tuple[tuple[int, ...], str], ...]
    start: str | None  # if it is inferred
    ratios: tuple[str, ...]  # the specimen's factors on k
    lead: str | None  # the time by which the readings are ahead of the model

    def with_aliases(self) -> tuple["QuantityNames", dict[str, str]]:
        """These names with those of runs and sensors replaced by numbered aliases, and the map to the aliases.

        Runs that are alike then have equal names, and share a compiled program.
        """
        local = (
            leaf for leaf in jax.tree.leaves(self) if isinstance(leaf, str) and leaf.startswith(("run.", "sensor."))
        )
        aliases = {name: f"own.{number}" for number, name in enumerate(dict.fromkeys(local))}
        return jax.tree.map(lambda leaf: aliases.get(leaf, leaf), self), aliases


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class RunInputs:
    """All that the solver and the probes need of one run, apart from the quantities' values."""

    plan: Plan
    correction: np.ndarray
    drives: dict[str, DriveInputs]
    fluids: dict[str, FluidInputs]
    times: np.ndarray | None  # of the readings, if a baseline drifts
    gain_zero: float  # the temperature at which a gain does nothing
    delay: Delay | None
    rates: Stencil | None  # from temperatures at the readings to their slopes in time, if there is a lead
    names: QuantityNames = static()

    def specimen_conductivity(self, values: TracedValues, conductivity: jax.Array) -> jax.Array:
        """k times the ratios of this run's specimen."""
        return math.prod((values[name] for name in self.names.ratios), start=conductivity)

    def conditions(self, material: Material, values: TracedValues, conductivity: jax.Array) -> Conditions:
        """The solver's inputs at these values. `conductivity` is at the entries that the plan interpolates."""
        names = self.names
        half_widths = [values[name] * half for name, half in names.sizes]
        positions = [
            [coordinate.scaled(values, half_width) for coordinate in along]
            for half_width, along in zip(half_widths, zip(*names.positions, strict=True), strict=True)
        ]
        drives = {
            key: drive.resolve(values, ATMOSPHERE if key == "pressure" else 0.0) for key, drive in self.drives.items()
        }
        drives |= {key: fluid.resolve(values, drives["pressure"]) for key, fluid in self.fluids.items()}
        faces = {name: _face(face, layers, values) for name, face, layers in names.faces}
        if heater := {key: values[name] for key, name in names.heater}:
            faces[HEATER] = _around_heater(faces[HEATER], heater)
            drives["power"] = drives["power"]._replace(values=drives["power"].values / (2 * np.pi * heater["radius"]))
        medium, variation = material.resolve(values)
        return Conditions(
            jnp.array(half_widths),
            values[names.bore] if names.bore else None,
            medium,
            tuple(factor.resolve(values) for factor in material.over_temperature),
            faces,
            conductivity,
            variation,
            jnp.array(positions),
            _optional(names.lags, values),
            values[names.initial],
            {powers: values[name] for powers, name in names.profile},
            drives,
            LayerHeating(values[names.wall_heating[0]], values[names.wall_heating[1]], HEATING_PRESSURE)
            if names.wall_heating
            else None,
        )

    def at_readings(self, values: Values, temperatures: Any, xp: ModuleType = jnp) -> Any:
        """The solver's temperatures at the readings' times. Those differ from its own only if the start is inferred."""
        if self.delay and self.names.start:
            return self.delay(temperatures, values[self.names.start], xp)
        return temperatures

    def readings(self, values: TracedValues, temperatures: jax.Array) -> jax.Array:
        """What the run's probes read without noise, as [reading, probe]."""
        temperatures = self.at_readings(values, temperatures) + self.correction
        if self.names.lead and self.rates is not None:
            temperatures += values[self.names.lead] * jax.vmap(self.rates.__call__, 1, 1)(temperatures)
        if (gains := _optional(self.names.gains, values)) is not None:
            temperatures += gains[None] * (temperatures - self.gain_zero)
        if (drifts := _optional(self.names.drifts, values)) is not None and self.times is not None:
            temperatures += drifts[None] * self.times[:, None]
        return temperatures + jnp.array([values[name] for name in self.names.offsets])[None]


def _optional(names: Sequence[str | None], values: TracedValues) -> jax.Array | None:
    """The named values, with 0 in place of None. None if nothing is named."""
    return jnp.array([values[name] if name else 0.0 for name in names]) if any(names) else None


def _face(face: Face, layers: Sequence[NamesByKey], values: TracedValues) -> FaceValues:
    properties = ({key: values[name] for key, name in layer} for layer in layers)
    walls = tuple(WallValues(layer["thickness"], layer["conductivity"], constant_medium(layer)) for layer in properties)
    return FaceValues(walls, None, face.boundary.flux_weight, face.transfer, face.outside, face.flux)


def _around_heater(face: FaceValues, heater: TracedValues) -> FaceValues:
    """The inner face, with the heater's heat capacity per unit of area, and its contact as a thin layer."""
    medium = constant_medium(heater)
    film = _CONTACT_FILM * heater["radius"]
    layers = (WallValues(film, heater["contact"] * film, medium),) if "contact" in heater else ()
    return replace(face, layers=layers, rod=medium.heat_capacity * heater["radius"] / 2)


def needed_sizes(
    description: Description, run: Run, resolution: Resolution, rounded: Callable[[int], int] = padded_size
) -> PlanSizes:
    """The array sizes that one run needs, `rounded` up so that similar runs have the same."""
    steps = rannacher_steps(resolution.nodes, resolution.forcing)
    lagging = any(_name_unless_zero(description.sensors[column].lag) for column in run.positions)
    times = _observed_times(run, steps)
    moments = observed_moments(steps, times, lagging)
    taps = 1 if np.isin(moments, steps.nodes).all() else 4  # between nodes, a moment is interpolated by a cubic
    readings = rounded(max(len(times), len(run.times)))
    return PlanSizes(resolution.size, rounded(len(steps.nodes)), readings, max(rounded(len(moments)), readings), taps)


def _observed_times(run: Run, steps: Steps) -> np.ndarray:
    return moments_within(steps.nodes) if run.start and run.start.inferred else run.elapsed


def common_sizes(
    description: Description, resolutions: Sequence[Resolution], room: Sequence[PlanSizes] = ()
) -> list[PlanSizes]:
    """Each run's sizes. Runs that are alike are padded to the same ones, so the solver compiles once for them.

    They are those of `room` if they fit there.
    """
    needs = np.array([needed_sizes(description, *pair) for pair in zip(description.runs, resolutions, strict=True)])
    # How many steps a fit needs varies with its noise, and spare ones are skipped.
    needs[:, 1] = np.maximum(2 ** np.ceil(np.log2(needs[:, 1])), _FEWEST_STEPS)
    needs[:, 0] = [description.solver.padded(description, int(modes)) for modes in needs[:, 0]]
    if room and (needs <= np.array(room)).all():
        return list(room)
    padded, ungrouped = needs.copy(), np.ones(len(needs), bool)
    while ungrouped.any():
        largest = needs[np.argmax(ungrouped * needs[:, 1:4].sum(axis=1))]
        alike = ungrouped & (np.abs(np.log(needs / largest))[:, :4] < np.log(_MOST_PADDING)).all(axis=1)
        padded[alike], ungrouped[alike] = needs[alike].max(axis=0), False
    return [PlanSizes(*map(int, row)) for row in padded]


def discretise(
    description: Description,
    run: Run,
    resolution: Resolution,
    sizes: PlanSizes,
    tables: Mapping[str, FineTable] = MappingProxyType({}),
) -> tuple[RunInputs, Steps]:
    """One run's inputs, padded to `sizes`, and its time steps."""
    sample, steps = description.sample, rannacher_steps(resolution.nodes, resolution.forcing)
    sensors = [description.sensors[column] for column in run.positions]
    names = QuantityNames(
        tuple((size.name, axis.half) for size, axis in zip(run.sizes, sample.axes, strict=True)),
        sample.bore.name if sample.bore else None,
        tuple(
            (name, face, tuple(_keyed(layer.stated) for layer in description.layers.get(name, ())))
            for name, face in run.faces.items()
        ),
        _keyed(description.heater.stated) if description.heater else (),
        tuple(tuple(map(_coordinate, place, description.spans(run))) for place in run.positions.values()),
        tuple(sensor.offset.name for sensor in sensors),
        tuple(_name_unless_zero(sensor.gain) for sensor in sensors),
        tuple(_name_unless_zero(sensor.lag) for sensor in sensors),
        tuple(_name_unless_zero(run.drifts.get(column)) for column in run.positions),
        tuple(quantity.name for quantity in description.wall_heating.quantities) if description.wall_heating else (),
        run.initial_temperature.name,
        tuple(
            zip(profile_terms(sample.axes).values(), (quantity.name for quantity in run.initial_profile), strict=False)
        ),
        run.start.name if run.start and run.start.inferred else None,
        tuple(quantity.name for quantity in run.specimen.ratios),
        run.specimen.lead.name if run.specimen.lead else None,
    )
    conductivity = resolution.conductivity or description.conductivity.nominal_k
    drives = {key: _drive_inputs(drive, tables.get(key)) for key, drive in run.drives.items() if not drive.fluid}
    space = description.solver.space(description, run, resolution.size, sizes.modes, conductivity)
    inputs = {key: drive_inputs for key, (drive_inputs, _) in drives.items()}
    knots = {key: drive_knots for key, (_, drive_knots) in drives.items()}
    fluids = {}
    for key, fluid in run.fluids.items():
        fluids[key], knots[key] = _fluid_inputs(run, fluid, knots["pressure"].shifted)
    plan = make_plan(
        space, steps, resolution.forcing.breaks, _observed_times(run, steps), knots, any(names.lags), sizes
    )
    correction = np.zeros((sizes.readings, len(sensors)))
    correction[: len(run.times)] = 0.0 if resolution.correction is None else resolution.correction
    plan = plan._replace(medium_pressures=material(description).pressures)
    delay = make_delay(steps.nodes, run.times, sizes.steps, sizes.readings) if names.start else None
    rates = _rates(run.times).padded(sizes.readings) if names.lead else None
    times = np.pad(run.times, (0, sizes.readings - len(run.times))) if any(names.drifts) else None
    gain_zero = description.mean_initial_temperature
    return RunInputs(plan, correction, inputs, fluids, times, gain_zero, delay, rates, names), steps


def _rates(times: np.ndarray) -> Stencil:
    """Central differences in time, which are one-sided at the ends."""
    rows = (np.arange(len(times)) + np.array([[-1], [1]])).clip(0, len(times) - 1)
    return Stencil(rows.astype(np.int32), np.array([[-1.0], [1.0]]) / (times[rows[1]] - times[rows[0]]))


def step_middles(inputs: RunInputs, steps: Steps) -> np.ndarray:
    """The time at which each step, padding included, takes its k."""
    middles = (steps.nodes[:-1] + steps.nodes[1:]) / 2
    return np.pad(middles, (0, len(inputs.plan.steps.lengths) - len(middles)), mode="edge")


def _keyed(quantities: Mapping[str, Quantity]) -> NamesByKey:
    return tuple((key, quantity.name) for key, quantity in quantities.items())


def _coordinate(quantity: Quantity, span: Span) -> ProbeCoordinate:
    if face := span.face_of(quantity):
        return ProbeCoordinate(None, 1.0 if face == span.axis.high else _JUST_OFF_AXIS if span.bore else -1.0)
    if isinstance(quantity, Depth):
        return ProbeCoordinate(quantity.name, -1.0, 1.0)
    return ProbeCoordinate(quantity.name, 1.0)


def _name_unless_zero(quantity: Quantity | None) -> str | None:
    return quantity.name if quantity and (quantity.inferred or quantity.value) else None


def _drive_inputs(drive: Drive, table: FineTable | None) -> tuple[DriveInputs, DriveKnots]:
    logged, count = drive.logged, len(drive.values)
    padding = (0, (_ample_size(count) if logged else padded_size(count)) - count)
    clocks = logged.clocks if logged else []
    shifts = tuple(clock.name for clock in clocks) if any(clock.inferred for clock in clocks) else ()
    inputs = DriveInputs(
        entries(drive.entries, np.pad(drive.values, padding, mode="edge"), drive.error),
        None if drive.slopes is None else np.pad(drive.slopes, padding, mode="edge"),
        logged.offset.name if logged else None,
        logged.lag.name if logged and logged.lag and drive.slopes is not None else None,
        shifts,
    )
    if table:
        to_fine_knots = np.pad(table.weights, (padding, (0, table.size - len(table.times))))
        return replace(inputs, to_fine_knots=to_fine_knots, stray=table.stray), DriveKnots(table.times, False)
    if shifts:
        return inputs, _shifted_knots(drive.times, count + padding[1])
    return inputs, DriveKnots(drive.knots[0], False)


def _fluid_inputs(run: Run, fluid: Fluid, shifted: bool) -> tuple[FluidInputs, DriveKnots]:
    curve = run.pressure.curve_of(fluid, run.horizon)
    size = _ample_size(len(curve.times))
    knots = _shifted_knots(curve.times, size) if shifted else DriveKnots(curve.times - run.pressure.clock_offset, False)
    return fluid_inputs(fluid.names, curve, size), knots


def _ample_size(count: int) -> int:
    """The size to pad a curve to. Its corners differ in number from run to run, and cost little."""
    return max(1 << count.bit_length(), 256)


def _shifted_knots(times: np.ndarray, size: int) -> DriveKnots:
    return DriveKnots(np.append(times, times[-1] + np.arange(1, size - len(times) + 1)), True)
