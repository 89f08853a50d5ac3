"""The tolerances of the probes: their places, lags, gains and drift, and the clocks that time them."""

import math
from dataclasses import replace

import numpy as np

from jaxheat._experiment.description.description import Description
from jaxheat._experiment.description.drive import Drive
from jaxheat._experiment.description.geometry import Depth, OnHeater, Span
from jaxheat._experiment.description.run import Run, Sensor
from jaxheat._experiment.readings.drives import with_lag
from jaxheat._experiment.tolerances.ordinary import default_lognormal, default_normal, with_relative_sd, with_sd
from jaxheat._runtime.quantity import Quantity
from jaxheat._runtime.scalar_priors import LogNormal, TruncatedNormal
from jaxheat._runtime.units import DRIFT, NUMBER, TIME

# A position's sd is a share of the distance from the centre to the surface, clipped in metres and then as a share.
_PLACE_SHARE = 0.035
_PLACE_LIMITS_METRES = (0.5e-3, 1e-3)
_PLACE_LIMITS_SHARE = (0.01, 0.1)

_LAG, _LAG_FACTOR = 1.5, 1.7  # the median in seconds of a lag that is left out, and the factor that one sd spans
_FULL_LAG_DEPTH = 5e-3  # m: in a sample that is less deep, the probe must be finer, and so lags less
_STATED_SHARE = 0.2  # the relative sd of a stated lag or drift
_GAIN_SD = 0.002  # the sd of a probe's relative error
_STATED_OFFSET_SD = 0.05  # K
_DRIFT_SD = 1e-3  # K/s: the sd of a drift beside a heater
_MAX_DRIFT_KELVIN = 0.5  # caps that sd times the run's duration

# A clock's sd is the larger of some seconds and a share of the logging interval, capped at a share of the run.
_CLOCK_SECONDS, _CLOCK_ROWS, _CLOCK_MAX_SHARE = 1.5, 0.3, 0.02

_CORRELATION_ROWS, _CORRELATION_SCALE = (
    0.5,
    1.5,
)  # the noise's correlation time: its median in rows, and the sd of its log
_NOTICEABLE = 0.05  # a step at the start matters if it exceeds this share of the run's range of temperature
_SHARP_CORNER = 2e-3  # a corner matters if the lag times its change of slope exceeds this share of the fluid's range

TYPICAL_LAG = default_lognormal("lag", TIME, _LAG, _LAG_FACTOR)


def with_probe_tolerances(description: Description) -> Description:
    thinnest = min(_depth(span) for run in description.runs for span in description.spans(run))
    lag = _LAG * min(thinnest / _FULL_LAG_DEPTH, 1.0) ** 1.5
    in_heater = {
        column
        for run in description.runs
        for column, (first, *_) in run.positions.items()
        if isinstance(first, OnHeater)
    }
    interval = min(float(np.median(np.diff(run.times))) for run in description.runs)
    # A heater's own heat capacity and contact are the lag of a probe within it.
    sensors = (
        _with_sensor_tolerances(sensor, 0.0 if column in in_heater else lag, interval)
        for column, sensor in enumerate(description.sensors)
    )
    places: dict[str, Quantity] = {}  # runs of other sizes may share a position
    fluid_lags: dict[object, Quantity] = {}
    runs = []
    for number, run in enumerate(description.runs, 1):
        spans, clock_sd = description.spans(run), _clock_error(run)
        positions = {
            column: tuple(
                places.setdefault(coordinate.name, _with_place_tolerance(coordinate, span))
                for coordinate, span in zip(place, spans, strict=True)
            )
            for column, place in run.positions.items()
        }
        drives = {key: _with_shift(drive, clock_sd) for key, drive in run.drives.items()}
        drives |= {
            key: _with_fluid_probe_tolerances(drives[key], lag, fluid_lags)
            for key, drive in run.outsides.items()
            if drive.logged
        }
        run = replace(run, positions=positions, drives=drives, drifts=_drifts(description, run, number))
        runs.append(_with_start(run, f"run.{number}.start", clock_sd))
    return replace(description, sensors=tuple(sensors), runs=tuple(runs))


def ordinary_position_sd(span: Span) -> float:
    """The sd of a probe's coordinate, along one direction."""
    depth = _depth(span)
    return float(
        np.clip(np.clip(_PLACE_SHARE * depth, *_PLACE_LIMITS_METRES), *(depth * np.array(_PLACE_LIMITS_SHARE)))
    )


def _depth(span: Span) -> float:
    """The distance to the surface from the centre, or from the bore if there is one."""
    return span.half_width() - max(span.start(), 0.0)


def _with_place_tolerance(coordinate: Quantity, span: Span) -> Quantity:
    """Give a coordinate its sd.

    A probe on a face stays there, and one at the centre strays in every curved direction.
    """
    if isinstance(coordinate, OnHeater) or span.face_of(coordinate):
        return coordinate
    centred = not (coordinate.value or isinstance(coordinate, Depth))
    return with_sd(coordinate, ordinary_position_sd(span) * math.sqrt(1 + span.axis.curved * centred), TruncatedNormal)


def _with_sensor_tolerances(sensor: Sensor, typical_lag: float, interval: float) -> Sensor:
    if sensor.correlation.defaulted:  # slow deviations are left to the model's own error
        prior = LogNormal(math.log(_CORRELATION_ROWS * interval), _CORRELATION_SCALE)
        sensor = replace(
            sensor, correlation=replace(sensor.correlation, value=_CORRELATION_ROWS * interval, prior=prior)
        )
    lag, place = sensor.lag and with_relative_sd(sensor.lag, _STATED_SHARE), f"sensor.{sensor.name}"
    if lag is None and typical_lag:
        lag = default_lognormal(f"{place}.lag", TIME, typical_lag, _LAG_FACTOR)
    gain = with_sd(sensor.gain, _GAIN_SD) if sensor.gain else default_normal(f"{place}.gain", NUMBER, 0.0, _GAIN_SD)
    return replace(sensor, lag=lag, gain=gain, offset=with_sd(sensor.offset, _STATED_OFFSET_SD))


def _with_fluid_probe_tolerances(drive: Drive, typical_lag: float, lags: dict[object, Quantity]) -> Drive:
    """Give the probe that logs an outside temperature its offset and lag.

    Runs that read a column of one name, and say the same of its lag, share that lag through `lags`.
    """
    assert drive.logged is not None
    logged = replace(drive.logged, offset=with_sd(drive.logged.offset, _STATED_OFFSET_SD))
    if logged.lag:
        lag = lags.setdefault((logged.name, replace(logged.lag, name="")), with_relative_sd(logged.lag, _STATED_SHARE))
        return replace(drive, logged=replace(logged, lag=lag))
    if len(drive.times) == 1:  # a lag would change nothing
        return replace(drive, logged=logged)
    lag = default_lognormal(f"outside.{logged.name}.lag", TIME, typical_lag, _LAG_FACTOR)
    return with_lag(replace(drive, logged=replace(logged, lag=lag)), _SHARP_CORNER * np.ptp(drive.values) / typical_lag)


def _drifts(description: Description, run: Run, number: int) -> dict[int, Quantity]:
    """The probes' drifts, by the sensor's index.

    One is assumed only beside a heater, whose signal is about 1 K: the room may move a probe by a tenth of that.
    """
    sd = min(_DRIFT_SD, _MAX_DRIFT_KELVIN / run.duration)
    place = f"run.{number}." if len(description.runs) > 1 else ""
    ordinary = {
        column: default_normal(f"{place}sensor.{description.sensors[column].name}.drift", DRIFT, 0.0, sd)
        for column in (run.positions if description.heater else ())
    }
    return ordinary | {column: with_relative_sd(drift, _STATED_SHARE) for column, drift in run.drifts.items()}


def _clock_error(run: Run) -> float:
    """The sd in seconds of a run's start, or of a second logger's shift."""
    return min(max(_CLOCK_SECONDS, _CLOCK_ROWS * float(np.median(np.diff(run.times)))), _CLOCK_MAX_SHARE * run.duration)


def _with_shift(drive: Drive, sd: float) -> Drive:
    if drive.logged is None or drive.logged.shift is None:
        return drive
    return replace(drive, logged=replace(drive.logged, shift=with_sd(drive.logged.shift, sd)))


def _with_start(run: Run, name: str, sd: float) -> Run:
    if run.start:
        return run.with_start(with_sd(run.start, sd))
    return run if run.start_is_exact or _logs_show_start(run) else run.with_start(default_normal(name, TIME, 0.0, sd))


def _logs_show_start(run: Run) -> bool:
    """Whether the logged drives show when the run starts. With an unknown initial profile, that does not matter."""
    if run.initial_profile:
        return True
    switched = list(run.fluxes.values())
    if run.pressure_changes:
        switched.append(run.pressure)
    if switched:
        return any(drive.logged for drive in switched)
    initial = run.initial_temperature.value
    differences = [(drive, np.abs(drive.during(run.duration) - initial).max()) for drive in run.outsides.values()]
    unlogged_steps = [abs(drive.at(0.0) - initial) if drive.logged else difference for drive, difference in differences]
    return bool(
        max(unlogged_steps, default=0.0)
        <= _NOTICEABLE * max((difference for _, difference in differences), default=0.0)
    )
