"""The checked description of an experiment, in SI units with every default resolved."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property, reduce
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from jaxheat._core.documents import Document
from jaxheat._core.quantity import Quantity
from jaxheat._core.units import ATMOSPHERE
from jaxheat._description.boundary import Boundary
from jaxheat._description.drive import TRANSDUCER_NOISE, Drive
from jaxheat._description.geometry import Place
from jaxheat._description.inactivation import Inactivation
from jaxheat._description.prior import Entries, Prior
from jaxheat._description.sample import Sample
from jaxheat._description.solver import Solver
from jaxheat._description.wall import Wall


@dataclass(frozen=True)
class Slope:
    """ln k gains γ x + curvature x², where x = T − T_ref and γ grows by `change` per `SLOPE_PRESSURE`."""

    gamma: Quantity
    change: Quantity | None = None
    curvature: Quantity | None = None


SLOPE_PRESSURE = 500e6


@dataclass(frozen=True)
class Conductivity:
    prior: Prior
    atmospheric: Quantity
    pieces: int | None
    at_temperature: float
    slope: Slope | None
    assumed: tuple[np.ndarray, np.ndarray] | None  # pressures, and k at each
    temperatures: np.ndarray | None = None  # at which the prior itself gives k, in place of a `slope`

    @property
    def follows_temperature(self) -> bool:
        """A slope that is stated as 0 does not."""
        sloped = self.slope and (self.slope.gamma.inferred or self.slope.gamma.value)
        return bool(sloped) or self.temperatures is not None


@dataclass(frozen=True)
class Sensor:
    name: str
    column: str | int
    noise: Quantity
    offset: Quantity
    correlation: Quantity
    lag: Quantity | None


class Blocks(NamedTuple):
    """One probe's readings as means over blocks of a long log. The run keeps only three rows of each block."""

    rows: np.ndarray  # [3, block]
    weights: np.ndarray  # of those rows' temperatures, in the block's mean
    means: np.ndarray
    counts: np.ndarray
    first: np.ndarray  # the times of a block's first and last readings
    last: np.ndarray


@dataclass(frozen=True)
class Run:
    """Its size, surface and positions are the shared quantities themselves, unless it states its own."""

    times: np.ndarray  # from 0
    readings: np.ndarray | None  # [time, sensor], NaN where missing; None for a run without a log
    sizes: tuple[Quantity, ...]  # per axis: a radius, or the whole distance between two faces
    surface: Boundary
    positions: Mapping[int, Place]  # of the sensors that it uses, by their index
    initial_temperature: Quantity
    outside: Drive
    pressure: Drive
    initial_profile: tuple[Quantity, ...] = ()  # the coefficients of `profile_terms`
    ignore_before: float = 0.0
    spikes: np.ndarray | None = None  # [time, sensor]
    skips_first_row: tuple[int, ...] = ()  # the sensors whose reading at t = 0 could be of either side of a jump
    log: str | None = None  # its name in messages
    files: tuple[Path, ...] = ()  # of its own log and of any second logger's
    time_unit_assumed: bool = False
    block_ends: np.ndarray | None = None  # each block's last row, in a run that is fitted as `blocks`
    blocks: Mapping[int, Blocks] | None = None  # by the sensor's index
    planned_end: float | None = None  # the stated `duration`, of which the last reading may fall short

    @property
    def duration(self) -> float:
        return float(self.times[-1])

    @property
    def drives(self) -> dict[str, Drive]:
        return {"outside": self.outside, "pressure": self.pressure}

    @property
    def pressure_changes(self) -> bool:
        return bool(np.ptp(self.pressure.during(self.duration)) > (0 if self.pressure.entries else TRANSDUCER_NOISE))

    def with_clocks(self, values: Mapping[str, float]) -> "Run":
        """With each second logger's shift at its value in `values`."""
        return replace(self, outside=self.outside.with_clock(values), pressure=self.pressure.with_clock(values))


@dataclass(frozen=True, eq=False)  # hashed by identity, so that what is built from it can be cached
class Description:
    source: str
    sample: Sample
    conductivity: Conductivity
    sensors: tuple[Sensor, ...]
    runs: tuple[Run, ...]
    solver: Solver
    document: Document  # the file's keys in SI units, without those that only say how to read a log
    wall: Wall | None = None
    inactivation: Inactivation | None = None  # only a prediction uses it, so a result does not store it

    @property
    def prior(self) -> Prior:
        return self.conductivity.prior

    @cached_property
    def entries(self) -> Entries:
        return self.prior.entries(self)

    def quantities(self) -> dict[str, Quantity]:
        """Every quantity but k that some run uses, by name. Sizes come before the positions that they bound."""
        return {each.name: each for each in self._quantities() if each is not None}

    def scalars(self) -> dict[str, Quantity]:
        """With those of k's prior, in the order that the model samples them."""
        return self.quantities() | self.prior.scalars(self)

    def central_values(self) -> dict[str, float]:
        return {name: each.value for name, each in self.quantities().items()}

    @property
    def noise_names(self) -> set[str]:
        """Of the quantities that no temperature depends on."""
        return {each.name for sensor in self.sensors for each in (sensor.noise, sensor.correlation)}

    def half_widths(self, run: Run) -> np.ndarray:
        """From the centre to the surface along each axis, at central values."""
        return np.array([size.value * axis.half for size, axis in zip(run.sizes, self.sample.axes, strict=True)])

    def sizes_around(self, position: str) -> tuple[tuple[str, float], ...]:
        """The sizes that bound this coordinate of a probe, by name, each with the share of it that does."""
        bounds = (
            (size.name, axis.half)
            for run in self.runs
            for place in run.positions.values()
            for each, size, axis in zip(place, run.sizes, self.sample.axes, strict=True)
            if each.name == position
        )
        return tuple(dict.fromkeys(bounds))

    def bound(self, name: str, values: Mapping[str, Any] | None = None) -> Any:
        """The most that a probe's coordinate can be, at these or else central values. Infinite for any other name."""
        sizes = {size.name: size.value for run in self.runs for size in run.sizes} | dict(values or {})
        return reduce(np.minimum, (sizes[size] * half for size, half in self.sizes_around(name)), np.inf)

    def on_surface(self, run: Run, place: Place) -> list[bool]:
        """Per axis."""
        return [
            each.value > half_width * (1 - 1e-9) and not (each.inferred or size.unknown)
            for each, size, half_width in zip(place, run.sizes, self.half_widths(run), strict=True)
        ]

    def imposes_outside(self, run: Run) -> bool:
        """Whether the sample's own surface is at the outside's temperature."""
        return run.surface.flux_weight == 0 and self.wall is None

    def fitted_rows(self, run: Run) -> np.ndarray:
        """[time, sensor]. What a run leaves out is settled as it is loaded, so every variant fits the same readings."""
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
        """Within a run, or from one to another."""
        means = [run.pressure.before(run.times).mean() for run in self.runs]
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
        yield from self.wall.stated.values() if self.wall else ()
        yield from (each for run in self.runs for each in run.surface.quantities)
        if slope := self.conductivity.slope:
            yield from (slope.gamma, slope.change, slope.curvature)
        for column, sensor in enumerate(self.sensors):
            if positions := [each for run in self.runs for each in run.positions.get(column, ())]:
                yield from (*positions, sensor.offset, sensor.noise, sensor.correlation, sensor.lag)
        for run in self.runs:
            yield from (run.initial_temperature, *run.initial_profile)
            for drive in run.drives.values():
                yield from drive.quantities
