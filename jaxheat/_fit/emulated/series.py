"""The likelihood in a form that is cheap to repeat. It guides the search and the proposals, and never weighs a draw.

Noise with a memory sees the residuals only through three sums for each distinct gap between readings:
of their squares, of their products with the one before, and of that one's square.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from jaxheat._core.quantity import Quantity
from jaxheat._description.description import Description
from jaxheat._model.noise import Noise, Timing
from jaxheat._model.posterior import probes

_MOST_GAPS, _FINEST_GAP = 8, 0.01  # gaps that differ by less than this share count as one
_EXACT = 1e-6  # the sd of an exact quantity's logarithm
_NO_MEMORY = 1e-9  # seconds
_NEWTON_STEPS = 4


class Trace(NamedTuple):
    """One probe in one run."""

    run: int
    probe: int
    sensor: int
    rows: np.ndarray
    readings: np.ndarray
    gaps: np.ndarray  # [reading, gap]: 1 for the gap before it
    padding: int


class LogPriors(NamedTuple):
    """Normal priors on the logarithms of one quantity per sensor."""

    names: list[str]
    loc: np.ndarray
    scale: np.ndarray

    def log_density(self, logs: np.ndarray) -> np.ndarray:
        """Of [..., sensor, node], less a constant."""
        return -(((logs - self.loc[:, None]) / self.scale[:, None]) ** 2) / 2


class Levels(NamedTuple):
    """The log of the noise level given a correlation time, as a Gaussian, and that time's log posterior."""

    centre: np.ndarray
    precision: np.ndarray
    log_height: np.ndarray

    @property
    def log_mass(self) -> np.ndarray:
        return self.log_height - np.log(self.precision) / 2


class Series:
    """*Sums* are [point, sensor, sum, gap]. Noise levels and correlation times are logarithms."""

    def __init__(self, description: Description) -> None:
        observed = [
            (number, probe, sensor, each)
            for number, run in enumerate(description.runs)
            for probe, (sensor, each) in enumerate(zip(run.positions, probes(description, run, 0), strict=True))
        ]
        whens = [each.when for *_, each in observed if isinstance(each.when, Timing)]
        gaps = [when.gaps[when.gap_index[when.real > 0]] for when in whens]
        self.gaps, kinds = _kinds_of_gap(gaps)
        self.traces, sensors = [], description.sensors
        self.counts, self.floors = np.zeros((len(sensors), len(self.gaps))), np.zeros(len(sensors))
        for (number, probe, sensor, each), kind in zip(observed, kinds, strict=True):
            assert each.readings is not None
            count, marks = len(kind), np.eye(len(self.gaps))[kind]
            padding = len(each.readings) - count
            rows, readings = each.when.rows[:count], each.readings[:count]
            self.traces.append(Trace(number, probe, sensor, rows, readings, marks, padding))
            self.counts[sensor] += marks.sum(axis=0)
            self.floors[sensor] = each.floor
        self.levels = _log_priors([each.noise for each in sensors])
        self.times = _log_priors([each.correlation for each in sensors])

    def residuals(self, curves: Sequence[np.ndarray]) -> list[np.ndarray]:
        """Per trace, as [point, reading]."""
        return [each.readings - curves[each.run][:, each.rows, each.probe] for each in self.traces]

    def sums(self, residuals: Sequence[np.ndarray]) -> np.ndarray:
        found = np.zeros((len(residuals[0]), len(self.counts), 3, len(self.gaps)))
        for trace, now in zip(self.traces, residuals, strict=True):
            squares = now**2
            found[:, trace.sensor, 0] += squares @ trace.gaps
            found[:, trace.sensor, 1] += (now[:, 1:] * now[:, :-1]) @ trace.gaps[1:]
            found[:, trace.sensor, 2] += squares[:, :-1] @ trace.gaps[1:]
        return found

    def products(self, trace: Trace, shapes: np.ndarray) -> np.ndarray:
        """[sum and gap, shape, shape]: the sums as quadratic forms, for residuals that are a mix of these shapes."""
        before = np.pad(shapes[:, :-1], ((0, 0), (1, 0)))
        pairs = ((shapes, shapes), (shapes, before), (before, before))
        forms = np.array([(a * marks) @ b.T for a, b in pairs for marks in trace.gaps.T])
        return (forms + forms.swapaxes(1, 2)) / 2

    def memory(self, levels: np.ndarray, times: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """As `Noise.memory`, from [..., sensor] to [..., sensor, gap]."""
        when = Timing(*[self.gaps] * len(Timing._fields))  # only its gaps are read
        noise = Noise(np.exp(levels)[..., None], np.exp(times)[..., None], self.floors[:, None], when)
        carried, fresh = noise.memory(np)
        return np.asarray(carried), np.asarray(fresh)

    def weights(self, levels: np.ndarray, times: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The weights that turn sums into χ², and the rest of the log likelihood."""
        carried, fresh = self.memory(levels, times)
        rest = -(self.counts * (np.log(fresh) + np.log(2 * np.pi) / 2)).sum(axis=(-1, -2))
        return _factors(carried) / fresh[..., None, :] ** 2, rest

    def levels_given(self, sums: np.ndarray, times: np.ndarray) -> Levels:
        """Each [point, sensor, node], for correlation times [sensor, node]."""
        decay, count = self.gaps / np.exp(times)[..., None], self.counts.sum(axis=1, keepdims=True)
        shares = -np.expm1(-2 * decay)
        squares = np.einsum("psag,snag->psn", sums, _factors(np.exp(-decay)) / shares[..., None, :], optimize=True)
        squares = squares.clip(0) + count * self.floors[:, None] ** 2 + 1e-300
        loc, weight = self.levels.loc[:, None], self.levels.scale[:, None] ** -2
        centre = (count * np.log(squares / count.clip(1)) + weight * loc) / (2 * count + weight)
        for _ in range(_NEWTON_STEPS):
            scaled = squares * np.exp(-2 * centre)
            centre = centre + ((scaled - count - weight * (centre - loc)) / (2 * scaled + weight)).clip(-1, 1)
        scaled = squares * np.exp(-2 * centre)
        log_height = -count * centre - (scaled + (self.counts[:, None] * np.log(shares)).sum(axis=-1)) / 2
        log_height += self.levels.log_density(centre) + self.times.log_density(times)
        return Levels(centre, 2 * scaled + weight, np.nan_to_num(log_height, nan=-np.inf))

    def placed(self, labels: Sequence[str]) -> tuple[np.ndarray, np.ndarray]:
        """Of all levels and then all times, those that are inferred; and their coordinates among `labels`."""
        names = self.levels.names + self.times.names
        return np.isin(names, labels), np.array([labels.index(each) for each in names if each in labels], int)


def _factors(carried: np.ndarray) -> np.ndarray:
    return np.stack([np.ones_like(carried), -2 * carried, carried**2], axis=-2)


def _kinds_of_gap(gaps: Sequence[np.ndarray]) -> tuple[np.ndarray, list[np.ndarray]]:
    """A few typical gaps, and which of them each reading has."""
    every, width = np.concatenate(gaps), _FINEST_GAP
    logs = np.log(every.clip(_NO_MEMORY) / np.median(every))
    while (kinds := np.unique(np.round(logs / width), return_inverse=True)[1]).max() >= _MOST_GAPS:
        width *= 2
    return np.bincount(kinds, every) / np.bincount(kinds), np.split(kinds, np.cumsum([len(e) for e in gaps])[:-1])


def _log_priors(quantities: Sequence[Quantity]) -> LogPriors:
    moments = [each.prior[:2] if each.prior else (np.log(max(each.value, _NO_MEMORY)), _EXACT) for each in quantities]
    return LogPriors([each.name for each in quantities], *np.array(moments).T)
