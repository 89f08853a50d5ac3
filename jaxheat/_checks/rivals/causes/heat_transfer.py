"""The heat transfer coefficient changes during the run, or is not the one stated."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial

import numpy as np
from scipy.special import expit

from jaxheat._checks.rivals import changes
from jaxheat._checks.rivals.deviations import padded, stated_values, tables_by_key
from jaxheat._checks.rivals.family import (
    BatchValues,
    OtherBodyFamily,
    PointValues,
    Rival,
    RivalFamily,
    RivalText,
    solver_input,
)
from jaxheat._experiment.description.boundary import Convective
from jaxheat._experiment.description.description import Description
from jaxheat._experiment.description.drive import Drive
from jaxheat._experiment.description.run import Run
from jaxheat._model.tables import FineTable, turning_time
from jaxheat._runtime.units import HEAT_TRANSFER

_PERFECT_BIOT = 1e6  # stands in for perfect contact
_TYPICAL_BIOT = 50.0  # the median of an imperfect contact
_CONTACT_SD = 1.3  # of its ln h
_CHANGE_SD = 0.7  # of a change in ln h
_NOTICEABLE = (0.02, 0.2)  # limits on the change in ln h that starts a new row of the suggested table
_HIGH_PRESSURE = 600e6  # Pa, at which h has changed by half a score
_CONTACT = "contact"  # the key of the h that stands in for perfect contact

Profile = Callable[[FineTable, np.ndarray], np.ndarray]  # scores [score, point, 1] → the change in ln h, in sds


def _constant(table: FineTable, scores: np.ndarray) -> np.ndarray:
    return scores[0] + 0 * table.shares


def _step(table: FineTable, scores: np.ndarray) -> np.ndarray:
    """A smooth step, as when a stirrer stops, boiling ends, or a film grows."""
    middle, width = 0.3 * np.exp(0.7 * scores[1]), 0.04 * np.exp(0.8 * scores[2])
    return scores[0] * expit((table.shares - middle) / width)


def _cooling_stage(table: FineTable, scores: np.ndarray) -> np.ndarray:
    """A jump where the outside turns, as when another fluid does the cooling."""
    turn = turning_time(table.run) or np.inf
    return 2 * scores[0] * (np.arange(len(table.times)) > np.searchsorted(table.times, turn))


def _with_pressure(table: FineTable, scores: np.ndarray) -> np.ndarray:
    """A change in proportion to the pressure, as when the fluid thickens under it."""
    return scores[0] / 2 * table.run.pressure.at(table.times) / _HIGH_PRESSURE


class OtherHeatTransfer(RivalFamily):
    cause = "heat_transfer"
    about = "other heat transfer"
    deciding_measurement = "add a probe on the sample's surface"

    def rivals(self) -> Iterator[Rival]:
        for tables in tables_by_key(self.description, lambda run: run.transfers):
            starts: dict[Profile, list[tuple[float, ...]]] = {_step: [(0.0, middle, 0.0) for middle in (-1.5, 0, 1)]}
            if not all(entry.unknown for table in tables for entry in table.stated.entries):
                starts[_constant] = [(0.0,)]
            if any(turning_time(table.run) for table in tables):
                starts[_cooling_stage] = [(0.0,)]
            if any(table.run.pressure_changes for table in tables):
                starts[_with_pressure] = [(0.0,)]
            for profile, scores in starts.items():
                yield Rival(partial(_move, tables, profile), partial(self._describe, tables), scores)

    def _describe(self, tables: list[FineTable], moved: PointValues) -> RivalText:
        schedules = [_as_steps(table, moved) for table in tables]
        keys = [dict[str, object]() for _ in self.description.runs]
        for table, rows in zip(tables, schedules, strict=True):
            texts = [[f"{time:.4g} s", changes.with_wide_sd(h, "W/(m2 K)")] for time, h in rows]
            keys[table.number - 1]["heat_transfer"] = texts if len(texts) > 1 else texts[0][1]
        face = next((part for part in tables[0].key.split(".") if part in self.description.runs[0].faces), "")
        change = changes.table(f"[surface.{face}]", keys[tables[0].number - 1]) if face else changes.run_tables(keys)
        rows = max(schedules, key=len)
        furthest = int(np.argmax([abs(np.log(h / rows[0][1])) for _, h in rows]))
        first, last = (changes.figures(h) for _, h in (rows[0], rows[furthest]))
        subject = f"a heat transfer coefficient on the {face} face" if face else "a heat transfer coefficient"
        if len(rows) == 1:
            return RivalText(f"{subject} of about {first} W/(m2 K)", change)
        when = changes.figures(rows[(furthest + 1) // 2][0])
        return RivalText(f"{subject} that goes from about {first} to {last} W/(m2 K) near {when} s", change)


def _as_steps(table: FineTable, moved: PointValues) -> list[tuple[float, float]]:
    """The rival's h as a few rows of (time, h), with a new row wherever it has changed noticeably."""
    coefficients = stated_values(table, moved) + moved[table.stray][: len(table.times)]
    noticeable = np.clip(np.ptp(np.log(coefficients)) / 3, *_NOTICEABLE)
    rows = [(0.0, float(coefficients[0]))]
    for earlier, time, h in zip(table.times, table.times[1:], coefficients[1:], strict=False):
        if abs(np.log(h / rows[-1][1])) > noticeable:
            rows.append(((earlier + time) / 2, float(h)))
    return rows


def _move(tables: list[FineTable], profile: Profile, values: BatchValues, scores: np.ndarray) -> BatchValues:
    deviations = {}
    for table in tables:
        relative_change = np.expm1(_CHANGE_SD * profile(table, scores[..., None].clip(-6, 6)))
        deviations[table.stray] = padded(table, stated_values(table, values) * relative_change)
    return deviations


class ImperfectContact(OtherBodyFamily):
    """A contact that is stated as perfect is not."""

    cause = OtherHeatTransfer.cause
    about = OtherHeatTransfer.about
    deciding_measurement = OtherHeatTransfer.deciding_measurement
    needs_every_start = True

    def __init__(self, description: Description) -> None:
        super().__init__(description)
        self._width = min(float(description.half_widths(run).min()) for run in description.runs)

    def rivals(self) -> Iterator[Rival]:
        if any(face.outside and not face.transfer for run in self.description.runs for face in run.faces.values()):
            yield Rival(self._move, self._describe, [(-1.5,), (0.0,), (1.5,)])

    def body(self) -> Description:
        h = solver_input(_CONTACT, HEAT_TRANSFER, _TYPICAL_BIOT * self.description.conductivity.nominal_k / self._width)

        def with_film(run: Run) -> Run:
            bare = [name for name, face in run.faces.items() if face.outside and not face.transfer]
            faces = {name: run.faces[name]._replace(boundary=Convective(), transfer=_CONTACT) for name in bare}
            film = Drive(np.zeros(1), np.array([h.value]), (h,))
            return replace(run, faces={**run.faces, **faces}, drives={**run.drives, _CONTACT: film}) if bare else run

        return replace(self.description, runs=tuple(map(with_film, self.description.runs)))

    def null_values(self, values: BatchValues) -> BatchValues:
        return {_CONTACT: _PERFECT_BIOT * values["conductivity"][:, 0] / self._width}

    def _move(self, values: BatchValues, scores: np.ndarray) -> BatchValues:
        typical = self.null_values(values)[_CONTACT] * _TYPICAL_BIOT / _PERFECT_BIOT
        return {_CONTACT: typical * np.exp(_CONTACT_SD * scores[0])}

    def _describe(self, moved: PointValues) -> RivalText:
        keys = {"heat_transfer": changes.with_wide_sd(moved[_CONTACT], "W/(m2 K)")}
        faces = self.description.runs[0].faces
        bare = [name for name, face in faces.items() if face.outside and not face.transfer]
        headings = ["[surface]"] if len(bare) == len(faces) else [f"[surface.{name}]" for name in bare]
        subject = f"a heat transfer coefficient of about {changes.figures(moved[_CONTACT])} W/(m2 K)"
        return RivalText(subject, "".join(changes.table(heading, keys) for heading in headings))
