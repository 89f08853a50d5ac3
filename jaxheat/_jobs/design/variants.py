"""Runs as they would be with one thing changed. Each keeps its quantities' names and its drives' number of corners."""

from dataclasses import replace
from typing import Any

import numpy as np

from jaxheat._experiment.description.description import Description, Run
from jaxheat._experiment.description.drive import TRANSDUCER_NOISE, Drive, Logged
from jaxheat._experiment.description.geometry import Span
from jaxheat._experiment.description.hold import Hold, pressure_hold
from jaxheat._experiment.schema import rules
from jaxheat._experiment.tolerances.probes import place_error
from jaxheat._runtime.quantity import Quantity, stated
from jaxheat._runtime.scalar_priors import TruncatedNormal
from jaxheat._runtime.units import ATMOSPHERE, LENGTH

_SPARE_OFFSET = "/offset"  # no name of a user's has a slash
_SPARE_PLACES = (0.0, 0.4, 0.6, 0.8)  # of the shortest way from the centre to the surface
_SPARE_PLACES_BELOW, _SPARE_PLACES_IN_TUBE = (-0.4, -0.8), (0.1, 0.25, 0.5, 0.8)
_PLACING = 0.5e-3  # m: the sd of a new probe's position, unless the plan states some
_SAG, _SHORTEST_HOLD, _LATE_IN_HOLD = 0.03, 0.01, 0.8  # shares of the peak, of the run and of the last plateau


def thinnest_axis(description: Description) -> int:
    """Of those along which heat enters or leaves, if there are any."""
    run = description.runs[0]

    def rank(span: Span) -> tuple[bool, float]:
        faces = [run.faces[name] for name in span.axis.faces]
        return not any(each.outside or each.flux for each in faces), span.half_width() - max(span.start(), 0.0)

    return min(range(len(run.sizes)), key=lambda axis: rank(description.spans(run)[axis]))


def is_spare_offset(name: str) -> bool:
    """Whether it is that of an exact outside, had it been logged."""
    return name.endswith(_SPARE_OFFSET)


def with_spares(description: Description) -> Description:
    """With more probes like the first at other places, and an offset on an exact `outside`. Readings are dropped."""
    axis, count = thinnest_axis(description), len(description.sensors)
    span = min((description.spans(run)[axis] for run in description.runs), key=lambda each: each.half_width())
    first, half_width = span.start() if span.bore else 0.0, span.half_width()
    shares = _SPARE_PLACES_IN_TUBE if span.bore else _SPARE_PLACES + _SPARE_PLACES_BELOW * bool(span.axis.low)
    doubts = [
        place[axis].sd * (not place[axis].ordinary) for run in description.runs for place in run.positions.values()
    ]
    usual = min(_PLACING, (half_width - first) / 10) if description.exact else place_error(span)
    doubt, spares, places = float(f"{max(doubts) or usual:.2g}"), {}, {}
    for column, share in enumerate(shares, count):
        name = f"spare/{column}"
        place = [
            stated(f"{name}.{each.axis.position}", LENGTH, _middle(each))
            for each in description.spans(description.runs[0])
        ]
        at = first + float(f"{share * (half_width - first):.2g}")
        place[axis] = stated(place[axis].name, LENGTH, at, doubt, TruncatedNormal)
        offset = rules.OFFSET.default(rules.DEFAULT_OFFSET, f"{name}.offset")
        like = description.sensors[0]
        own: dict[str, Any] = {
            key: replace(each, name=f"{name}.{key}")
            for key in ("lag", "gain")
            if (each := getattr(like, key)) and each.ordinary
        }
        spares[column], places[column] = replace(like, name=name, offset=offset, **own), tuple(place)

    def extended(run: Run) -> Run:
        drives, nothing = dict(run.drives), np.zeros(0)
        for key, outside in run.outsides.items():
            if not outside.logged and not any(each.inferred for each in outside.entries):
                offset = rules.OFFSET.default(rules.DEFAULT_OFFSET, key + _SPARE_OFFSET)
                drives[key] = replace(outside, logged=Logged("", nothing, nothing, nothing, offset, None, None))
        left_out = np.pad(~description.fitted_rows(run), ((0, 0), (0, len(spares))))
        return replace(run, readings=None, spikes=left_out, positions={**run.positions, **places}, drives=drives)

    sensors = (*description.sensors, *spares.values())
    return replace(description, sensors=sensors, runs=tuple(map(extended, description.runs)))


def peak(run: Run) -> float:
    return float(run.pressure.during(run.duration).max())


def hold(run: Run) -> Hold | None:
    """That of a run whose pressure changes."""
    found = pressure_hold(run, max(_SAG * peak(run), TRANSDUCER_NOISE)) if run.pressure_changes else None
    return found if found and found.length > _SHORTEST_HOLD * run.duration else None


def held_twice_as_long(run: Run) -> Run:
    """Whatever the outside does at and after the release is put off with it."""
    if (stay := hold(run)) is None:
        return run
    extra, moment = stay.length, stay.last_plateau + _LATE_IN_HOLD * (stay.end - stay.last_plateau)
    longer = _with_more_rows(run, moment, extra)
    return longer.with_drives(lambda drive: replace(drive, times=drive.times + extra * (drive.knots[0] > moment)))


def run_twice_as_long(run: Run) -> Run:
    """The drives go on as typed, and are held beyond their ends. A run whose pressure would rise further stays."""
    longer = _with_more_rows(run, run.duration, run.duration)
    return longer if peak(longer) <= peak(run) + TRANSDUCER_NOISE else run


def with_peak(run: Run, pressure: float) -> Run:
    """The ramps take as long as before. Compression heats the fluid too, so the outside's swings scale with them."""
    if peak(run) < ATMOSPHERE + TRANSDUCER_NOISE:
        return run
    factor = (pressure - ATMOSPHERE) / (peak(run) - ATMOSPHERE)
    swinging = run.outsides if run.pressure_changes else {}
    scaled = {key: _scaled(each, float(each.at(0.0)), factor) for key, each in swinging.items()}
    return replace(run, drives={**run.drives, **scaled, "pressure": _scaled(run.pressure, ATMOSPHERE, factor)})


def thinner(run: Run, axis: int, factor: float) -> Run:
    """Probes keep their share of the way to the surface. No stated ± gets any smaller, in millimetres."""

    def along(lengths: tuple[Quantity, ...]) -> tuple[Quantity, ...]:
        old = lengths[axis]
        new = old.restated(factor * old.value, old.sd * (factor if old.ordinary and old.is_positive else 1.0))
        return (*lengths[:axis], replace(old, value=new.value) if old.unknown else new, *lengths[axis + 1 :])

    return replace(run, sizes=along(run.sizes), positions={key: along(each) for key, each in run.positions.items()})


def with_unknown_heat_transfer(run: Run, factor: float) -> Run:
    moved = {name: factor * each.value for name, each in run.coefficients.items() if each.unknown}
    return run.with_drives(lambda drive: drive.with_entries(moved))


def _middle(span: Span) -> float:
    return (span.start() + span.half_width()) / 2 if span.bore else 0.0


def _with_more_rows(run: Run, moment: float, extra: float) -> Run:
    """At the run's mean rate, after `moment`."""
    assert run.spikes is not None
    at, count = np.searchsorted(run.times, moment, "right"), max(round((len(run.times) - 1) * extra / run.duration), 1)
    added = run.times[at - 1] + np.linspace(0, extra, count + 1)[1:]
    times = np.concatenate([run.times[:at], added, run.times[at:] + extra])
    return replace(run, times=times, spikes=np.insert(run.spikes, np.full(count, at), False, axis=0))


def _scaled(drive: Drive, about: float, factor: float) -> Drive:
    values = about + factor * (drive.values - about)
    entries = tuple(replace(each, value=float(value)) for each, value in zip(drive.entries, values, strict=False))
    return replace(
        drive, values=values, entries=entries, slopes=None if drive.slopes is None else factor * drive.slopes
    )
