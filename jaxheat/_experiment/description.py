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
        during = np.append(self.pressure.times.clip(0, self.duration), [0, self.duration])
        return bool(np.ptp(self.pressure.at(during)) > (0 if self.pressure.entries else TRANSDUCER_NOISE))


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
