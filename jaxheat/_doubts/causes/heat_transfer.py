"""The heat transfer coefficient changes during the run, or is not the one stated."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial

import numpy as np
from scipy.special import expit

from jaxheat._boundaries.convective import Convective
from jaxheat._core.quantity import Quantity
from jaxheat._core.units import HEAT_TRANSFER
from jaxheat._description.description import Description, Run
from jaxheat._description.drive import Drive
from jaxheat._doubts import changes
from jaxheat._doubts.doubt import Batch, Doubt, Fitted, Rival, Trial, Words, heavy_tailed
from jaxheat._doubts.tables import FineTable, fine_table, with_tables

_PERFECT_BIOT, _TYPICAL_BIOT = 1e6, 30.0
_SPREAD, _NOTICEABLE = 0.7, 0.2  # of ln h
_CONTACT = "contact"  # the key of the h that stands in for perfect contact

Form = Callable[[FineTable, np.ndarray], np.ndarray]  # the change of ln h over its spread, of [score, point, 1]


def _level(table: FineTable, scores: np.ndarray) -> np.ndarray:
    return scores[0] + 0 * table.shares


def _step(table: FineTable, scores: np.ndarray) -> np.ndarray:
    """A stirrer stops, boiling ends, or a film grows."""
    middle, width = 0.3 * np.exp(0.7 * scores[1]), 0.04 * np.exp(0.8 * scores[2])
    return scores[0] * expit((table.shares - middle) / width)


class HeatTransfer(Doubt):
    cause, about = "heat_transfer", "other heat transfer"
    parting = "add a probe on the sample's surface"

    def __init__(self, description: Description) -> None:
        super().__init__(description)
        self._tables, self._contacts = list[FineTable](), list[FineTable]()
        for number, run in enumerate(description.runs):
            turn = _turn(run)
            self._tables += [fine_table(description, number, k, _split(d, turn)) for k, d in run.transfers.items()]
            if any(face.outside and not face.transfer for face in run.faces.values()):
                h = _PERFECT_BIOT * description.conductivity.likely / description.half_widths(run).min()
                drive = Drive(np.zeros(1), np.array([h]), (Quantity(_CONTACT, HEAT_TRANSFER, h),))
                self._contacts.append(fine_table(description, number, _CONTACT, drive))

    def rivals(self) -> Iterator[Rival]:
        if contacts := self._contacts:
            trials = [Trial(0.3), Trial(1.5)]
            yield Rival(partial(_with_film, contacts), partial(self._words, contacts), trials, one_sided=True)
        for key in dict.fromkeys(each.key for each in self._tables):
            tables = [each for each in self._tables if each.key == key]
            forms: list[tuple[Form, list[Trial]]] = [(_step, [Trial(shapes=(each, 0.0)) for each in (-1.5, 0.0, 1.0)])]
            forms += [(_level, [Trial()])] * (not all(q.unknown for each in tables for q in each.stated.entries))
            forms += [(self._stage, [Trial()])] * any(_turn(self.description.runs[each.run]) for each in tables)
            yield from (Rival(partial(_move, tables, form), partial(self._words, tables), t) for form, t in forms)

    def widened(self, description: Description) -> Description:
        def with_contact(run: Run) -> Run:
            faces = {
                name: face._replace(boundary=Convective(), transfer=_CONTACT)
                if face.outside and not face.transfer
                else face
                for name, face in run.faces.items()
            }
            return replace(run, faces=faces)

        description = replace(description, runs=tuple(map(with_contact, description.runs)))
        return with_tables(description, self._tables + self._contacts)

    def null(self, values: Batch) -> Batch:
        return {each.name: each.null(values) for each in self._tables + self._contacts}

    def _stage(self, table: FineTable, scores: np.ndarray) -> np.ndarray:
        """Another fluid does the cooling."""
        turn = _turn(self.description.runs[table.run]) or np.inf
        return 2 * scores[0] * (np.arange(len(table.times)) > np.searchsorted(table.times, turn))

    def _words(self, tables: list[FineTable], moved: Fitted, before: Fitted) -> Words:
        stated: list[list[tuple[float, float]]] = []
        for table in tables:
            rows = [(0.0, float(moved[table.name][0]))]
            for earlier, time, h in zip(table.times, table.times[1:], moved[table.name][1:], strict=False):
                rows += [((earlier + time) / 2, float(h))] * bool(abs(np.log(h / rows[-1][1])) > _NOTICEABLE)
            stated.append(rows)
        keys = [dict[str, object]() for _ in self.description.runs]
        for table, rows in zip(tables, stated, strict=True):
            texts = [[f"{time:.4g} s", changes.roughly(h, "W/(m2 K)")] for time, h in rows]
            keys[table.run]["heat_transfer"] = texts if len(texts) > 1 else texts[0][1]
        face = next((each for each in tables[0].key.split(".") if each in self.description.runs[0].faces), "")
        change = changes.table(f"[surface.{face}]", keys[tables[0].run]) if face else changes.runs(keys)
        rows = max(stated, key=len)
        first, last = (changes.figures(h) for _, h in (rows[0], rows[-1]))
        subject = f"a heat transfer coefficient{f' on the {face} face' * bool(face)}"
        if len(rows) == 1:
            return Words(f"{subject} of about {first} W/(m2 K)", change)
        when = changes.figures(rows[(len(rows) + 1) // 2][0])
        return Words(f"{subject} that goes from about {first} to {last} W/(m2 K) near {when} s", change)


def _turn(run: Run) -> float | None:
    """When the outside turns from heating the sample to cooling it, or back."""
    for outside in run.outsides.values():
        times, values = outside.knots
        gaps = values - run.initial_temperature.value
        away = gaps * np.sign(gaps[np.abs(gaps).argmax()])
        fallen = np.flatnonzero((np.arange(len(away)) > away.argmax()) & (away < away.max() / 2))
        if len(fallen) and 0 < (time := float(times[fallen[0] - 1])) < run.duration:
            return time
    return None


def _split(drive: Drive, time: float | None) -> Drive:
    """With room for a jump at `time`."""
    if time is None or len(drive.times) > 1:
        return drive
    return Drive(np.array([time, time]), drive.values.repeat(2), drive.entries * 2)


def _move(tables: list[FineTable], form: Form, values: Batch, scores: np.ndarray) -> Batch:
    return {each.name: values[each.name] * np.exp(_SPREAD * form(each, scores[..., None])) for each in tables}


def _with_film(tables: list[FineTable], values: Batch, scores: np.ndarray) -> Batch:
    resistance = 1 + _PERFECT_BIOT / _TYPICAL_BIOT * heavy_tailed(scores[0])
    return {each.name: values[each.name] / resistance[:, None] for each in tables}
