"""The heat transfer coefficient changes during the run, or is not the one stated."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial

import numpy as np
from scipy.special import expit

from jaxheat._checks.rivals import changes
from jaxheat._checks.rivals.doubt import Batch, BodyDoubt, Doubt, Fitted, Rival, Words, movable
from jaxheat._checks.rivals.strays import padded, stated_values, tables_by_key
from jaxheat._experiment.description.boundary import Convective
from jaxheat._experiment.description.description import Description, Run
from jaxheat._experiment.description.drive import Drive
from jaxheat._model.tables import FineTable, turning_time
from jaxheat._runtime.units import HEAT_TRANSFER

_PERFECT_BIOT, _TYPICAL_BIOT, _FILM_SPREAD = 1e6, 50.0, 1.3
_SPREAD, _NOTICEABLE = 0.7, (0.02, 0.2)  # of ln h
_HIGH_PRESSURE = 600e6
_CONTACT = "contact"  # the key of the h that stands in for perfect contact

Form = Callable[[FineTable, np.ndarray], np.ndarray]  # the change of ln h over its spread, of [score, point, 1]


def _level(table: FineTable, scores: np.ndarray) -> np.ndarray:
    return scores[0] + 0 * table.shares


def _step(table: FineTable, scores: np.ndarray) -> np.ndarray:
    """A stirrer stops, boiling ends, or a film grows."""
    middle, width = 0.3 * np.exp(0.7 * scores[1]), 0.04 * np.exp(0.8 * scores[2])
    return scores[0] * expit((table.shares - middle) / width)


def _stage(table: FineTable, scores: np.ndarray) -> np.ndarray:
    """Another fluid does the cooling."""
    turn = turning_time(table.run) or np.inf
    return 2 * scores[0] * (np.arange(len(table.times)) > np.searchsorted(table.times, turn))


def _with_pressure(table: FineTable, scores: np.ndarray) -> np.ndarray:
    """The fluid thickens as it is compressed."""
    return scores[0] / 2 * table.run.pressure.at(table.times) / _HIGH_PRESSURE


class HeatTransfer(Doubt):
    cause, about = "heat_transfer", "other heat transfer"
    parting = "add a probe on the sample's surface"

    def rivals(self) -> Iterator[Rival]:
        for tables in tables_by_key(self.description, lambda run: run.transfers):
            forms: list[tuple[Form, list[tuple[float, ...]]]] = [(_step, [(0.0, each, 0.0) for each in (-1.5, 0, 1)])]
            forms += [(_level, [(0.0,)])] * (not all(q.unknown for each in tables for q in each.stated.entries))
            forms += [(_stage, [(0.0,)])] * any(turning_time(each.run) for each in tables)
            forms += [(_with_pressure, [(0.0,)])] * any(each.run.pressure_changes for each in tables)
            yield from (Rival(partial(_move, tables, form), partial(self._words, tables), at) for form, at in forms)

    def _words(self, tables: list[FineTable], moved: Fitted, before: Fitted) -> Words:
        stated: list[list[tuple[float, float]]] = []
        for table in tables:
            found = stated_values(table, moved) + moved[table.stray][: len(table.times)]
            rows, noticeable = [(0.0, float(found[0]))], np.clip(np.ptp(np.log(found)) / 3, *_NOTICEABLE)
            for earlier, time, h in zip(table.times, table.times[1:], found[1:], strict=False):
                rows += [((earlier + time) / 2, float(h))] * bool(abs(np.log(h / rows[-1][1])) > noticeable)
            stated.append(rows)
        keys = [dict[str, object]() for _ in self.description.runs]
        for table, rows in zip(tables, stated, strict=True):
            texts = [[f"{time:.4g} s", changes.roughly(h, "W/(m2 K)")] for time, h in rows]
            keys[table.number - 1]["heat_transfer"] = texts if len(texts) > 1 else texts[0][1]
        face = next((each for each in tables[0].key.split(".") if each in self.description.runs[0].faces), "")
        change = changes.table(f"[surface.{face}]", keys[tables[0].number - 1]) if face else changes.runs(keys)
        rows = max(stated, key=len)
        furthest = int(np.argmax([abs(np.log(h / rows[0][1])) for _, h in rows]))
        first, last = (changes.figures(h) for _, h in (rows[0], rows[furthest]))
        subject = f"a heat transfer coefficient{f' on the {face} face' * bool(face)}"
        if len(rows) == 1:
            return Words(f"{subject} of about {first} W/(m2 K)", change)
        when = changes.figures(rows[(furthest + 1) // 2][0])
        return Words(f"{subject} that goes from about {first} to {last} W/(m2 K) near {when} s", change)


def _move(tables: list[FineTable], form: Form, values: Batch, scores: np.ndarray) -> Batch:
    factors = (np.expm1(_SPREAD * form(each, scores[..., None].clip(-6, 6))) for each in tables)
    return {
        each.stray: padded(each, stated_values(each, values) * by) for each, by in zip(tables, factors, strict=True)
    }


class Film(BodyDoubt):
    """A contact that is stated as perfect is not."""

    cause, about, parting = HeatTransfer.cause, HeatTransfer.about, HeatTransfer.parting
    may_be_far = True

    def __init__(self, description: Description) -> None:
        super().__init__(description)
        self._width = min(float(description.half_widths(run).min()) for run in description.runs)

    def rivals(self) -> Iterator[Rival]:
        if any(face.outside and not face.transfer for run in self.description.runs for face in run.faces.values()):
            yield Rival(self._move, self._words, [(-1.5,), (0.0,), (1.5,)])

    def body(self) -> Description:
        h = movable(_CONTACT, HEAT_TRANSFER, _TYPICAL_BIOT * self.description.conductivity.likely / self._width)

        def with_film(run: Run) -> Run:
            bare = [name for name, face in run.faces.items() if face.outside and not face.transfer]
            faces = {name: run.faces[name]._replace(boundary=Convective(), transfer=_CONTACT) for name in bare}
            film = Drive(np.zeros(1), np.array([h.value]), (h,))
            return replace(run, faces={**run.faces, **faces}, drives={**run.drives, _CONTACT: film}) if bare else run

        return replace(self.description, runs=tuple(map(with_film, self.description.runs)))

    def null(self, values: Batch) -> Batch:
        return {_CONTACT: _PERFECT_BIOT * values["conductivity"][:, 0] / self._width}

    def _move(self, values: Batch, scores: np.ndarray) -> Batch:
        return {
            _CONTACT: self.null(values)[_CONTACT] * _TYPICAL_BIOT / _PERFECT_BIOT * np.exp(_FILM_SPREAD * scores[0])
        }

    def _words(self, moved: Fitted, before: Fitted) -> Words:
        keys, faces = {"heat_transfer": changes.roughly(moved[_CONTACT], "W/(m2 K)")}, self.description.runs[0].faces
        bare = [name for name, face in faces.items() if face.outside and not face.transfer]
        places = ["[surface]"] if len(bare) == len(faces) else [f"[surface.{name}]" for name in bare]
        subject = f"a heat transfer coefficient of about {changes.figures(moved[_CONTACT])} W/(m2 K)"
        return Words(subject, "".join(changes.table(each, keys) for each in places))
