"""One probe's heating and cooling factors, in Ball's manner, and its F value by the General Method."""

from typing import NamedTuple

import numpy as np

from jaxheat._experiment.description.description import Description
from jaxheat._experiment.description.drive import Drive
from jaxheat._experiment.description.inactivation import F0
from jaxheat._experiment.description.run import Run
from jaxheat._experiment.readings.least_kill import local_paces, read_for_least_kill, without_high_rows
from jaxheat._jobs.penetration.faulty import faulty_rows, follows_the_fluid
from jaxheat._jobs.penetration.stages import HeatingStage, cooling_stage, heating_stage
from jaxheat._jobs.penetration.straight import SemilogLine, straight_parts

IDLE_SHARE = 0.58  # of the come-up. Ball counts the other 42 % as time at the retort's temperature
# Nearer to the outside's temperature than either of these, a probe's offset and noise bend the plot.
_LEAST_GAP_SHARE = 0.03  # of the initial difference
_LEAST_GAP_NOISES = 15.0  # sds of the noise
_LEAST_STEP = 2.0  # K: the least difference from the outside that counts as heating or cooling
_LONG_GAP = 4.5  # times the usual interval between readings: a longer one is not interpolated
_GAP_SAMPLES = 101  # times within it, at which the least lethal rate is sought


class Phase(NamedTuple):
    """One probe's heating or cooling, with the straight parts of its semilog plot."""

    zero: float  # the time from which j is counted
    outside: float
    initial: float
    times: np.ndarray
    gaps: np.ndarray  # the differences between the food and the outside, in kelvin
    lines: list[SemilogLine]

    @property
    def f(self) -> float | None:
        """The time in which the first straight part falls by one decade."""
        return self.lines[0].f if self.lines else None

    @property
    def j(self) -> float | None:
        """The lag factor: the first straight part's difference at time `zero`, over the actual initial difference."""
        return float(self.lines[0].gap(self.zero)) / abs(self.outside - self.initial) if self.lines else None


class ProbeCurve(NamedTuple):
    run: int  # from 1
    column: int
    sensor: str
    heating: Phase | None
    cooling: Phase | None
    come_up: float | None
    steam_on: float | None
    f_value: float
    faulty: np.ndarray  # the times of the readings that were left out
    uncounted: float  # the time between readings that are too far apart to bridge
    in_fluid: bool  # the probe follows the outside, so it is not in the food


def probe_curve(description: Description, number: int, column: int) -> ProbeCurve:
    run, sensor = description.runs[number - 1], description.sensors[column]
    outside = one_outside(run)
    stage = heating_stage(outside, float(run.elapsed[-1])) if outside else None
    steam_on = 0.0 if stage is None or run.start else stage.steam_on
    times, readings, faulty = _sound_readings(description, run, column, outside, steam_on)
    inside = not any(description.faces_touched(run, run.positions[column]))
    in_fluid = bool(inside and outside and len(times) and follows_the_fluid(times, readings, outside))
    if in_fluid or len(times) < 2:
        return ProbeCurve(number, column, sensor.name, None, None, None, None, 0.0, faulty, 0.0, in_fluid)
    initial_temperature = run.initial_temperature
    initial = float(np.interp(steam_on, times, readings)) if initial_temperature.unknown else initial_temperature.value
    heating, cooling = None, None
    if outside and stage:
        heating, cooling = _phases(times, readings, outside, stage._replace(steam_on=steam_on), initial)
    come_up, began = (stage.reached - steam_on, steam_on) if stage and heating else (None, None)
    f_value, uncounted = _general_method(description, run, times, readings)
    return ProbeCurve(number, column, sensor.name, heating, cooling, come_up, began, f_value, faulty, uncounted, False)


def one_outside(run: Run) -> Drive | None:
    """The run's outside, if the food follows one known fluid. Only then do f and j mean anything."""
    if len(run.outsides) != 1 or run.fluxes or run.pressure_changes:
        return None
    ((key, outside),) = run.outsides.items()
    return None if any(entry.unknown for entry in outside.entries) else without_high_rows(run, key)


def _sound_readings(
    description: Description, run: Run, column: int, outside: Drive | None, steam_on: float
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The sound readings' times from the start, their corrected temperatures, and the times of the faulty ones."""
    assert run.readings is not None and run.spikes is not None
    sensor, logged, clock = description.sensors[column], run.readings[:, column], run.times
    times = clock - (run.start.value if run.start else 0.0)
    counted = np.isfinite(logged) & (clock >= run.ignore_before) & (times >= 0)
    drift, gain = (quantity.value if quantity else 0.0 for quantity in (run.drifts.get(column), sensor.gain))
    readings, zero = logged - sensor.offset.value - drift * clock, description.mean_initial_temperature
    readings = zero + (readings - zero) / (1 + gain)
    kept = counted & ~run.spikes[:, column]
    if not (run.fluxes or run.pressure_changes):  # those do make a probe jump
        kept[kept] = ~faulty_rows(times[kept], readings[kept], outside, steam_on)
    return times[kept], readings[kept], times[counted & ~kept & (times >= steam_on)]


def _phases(
    times: np.ndarray, readings: np.ndarray, outside: Drive, stage: HeatingStage, initial: float
) -> tuple[Phase | None, Phase | None]:
    """The heating and the cooling. Either is None if the log lacks it."""
    noise = float(np.median(np.abs(np.diff(readings, 2))) / 0.6745 / np.sqrt(6)) if len(readings) > 4 else 0.0
    noise = max(noise, np.diff(np.unique(readings)).min(initial=1.0) / np.sqrt(12))

    def phase(zero: float, level: float, initial: float, begins: float, settled: float, ends: float) -> Phase:
        gaps = (level - readings) * np.sign(level - initial)
        shown = (times >= begins) & (times <= ends) & (gaps > 0)
        small = gaps < max(_LEAST_GAP_SHARE * abs(level - initial), _LEAST_GAP_NOISES * noise)
        used = shown & (times >= settled) & (np.cumsum(small & (times >= begins)) == 0)
        return Phase(zero, level, initial, times[shown], gaps[shown], straight_parts(times[used], gaps[used], noise))

    heating, cooling = None, None
    if stage.level > initial + _LEAST_STEP:
        zero = stage.steam_on + IDLE_SHARE * (stage.reached - stage.steam_on)
        heating = phase(zero, stage.level, initial, stage.steam_on, stage.reached, stage.steam_off)
    off = 0.0 if stage.cut_off and not heating else stage.steam_off
    end = min(stage.end, times[-1])
    if off < end:
        water, hot = cooling_stage(outside, off, end, times, readings), float(np.interp(off, times, readings))
        if water.level < hot - _LEAST_STEP:
            cooling = phase(off, water.level, hot, off, water.first, water.last)
    return heating, cooling


def _general_method(description: Description, run: Run, times: np.ndarray, readings: np.ndarray) -> tuple[float, float]:
    """F = ∫ 10^((T − T_ref)/z + (P − P_ref)/z_P) dt, by the trapezoidal rule; and the time in long gaps.

    A long gap counts at the least lethal rate that the food can have had.
    """
    kinetics = description.inactivation or F0
    cautious, _ = read_for_least_kill(run)

    def rates(times: np.ndarray, temperatures: np.ndarray) -> np.ndarray:
        decades = (temperatures - kinetics.at_temperature.value) / kinetics.z_temperature.value
        if kinetics.at_pressure and kinetics.z_pressure:
            decades += (cautious.pressure.at(times) - kinetics.at_pressure.value) / kinetics.z_pressure.value
        return 10 ** decades.clip(max=100)

    steps, at_readings = np.diff(times), rates(times, readings)
    parts = steps * (at_readings[1:] + at_readings[:-1]) / 2
    gaps = np.flatnonzero(steps > _LONG_GAP * local_paces(steps))
    for gap in gaps:
        moments = np.linspace(times[gap], times[gap + 1], _GAP_SAMPLES)
        # The food stays above the coldest of its ends and its surroundings, if those are known.
        known = [outside.at(moments).min() for outside in cautious.outsides.values() if outside.logged] or [0.0]
        coldest = np.full(_GAP_SAMPLES, min(*readings[gap : gap + 2], *known))
        parts[gap] = steps[gap] * rates(moments, coldest).min()
    return float(parts.sum()), float(steps[gaps].sum())
