"""The checked description of an experiment, in SI units with every default resolved."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property, reduce
from pathlib import Path
from types import ModuleType
from typing import Any, NamedTuple

import numpy as np

from jaxheat._experiment.description.boundary import Face
from jaxheat._experiment.description.drive import TRANSDUCER_NOISE, Drive
from jaxheat._experiment.description.geometry import Limit, Place, Span, spans_of
from jaxheat._experiment.description.heater import Heater
from jaxheat._experiment.description.inactivation import Inactivation
from jaxheat._experiment.description.prior import Entries, Prior
from jaxheat._experiment.description.record import Record
from jaxheat._experiment.description.replicates import BETWEEN_RUNS, Specimen, groups_of
from jaxheat._experiment.description.sample import Sample
from jaxheat._experiment.description.solver import Solver
from jaxheat._experiment.description.temperature_law import Curve, Slope
from jaxheat._experiment.description.wall import Wall, WallHeating
from jaxheat._runtime.documents import Document
from jaxheat._runtime.quantity import Quantity
from jaxheat._runtime.scalar_priors import Bounds
from jaxheat._runtime.units import ATMOSPHERE, Unit

Limits = tuple[tuple[Limit, ...], tuple[Limit, ...]]  # the lower limits, and the upper ones
LEAST_MODEL_ERROR = 1e-3  # of a curve's span, unless the description is exact
_START_SDS = 3.0  # how much earlier than stated a run may have started
_START_SHARE = 0.05  # of the run; the readings may overrule an ordinary tolerance by far more than three sds


@dataclass(frozen=True)
class Conductivity:
    """`[conductivity]`: the prior on k, and how k depends on the temperature and the specimen."""

    prior: Prior
    atmospheric: Quantity
    pieces: int | None
    at_temperature: float
    slope: Slope | Curve | None
    assumed: tuple[np.ndarray, np.ndarray] | None  # pressures, and k at each
    temperatures: np.ndarray | None = None  # at which the prior itself gives k, in place of a `slope`
    between_runs: Quantity | None = None  # the sd of ln k from one specimen to the next

    @property
    def follows_temperature(self) -> bool:
        """Whether k depends on the temperature. With a slope that is stated as 0, it does not."""
        sloped = self.slope and any(term.inferred or term.value for term in self.slope.quantities)
        return bool(sloped) or self.temperatures is not None

    @property
    def nominal_k(self) -> float:
        """A nominal k to lay out grids and tables for, before there is a fit."""
        return self.atmospheric.value if self.assumed is None else float(self.assumed[1].min())


@dataclass(frozen=True)
class Sensor:
    """A probe: its column in the logs, and its errors of measurement."""

    name: str
    column: str | int
    noise: Quantity
    offset: Quantity
    correlation: Quantity  # the noise's correlation time
    lag: Quantity | None
    gain: Quantity | None = None


class BlockMeans(NamedTuple):
    """One probe's readings as means over blocks of a long log. The run keeps only three rows of each block."""

    rows: np.ndarray  # [3, block]
    weights: np.ndarray  # of those rows' temperatures, in the block's mean
    means: np.ndarray
    counts: np.ndarray
    first: np.ndarray  # the times of a block's first and last readings
    last: np.ndarray


@dataclass(frozen=True)
class Run:
    """One run of the experiment.

    Its size, heat transfer and positions are the same quantities as the other runs', unless it states its own.
    """

    times: np.ndarray  # from 0
    readings: np.ndarray | None  # [time, sensor], NaN where missing; None for a run without a log
    sizes: tuple[Quantity, ...]  # per axis: a radius, or the whole distance between two faces
    faces: Mapping[str, Face]
    positions: Mapping[int, Place]  # of the sensors that it uses, by their index
    initial_temperature: Quantity
    drives: Mapping[str, Drive]  # `pressure`, and those that the faces name
    initial_profile: tuple[Quantity, ...] = ()  # the coefficients of `profile_terms`
    ignore_before: float = 0.0
    spikes: np.ndarray | None = None  # [time, sensor]
    skips_first_row: tuple[int, ...] = ()  # the sensors whose reading at t = 0 could be of either side of a jump
    log: str | None = None  # the file's name for warnings, without its folder, since warnings get shared
    files: tuple[Path, ...] = ()  # of its own log and of any second logger's
    time_unit_assumed: bool = False
    log_units: Mapping[str, Unit] = field(default_factory=dict)  # the log's units, by the name of their kind
    block_ends: np.ndarray | None = None  # each block's last row, in a run that is fitted as `blocks`
    blocks: Mapping[int, BlockMeans] | None = None  # by the sensor's index
    planned_end: float | None = None  # the stated `duration`, of which the last reading may fall short
    start: Quantity | None = None  # when it begins, by the log's clock. Every drive's time counts from then
    start_is_exact: bool = False  # its start is stated as the log's first row, with ± 0
    specimen: Specimen = field(default_factory=Specimen)
    drifts: Mapping[int, Quantity] = field(default_factory=dict)  # of the sensors' baselines, by their index

    @property
    def duration(self) -> float:
        return float(self.times[-1])

    @property
    def elapsed(self) -> np.ndarray:
        """The rows' times since the run's start, with the start at its central value."""
        return np.maximum(self.times - self.start.value, 0.0) if self.start else self.times

    @property
    def horizon(self) -> float:
        """The longest time after the run's start at which its last reading may have been taken."""
        if self.start is None:
            return self.duration
        least_margin = _START_SHARE * self.duration if self.start.ordinary else 0.0
        margin = max(_START_SDS * self.start.scale, least_margin)
        return self.duration - min(self.start.value - margin, 0.0)

    @property
    def pressure(self) -> Drive:
        return self.drives["pressure"]

    @property
    def outsides(self) -> dict[str, Drive]:
        """The drives that are outside temperatures, by key."""
        return {face.outside: self.drives[face.outside] for face in self.faces.values() if face.outside}

    @property
    def fluxes(self) -> dict[str, Drive]:
        """The drives that are heat fluxes or a heater's power, by key."""
        return {face.flux: self.drives[face.flux] for face in self.faces.values() if face.flux}

    @property
    def transfers(self) -> dict[str, Drive]:
        """The drives that are heat transfer coefficients, by key."""
        return {face.transfer: self.drives[face.transfer] for face in self.faces.values() if face.transfer}

    @property
    def coefficients(self) -> dict[str, Quantity]:
        """Every heat transfer coefficient of its faces, by name."""
        return {h.name: h for drive in self.transfers.values() for h in drive.entries}

    @property
    def pressure_changes(self) -> bool:
        return bool(np.ptp(self.pressure.during(self.duration)) > (0 if self.pressure.entries else TRANSDUCER_NOISE))

    def with_clocks(self, values: Mapping[str, float]) -> "Run":
        """A copy whose start, and each second logger's shift, has its value in `values`."""
        start = self.start and replace(self.start, value=values[self.start.name])
        return replace(self, start=start).with_drives(lambda drive: drive.with_clock(values))

    def with_start(self, start: Quantity) -> "Run":
        """A copy that begins at `start` by the log's clock, with its logged drives timed from then."""
        return replace(self, start=start).with_drives(
            lambda drive: replace(drive, logged=replace(drive.logged, start=start)) if drive.logged else drive
        )

    def with_drives(self, change: Callable[[Drive], Drive]) -> "Run":
        return replace(self, drives={key: change(drive) for key, drive in self.drives.items()})


@dataclass(frozen=True, eq=False)  # hashed by identity, so that what is built from it can be cached
class Description:
    """An experiment: its sample, sensors and runs, the prior on k, and the solver."""

    source: str
    sample: Sample
    conductivity: Conductivity
    sensors: tuple[Sensor, ...]
    runs: tuple[Run, ...]
    solver: Solver
    document: Document  # the file's keys in SI units, without those that only say how to read a log
    layers: Mapping[str, tuple[Wall, ...]] = field(default_factory=dict)  # by face, from the sample outwards
    heater: Heater | None = None
    inactivation: Inactivation | None = None  # only a prediction uses it, so a result does not store it
    record: Record = field(default_factory=Record)
    exact: bool = True  # values without a ± are exact, and get no ordinary tolerance
    wall_heating: WallHeating | None = None  # None if the layers heat alike at every pressure
    model_error: float = 0.0  # the sd of each curve's slow error, as a share of its span

    @property
    def prior(self) -> Prior:
        return self.conductivity.prior

    @cached_property
    def entries(self) -> Entries:
        """The pressures at which k is sampled and reported."""
        return self.prior.entries(self)

    def quantities(self) -> dict[str, Quantity]:
        """Every quantity but k that some run uses, by name. Sizes come before the positions that they bound."""
        return {quantity.name: quantity for quantity in self._quantities() if quantity is not None}

    def scalars(self) -> dict[str, Quantity]:
        """The `quantities` and the scalars of k's prior, in the order that the model samples them."""
        return self.quantities() | self.prior.scalars(self)

    def central_values(self) -> dict[str, float]:
        return {name: quantity.value for name, quantity in self.quantities().items()}

    @property
    def noise_names(self) -> set[str]:
        """The names of the quantities that no modelled temperature depends on."""
        return {BETWEEN_RUNS} | {
            quantity.name for sensor in self.sensors for quantity in (sensor.noise, sensor.correlation)
        }

    @property
    def groups(self) -> dict[str, Quantity | None]:
        """By group of specimens, its k over the first group's. None for the first."""
        return groups_of([run.specimen for run in self.runs])

    @property
    def run_names(self) -> list[str]:
        """The probes' names if each of several runs has one probe to itself, and otherwise "run 1" and so on."""
        columns = [column for run in self.runs for column in run.positions]
        if len(columns) == len(set(columns)) == len(self.runs) > 1:
            return [self.sensors[column].name for column in columns]
        return [f"run {n + 1}" for n in range(len(self.runs))]

    @property
    def walls(self) -> list[Wall]:
        """Each layer once, though it may cover several faces."""
        return list({wall.place: wall for layers in self.layers.values() for wall in layers}.values())

    def spans(self, run: Run) -> list[Span]:
        return spans_of(self.sample.axes, run.sizes, self.sample.bore)

    def half_widths(self, run: Run) -> np.ndarray:
        """The distance from the centre to the surface along each axis, at central values."""
        return np.array([span.half_width() for span in self.spans(run)])

    def limits(self, position: str) -> Limits:
        """The sizes that bound this coordinate of a probe. There are none for any other name."""
        pairs = self._limits.get(position, [])
        return tuple(dict.fromkeys(low for low, _ in pairs if low)), tuple(dict.fromkeys(high for _, high in pairs))

    @cached_property
    def _limits(self) -> dict[str, list[Any]]:
        by_coordinate: dict[str, list[Any]] = {}
        for run in self.runs:
            for place in run.positions.values():
                for coordinate, span in zip(place, self.spans(run), strict=True):
                    by_coordinate.setdefault(coordinate.name, []).append(span.limits(coordinate))
        return by_coordinate

    def bounds(self, name: str, values: Mapping[str, Any] | None = None) -> Bounds:
        """The bounds of a probe's coordinate, with the sizes at `values` or else at their central values."""
        sizes = [*(size for run in self.runs for size in run.sizes), *filter(None, [self.sample.bore])]
        return bounds_within(self.limits(name), {size.name: size.value for size in sizes} | dict(values or {}))

    def faces_touched(self, run: Run, place: Place) -> list[str]:
        """Per axis, the name of the face that a probe is on, or ""."""
        return [span.face_of(coordinate) for span, coordinate in zip(self.spans(run), place, strict=True)]

    def imposed_outsides(self, run: Run) -> dict[str, Drive]:
        """By face, the outside temperatures that are in perfect contact with the sample itself."""
        bare = {name: face for name, face in run.faces.items() if not self.layers.get(name)}
        return {
            name: run.drives[face.outside]
            for name, face in bare.items()
            if face.outside and not face.boundary.flux_weight
        }

    def fitted_rows(self, run: Run) -> np.ndarray:
        """Which readings are fitted, as [time, sensor]. It is fixed on loading, so all variants fit the same ones."""
        rows = np.zeros((len(run.times), len(self.sensors)), bool)
        rows[:, list(run.positions)] = (run.times >= run.ignore_before)[:, None]
        if run.readings is not None:
            rows &= ~np.isnan(run.readings)
        if run.spikes is not None:
            rows &= ~run.spikes
        rows[0, list(run.skips_first_row)] = False
        return rows

    @property
    def log_files(self) -> list[Path]:
        return [file for run in self.runs for file in run.files]

    @property
    def pressure_range(self) -> tuple[float, float]:
        reached = np.concatenate([run.pressure.during(run.duration) for run in self.runs])
        return float(reached.min()), float(reached.max())

    @property
    def pressure_varies(self) -> bool:
        """Whether the pressure changes within a run, or from one run to another."""
        means = [run.pressure.before(run.elapsed).mean() for run in self.runs]
        return any(run.pressure_changes for run in self.runs) or bool(np.ptp(means) > TRANSDUCER_NOISE)

    @property
    def pressurised(self) -> bool:
        return self.pressure_range[1] > ATMOSPHERE + TRANSDUCER_NOISE

    @property
    def mean_initial_temperature(self) -> float:
        return sum(run.initial_temperature.value for run in self.runs) / len(self.runs)

    def _quantities(self) -> Iterator[Quantity | None]:
        yield from (size for run in self.runs for size in run.sizes)
        yield from self.sample.quantities
        yield from (quantity for wall in self.walls for quantity in wall.stated.values())
        yield from self.wall_heating.quantities if self.wall_heating else ()
        yield from self.heater.stated.values() if self.heater else ()
        yield from (h for run in self.runs for h in run.coefficients.values())
        yield from self.conductivity.slope.quantities if self.conductivity.slope else ()
        yield from (self.conductivity.between_runs, *(ratio for run in self.runs for ratio in run.specimen.ratios))
        yield from (run.specimen.lead for run in self.runs)
        for column, sensor in enumerate(self.sensors):
            if positions := [coordinate for run in self.runs for coordinate in run.positions.get(column, ())]:
                yield from (*positions, sensor.offset, sensor.noise, sensor.correlation, sensor.lag, sensor.gain)
        for run in self.runs:
            yield from (run.initial_temperature, *run.initial_profile, run.start, *run.drifts.values())
            for drive in run.drives.values():
                yield from drive.quantities


def bounds_within(limits: Limits, values: Mapping[str, Any], xp: ModuleType = np) -> Bounds:
    """The tightest bounds that `limits` give, with the sizes at `values`. Without limits they are 0 and infinity."""
    lows, highs = ([values[size] * factor for size, factor in side] for side in limits)
    return Bounds(reduce(xp.maximum, lows) if lows else 0.0, reduce(xp.minimum, highs) if highs else np.inf)
