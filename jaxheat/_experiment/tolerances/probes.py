"""The tolerances of the probes: their places, lags, gains and drift, and the clocks that time them."""

import math
from dataclasses import replace

import numpy as np

from jaxheat._experiment.description.description import Description, Run, Sensor
from jaxheat._experiment.description.drive import Drive
from jaxheat._experiment.description.geometry import Depth, OnHeater, Span
from jaxheat._experiment.readings.drives import with_lag
from jaxheat._experiment.tolerances.ordinary import left_out, left_out_positive, within, within_share
from jaxheat._runtime.quantity import Quantity
from jaxheat._runtime.scalar_priors import LogNormal, TruncatedNormal
from jaxheat._runtime.units import DRIFT, NUMBER, TIME

_PLACE_SHARE, _PLACE_METRES, _PLACE_SHARES = 0.035, (0.5e-3, 1e-3), (0.01, 0.1)
_LAG, _LAG_FACTOR, _FULL_SIZE = 1.5, 1.7, 5e-3  # s; in a thinner sample than this, the probe must be finer
_STATED_LAG, _GAIN, _STATED_OFFSET = 0.2, 0.002, 0.05
_DRIFT, _MOST_DRIFT_KELVIN = 1e-3, 0.5  # K/s; over a run
_START, _START_OF_ROW, _START_OF_RUN = 1.5, 0.3, 0.02
_MEMORY, _MEMORY_SCALE = 0.5, 1.5  # of the noise: in rows, and the sd of its logarithm
_NOTICEABLE = 0.05  # of a run's span
_SHARP_CORNER = 2e-3  # of a fluid's span

TYPICAL_LAG = left_out_positive("lag", TIME, _LAG, _LAG_FACTOR)


def with_probe_tolerances(description: Description) -> Description:
    thinnest = min(_depth(span) for run in description.runs for span in description.spans(run))
    lag = _LAG * min(thinnest / _FULL_SIZE, 1.0) ** 1.5
    in_heater = {
        column
        for run in description.runs
        for column, (first, *_) in run.positions.items()
        if isinstance(first, OnHeater)
    }
    # A heater's own heat capacity and contact are the lag of a probe within it.
    row = min(float(np.median(np.diff(run.times))) for run in description.runs)
    sensors = (_sensor(sensor, 0.0 if n in in_heater else lag, row) for n, sensor in enumerate(description.sensors))
    places: dict[str, Quantity] = {}  # runs of other sizes may share a position
    fluid_lags: dict[object, Quantity] = {}
    runs = []
    for number, run in enumerate(description.runs, 1):
        spans, clock = description.spans(run), _clock_error(run)
        positions = {
            column: tuple(places.setdefault(at.name, _place(at, span)) for at, span in zip(place, spans, strict=True))
            for column, place in run.positions.items()
        }
        drives = {key: _with_shift(drive, clock) for key, drive in run.drives.items()}
        drives |= {key: _fluid(drives[key], lag, fluid_lags) for key, drive in run.outsides.items() if drive.logged}
        run = replace(run, positions=positions, drives=drives, drifts=_drifts(description, run, number))
        runs.append(_with_start(run, f"run.{number}.start", clock))
    return replace(description, sensors=tuple(sensors), runs=tuple(runs))


def place_error(span: Span) -> float:
    """The sd of a probe's coordinate, along one direction."""
    depth = _depth(span)
    return float(np.clip(np.clip(_PLACE_SHARE * depth, *_PLACE_METRES), *(depth * np.array(_PLACE_SHARES))))


def _depth(span: Span) -> float:
    return span.half_width() - max(span.start(), 0.0)


def _place(coordinate: Quantity, span: Span) -> Quantity:
    """A probe on a face stays there. One at the centre can be off it in every curved direction."""
    if isinstance(coordinate, OnHeater) or span.face_of(coordinate):
        return coordinate
    centred = not (coordinate.value or isinstance(coordinate, Depth))
    return within(coordinate, place_error(span) * math.sqrt(1 + span.axis.curved * centred), TruncatedNormal)


def _sensor(sensor: Sensor, typical_lag: float, row: float) -> Sensor:
    if sensor.correlation.defaulted:  # the model's own error stands for what is slow
        memory = LogNormal(math.log(_MEMORY * row), _MEMORY_SCALE)
        sensor = replace(sensor, correlation=replace(sensor.correlation, value=_MEMORY * row, prior=memory))
    lag, place = sensor.lag and within_share(sensor.lag, _STATED_LAG), f"sensor.{sensor.name}"
    if lag is None and typical_lag:
        lag = left_out_positive(f"{place}.lag", TIME, typical_lag, _LAG_FACTOR)
    gain = within(sensor.gain, _GAIN) if sensor.gain else left_out(f"{place}.gain", NUMBER, 0.0, _GAIN)
    return replace(sensor, lag=lag, gain=gain, offset=within(sensor.offset, _STATED_OFFSET))


def _fluid(drive: Drive, typical_lag: float, lags: dict[object, Quantity]) -> Drive:
    """One probe serves every run that reads a column of that name and says the same of its lag."""
    assert drive.logged is not None
    logged = replace(drive.logged, offset=within(drive.logged.offset, _STATED_OFFSET))
    if logged.lag:
        lag = lags.setdefault((logged.name, replace(logged.lag, name="")), within_share(logged.lag, _STATED_LAG))
        return replace(drive, logged=replace(logged, lag=lag))
    if len(drive.times) == 1:  # a lag would change nothing
        return replace(drive, logged=logged)
    lag = left_out_positive(f"outside.{logged.name}.lag", TIME, typical_lag, _LAG_FACTOR)
    return with_lag(replace(drive, logged=replace(logged, lag=lag)), _SHARP_CORNER * np.ptp(drive.values) / typical_lag)


def _drifts(description: Description, run: Run, number: int) -> dict[int, Quantity]:
    """A heater warms its probes by a kelvin or so, and the room may move them by a tenth of that."""
    sd, place = min(_DRIFT, _MOST_DRIFT_KELVIN / run.duration), f"run.{number}." * (len(description.runs) > 1)
    ordinary = {
        column: left_out(f"{place}sensor.{description.sensors[column].name}.drift", DRIFT, 0.0, sd)
        for column in (run.positions if description.heater else ())
    }
    return ordinary | {column: within_share(drift, _STATED_LAG) for column, drift in run.drifts.items()}


def _clock_error(run: Run) -> float:
    return min(max(_START, _START_OF_ROW * float(np.median(np.diff(run.times)))), _START_OF_RUN * run.duration)


def _with_shift(drive: Drive, sd: float) -> Drive:
    if drive.logged is None or drive.logged.shift is None:
        return drive
    return replace(drive, logged=replace(drive.logged, shift=within(drive.logged.shift, sd)))


def _with_start(run: Run, name: str, sd: float) -> Run:
    if run.start:
        return run.starting(within(run.start, sd))
    return run if run.start_is_exact or _shows_start(run) else run.starting(left_out(name, TIME, 0.0, sd))


def _shows_start(run: Run) -> bool:
    """Whether its logs time all that disturbs the sample. With an unknown profile, the start does not matter."""
    switched = [*run.fluxes.values(), *[run.pressure] * run.pressure_changes]
    if run.initial_profile or switched:
        return bool(run.initial_profile) or any(drive.logged for drive in switched)
    initial = run.initial_temperature.value
    pulls = [(drive, np.abs(drive.during(run.duration) - initial).max()) for drive in run.outsides.values()]
    untimed = [abs(drive.at(0.0) - initial) if drive.logged else pull for drive, pull in pulls]
    return bool(max(untimed, default=0.0) <= _NOTICEABLE * max((pull for _, pull in pulls), default=0.0))
