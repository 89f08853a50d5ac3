"""The outside temperature did not keep to what was typed. One that was logged is believed."""

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

from jaxheat._checks.rivals import changes
from jaxheat._checks.rivals.doubt import Batch, Doubt, Fitted, Rival, Words, heavy_tailed
from jaxheat._checks.rivals.strays import padded, stated_values, tables_by_key
from jaxheat._model.tables import FineTable

_TYPICAL, _LEAST_SPAN = 0.05, 10.0  # of the run's span; in K
_WANDER_TERMS, _MOST_ROWS, _CLOSE = 8, 14, 0.02

Form = Callable[[np.ndarray, np.ndarray], np.ndarray]  # from shares of the run and scores [score, point, 1]


def _level(at: np.ndarray, scores: np.ndarray) -> np.ndarray:
    return heavy_tailed(scores[0]) + 0 * at


def _recovery(at: np.ndarray, scores: np.ndarray) -> np.ndarray:
    """A cold sample chills the bath, or the bath is still coming up."""
    return heavy_tailed(scores[0]) * np.exp(-at / (0.1 * np.exp(scores[1])))


def _dip(at: np.ndarray, scores: np.ndarray) -> np.ndarray:
    """Likewise, but it takes a while to fall."""
    time = at / (0.1 * np.exp(scores[1]))
    return heavy_tailed(scores[0]) * time * np.exp(1 - time)


def _excursion(at: np.ndarray, scores: np.ndarray) -> np.ndarray:
    middle, width = 0.45 + 0.3 * scores[1], 0.1 * np.exp(0.6 * scores[2])
    return heavy_tailed(scores[0]) * np.exp(-(((at - middle) / width) ** 2) / 2)


def _wander(at: np.ndarray, scores: np.ndarray) -> np.ndarray:
    """The leading terms of a random walk, in a time that is stretched where the run begins."""
    terms = np.arange(1, len(scores) + 1)[:, None, None]
    return (1.5 * scores * np.cos(np.pi * terms * np.minimum(at, 1) ** 0.7) / terms).sum(axis=0)


class Outside(Doubt):
    cause, about = "outside", "another outside temperature"
    parting = "log the bath's own temperature"

    def rivals(self) -> Iterator[Rival]:
        """Every run's bath is taken to stray in the same way, in proportion to the run's span."""
        forms: list[tuple[Form, list[tuple[float, ...]]]] = [
            (_level, [(0.0,)]),
            (_recovery, [(0.0, each) for each in (-1.2, 0.0, 1.2)]),
            (_dip, [(0.0, each) for each in (-1.0, 0.0, 1.0)]),
            (_excursion, [(0.0, each, 0.0) for each in (-0.8, -0.2, 0.4, 1.0)]),
            (_wander, [(0.0,) * _WANDER_TERMS]),
        ]
        for tables in tables_by_key(self.description, lambda run: run.outsides):
            yield from (Rival(partial(_move, tables, form), partial(self._words, tables), at) for form, at in forms)

    def _words(self, tables: list[FineTable], moved: Fitted, before: Fitted) -> Words:
        keys, largest = [dict[str, object]() for _ in self.description.runs], (0.0, 0.0, False)
        for table in tables:
            strayed = moved[table.stray][: len(table.times)]
            found = stated_values(table, moved) + strayed
            peak, sd = np.abs(strayed).argmax(), max(0.1 * np.abs(strayed).max(), 0.1)
            if abs(strayed[peak]) >= abs(largest[0]):
                largest = (strayed[peak], table.times[peak], bool(np.ptp(strayed) < 1e-6))
            keys[table.number - 1][table.key] = [
                [f"{table.times[row]:.6g} s", f"{found[row] - 273.15:.2f} ± {changes.figures(sd)} °C"]
                for row in _telling_rows(table, strayed)
            ]
        kelvin, time, level = largest
        when = "throughout" if level else f"at about {changes.figures(time)} s" if time else "at first"
        subject = (
            f"an outside that is {changes.figures(abs(kelvin))} K {'colder' if kelvin < 0 else 'warmer'} than stated"
        )
        return Words(f"{subject} {when}", changes.runs(keys))


def _move(tables: list[FineTable], form: Form, values: Batch, scores: np.ndarray) -> Batch:
    return {each.stray: padded(each, _TYPICAL * _span(each) * form(each.shares, scores[..., None])) for each in tables}


def _span(table: FineTable) -> float:
    """Signed, so that a bath strays towards its sample in a cooling run as in a heating one."""
    gaps = table.stated.values - table.run.initial_temperature.value
    widest = gaps[np.abs(gaps).argmax()]
    return float(np.copysign(max(abs(widest), _LEAST_SPAN), widest))


def _telling_rows(table: FineTable, strayed: np.ndarray) -> np.ndarray:
    """The stated rows, and the fewest others that follow the curve."""
    rows = np.union1d(np.flatnonzero(np.isin(table.times, table.stated.times)), [0])
    for _ in range(_MOST_ROWS):
        missed = np.abs(np.interp(table.times, table.times[rows], strayed[rows]) - strayed)
        if missed.max() <= _CLOSE * np.abs(strayed).max():
            break
        rows = np.union1d(rows, missed.argmax())
    return rows
