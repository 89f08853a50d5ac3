"""The checked description of an experiment, in SI units with every default resolved."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from jaxheat._experiment.quantity import Quantity

FORMAT = 1
CURVED_DIRECTIONS = {"slab": 0, "cylinder": 1, "sphere": 2}
TRANSDUCER_NOISE = 2e6  # Pa; a logged pressure that stays within this range counts as constant


@dataclass(frozen=True)
class Sample:
    shape: str
    size: Quantity  # the radius, or a slab's whole thickness
    density: Quantity
    specific_heat: Quantity
    expansion: Quantity | None

    @property
    def radius_per_size(self) -> float:
        return 0.5 if self.shape == "slab" else 1.0

    @property
    def radius(self) -> float:
        """From the centre to the surface, at the central value."""
        return self.size.value * self.radius_per_size


@dataclass(frozen=True)
class Conductivity:
    prior: str
    atmospheric: Quantity
    pieces: int | None
    at_temperature: float
    assumed: tuple[np.ndarray, np.ndarray] | None  # pressures, and k at each


@dataclass(frozen=True)
class Sensor:
    name: str
    column: str | int
    position: Quantity
    noise: Quantity
    offset: Quantity
    correlation: Quantity


@dataclass(frozen=True)
class Drive:
    """The outside temperature or the pressure: linear between `times`, and held beyond them.

    A repeated time is a jump. A typed drive has a quantity per time, and a logged one has an `offset`.
    """

    times: np.ndarray
    values: np.ndarray
    entries: tuple[Quantity, ...] = ()
    offset: Quantity | None = None

    def at(self, times: np.ndarray | float) -> np.ndarray:
        """Central values. At a jump, the value after it."""
        return np.interp(times, self.times, self.values) - (self.offset.value if self.offset else 0.0)

    def before(self, times: np.ndarray | float) -> np.ndarray:
        """Likewise, but at a jump the value before it, which is what a reading at that moment sees."""
        after = np.searchsorted(self.times, times).clip(max=len(self.times) - 1)
        on_knot = self.values[after] - (self.offset.value if self.offset else 0.0)
        return np.where(self.times[after] == times, on_knot, self.at(times))


@dataclass(frozen=True)
class Run:
    times: np.ndarray  # from 0
    readings: np.ndarray | None  # [time, sensor], NaN where missing; None for a run without a log
    initial_temperature: Quantity
    outside: Drive
    pressure: Drive
    log: str | None = None
    time_unit_assumed: bool = False

    @property
    def duration(self) -> float:
        return float(self.times[-1])

    @property
    def pressure_changes(self) -> bool:
        drive = self.pressure
        corners = np.append(drive.times[drive.times < self.duration], self.duration)
        during = np.append(drive.before(corners), drive.at(corners[:-1]))
        return bool(np.ptp(during) > (0 if drive.entries else TRANSDUCER_NOISE))


@dataclass(frozen=True)
class Numerics:
    method: str
    size: int | None  # modes or points
    steps: int | None


@dataclass(frozen=True)
class Description:
    source: str
    sample: Sample
    heat_transfer: Quantity | None  # None for a perfect surface
    conductivity: Conductivity
    sensors: tuple[Sensor, ...]
    runs: tuple[Run, ...]
    numerics: Numerics

    def quantities(self) -> dict[str, Quantity]:
        """Every quantity but k, by name. The sample's size comes before the positions that it bounds."""
        return {each.name: each for each in self._quantities() if each is not None}

    def on_surface(self, sensor: Sensor) -> bool:
        position, sample = sensor.position, self.sample
        return position.value == sample.radius and not (position.inferred or sample.size.unknown)

    def fitted_rows(self, run: Run) -> np.ndarray:
        """[time, sensor]. A perfect surface jumps at t = 0, so its reading then could be of either side."""
        rows = np.full((len(run.times), len(self.sensors)), True) if run.readings is None else ~np.isnan(run.readings)
        if self.heat_transfer is None:
            rows[0] &= ~(np.array([self.on_surface(sensor) for sensor in self.sensors]) & rows[1:].any(axis=0))
        return rows

    def central_values(self) -> dict[str, float]:
        return {name: each.value for name, each in self.quantities().items()}

    def _quantities(self) -> Iterator[Quantity | None]:
        sample = self.sample
        yield from (sample.size, sample.density, sample.specific_heat, sample.expansion, self.heat_transfer)
        for sensor in self.sensors:
            yield from (sensor.position, sensor.offset, sensor.noise, sensor.correlation)
        for run in self.runs:
            yield run.initial_temperature
            for drive in (run.outside, run.pressure):
                yield from (*drive.entries, drive.offset)
