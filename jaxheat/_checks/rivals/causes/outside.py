"""The outside temperature did not keep to what was typed. One that was logged is believed."""

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

from jaxheat._checks.rivals import changes
from jaxheat._checks.rivals.deviations import padded, stated_values, tables_by_key
from jaxheat._checks.rivals.family import BatchValues, PointValues, Rival, RivalFamily, RivalText, heavy_tailed
from jaxheat._model.tables import FineTable

_TYPICAL_DEVIATION = 0.05  # over the run's temperature span
_LEAST_SPAN = 10.0  # K
_WANDER_TERMS = 8
_MOST_ADDED_ROWS = 14  # in the suggested table
_ROW_TOLERANCE = 0.02  # of that table, over the largest deviation

Profile = Callable[[np.ndarray, np.ndarray], np.ndarray]  # (time / duration, scores [score, point, 1]) → deviation


def _constant(progress: np.ndarray, scores: np.ndarray) -> np.ndarray:
    return heavy_tailed(scores[0]) + 0 * progress


def _recovery(progress: np.ndarray, scores: np.ndarray) -> np.ndarray:
    """An exponential decay, as when a cold sample chills the bath, or the bath is still coming up."""
    return heavy_tailed(scores[0]) * np.exp(-progress / (0.1 * np.exp(scores[1])))


def _dip(progress: np.ndarray, scores: np.ndarray) -> np.ndarray:
    """A pulse t exp(1 − t), as when a cold sample takes a while to chill the bath."""
    time = progress / (0.1 * np.exp(scores[1]))
    return heavy_tailed(scores[0]) * time * np.exp(1 - time)


def _excursion(progress: np.ndarray, scores: np.ndarray) -> np.ndarray:
    """A Gaussian bump."""
    middle, width = 0.45 + 0.3 * scores[1], 0.1 * np.exp(0.6 * scores[2])
    return heavy_tailed(scores[0]) * np.exp(-(((progress - middle) / width) ** 2) / 2)


def _wander(progress: np.ndarray, scores: np.ndarray) -> np.ndarray:
    """The leading cosine terms of a random walk, in a time that is stretched where the run begins."""
    terms = np.arange(1, len(scores) + 1)[:, None, None]
    return (1.5 * scores * np.cos(np.pi * terms * np.minimum(progress, 1) ** 0.7) / terms).sum(axis=0)


class OtherOutside(RivalFamily):
    cause = "outside"
    about = "another outside temperature"
    deciding_measurement = "log the bath's own temperature"

    def rivals(self) -> Iterator[Rival]:
        """Every run's bath is taken to deviate in the same way, in proportion to the run's span."""
        starts: dict[Profile, list[tuple[float, ...]]] = {
            _constant: [(0.0,)],
            _recovery: [(0.0, decay) for decay in (-1.2, 0.0, 1.2)],
            _dip: [(0.0, decay) for decay in (-1.0, 0.0, 1.0)],
            _excursion: [(0.0, middle, 0.0) for middle in (-0.8, -0.2, 0.4, 1.0)],
            _wander: [(0.0,) * _WANDER_TERMS],
        }
        for tables in tables_by_key(self.description, lambda run: run.outsides):
            for profile, scores in starts.items():
                yield Rival(partial(_move, tables, profile), partial(self._describe, tables), scores)

    def _describe(self, tables: list[FineTable], moved: PointValues) -> RivalText:
        keys = [dict[str, object]() for _ in self.description.runs]
        largest = (0.0, 0.0, False)  # the deviation, its time, and whether it is constant
        for table in tables:
            deviation = moved[table.stray][: len(table.times)]
            temperatures = stated_values(table, moved) + deviation
            peak, sd = np.abs(deviation).argmax(), max(0.1 * np.abs(deviation).max(), 0.1)
            if abs(deviation[peak]) >= abs(largest[0]):
                largest = (deviation[peak], table.times[peak], bool(np.ptp(deviation) < 1e-6))
            keys[table.number - 1][table.key] = [
                [f"{table.times[row]:.6g} s", f"{temperatures[row] - 273.15:.2f} ± {changes.figures(sd)} °C"]
                for row in _rows_to_show(table, deviation)
            ]
        kelvin, time, is_constant = largest
        when = "throughout" if is_constant else f"at about {changes.figures(time)} s" if time else "at first"
        direction = "colder" if kelvin < 0 else "warmer"
        subject = f"an outside that is {changes.figures(abs(kelvin))} K {direction} than stated"
        return RivalText(f"{subject} {when}", changes.run_tables(keys))


def _move(tables: list[FineTable], profile: Profile, values: BatchValues, scores: np.ndarray) -> BatchValues:
    return {
        table.stray: padded(table, _TYPICAL_DEVIATION * _span(table) * profile(table.shares, scores[..., None]))
        for table in tables
    }


def _span(table: FineTable) -> float:
    """The widest gap from the initial to the outside temperature. Its sign lets heating and cooling share scores."""
    gaps = table.stated.values - table.run.initial_temperature.value
    widest = gaps[np.abs(gaps).argmax()]
    return float(np.copysign(max(abs(widest), _LEAST_SPAN), widest))


def _rows_to_show(table: FineTable, deviation: np.ndarray) -> np.ndarray:
    """The typed rows, and others added greedily until linear interpolation follows the deviation."""
    rows = np.union1d(np.flatnonzero(np.isin(table.times, table.stated.times)), [0])
    for _ in range(_MOST_ADDED_ROWS):
        missed = np.abs(np.interp(table.times, table.times[rows], deviation[rows]) - deviation)
        if missed.max() <= _ROW_TOLERANCE * np.abs(deviation).max():
            break
        rows = np.union1d(rows, missed.argmax())
    return rows
