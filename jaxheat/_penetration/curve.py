"""One probe's heating and cooling factors, in Ball's manner, and its F value by the General Method."""

from typing import NamedTuple

import numpy as np

from jaxheat._description.description import Description, Run
from jaxheat._description.drive import Drive
from jaxheat._description.inactivation import F0
from jaxheat._description.plateaus import hottest_plateau
from jaxheat._penetration.straight import Line, straight_parts

IDLE_SHARE = 0.58  # of the come-up. Ball counts the other 42 % as time at the retort's temperature
_LEAST_GAP_SHARE, _LEAST_GAP_NOISES = 0.03, 15.0  # nearer the end, a probe's offset and noise bend the plot
_LEAST_STEP, _SETTLED = 2.0, 2.0  # K: of the outside, to heat or cool at all; and from its final value


class Phase(NamedTuple):
    """Heating or cooling."""

    zero: float  # the time from which j is counted
    outside: float
    initial: float
    times: np.ndarray
    gaps: np.ndarray  # the way that is left to go, in kelvin
    lines: list[Line]

    @property
    def f(self) -> float | None:
        return self.lines[0].f if self.lines else None

    @property
    def j(self) -> float | None:
        return float(self.lines[0].gap(self.zero)) / abs(self.outside - self.initial) if self.lines else None


class Curve(NamedTuple):
    run: int  # from 1
    column: int
    sensor: str
    heating: Phase | None
    cooling: Phase | None
    come_up: float | None
    f_value: float
    longest_pause: float  # between two readings, over the usual one


def curve(description: Description, number: int, column: int) -> Curve:
    run, sensor = description.runs[number - 1], description.sensors[column]
    assert run.readings is not None
    rows = np.isfinite(run.readings[:, column]) & (True if run.spikes is None else ~run.spikes[:, column])
    times, readings = run.elapsed[rows], run.readings[rows, column] - sensor.offset.value
    pauses = np.diff(run.times[rows]) if rows.sum() > 1 else np.ones(1)
    phases = _phases(times, readings, outside, run) if (outside := one_outside(run)) else (None, None, None)
    f_value = _general_method(description, run, times, readings)
    return Curve(number, column, sensor.name, *phases, f_value, float(pauses.max() / np.median(pauses)))


def one_outside(run: Run) -> Drive | None:
    """The factors mean something only if the food follows one known fluid."""
    outsides = list(run.outsides.values())
    plain = len(outsides) == 1 and not (run.fluxes or run.pressure_changes)
    return outsides[0] if plain and not any(each.unknown for each in outsides[0].entries) else None


def _phases(
    times: np.ndarray, readings: np.ndarray, outside: Drive, run: Run
) -> tuple[Phase | None, Phase | None, float | None]:
    """With the come-up time."""
    noise = float(np.median(np.abs(np.diff(readings, 2))) / 0.6745 / np.sqrt(6)) if len(readings) > 4 else 0.0
    noise = max(noise, np.diff(np.unique(readings)).min(initial=1.0) / np.sqrt(12))

    def phase(zero: float, level: float, initial: float, begins: float, settled: float, ends: float) -> Phase:
        gaps = (level - readings) * np.sign(level - initial)
        shown = (times >= begins) & (times <= ends) & (gaps > 0)
        small = gaps < max(_LEAST_GAP_SHARE * abs(level - initial), _LEAST_GAP_NOISES * noise)
        used = shown & (times >= max(settled, run.ignore_before)) & (np.cumsum(small & (times >= begins)) == 0)
        return Phase(zero, level, initial, times[shown], gaps[shown], straight_parts(times[used], gaps[used], noise))

    hold, heating, cooling, first = hottest_plateau(outside, float(times[-1])), None, None, float(readings[0])
    if hold.level > first + _LEAST_STEP:
        heating = phase(IDLE_SHARE * hold.start, hold.level, first, 0.0, hold.start, hold.end)
    off = 0.0 if hold.cut_off and not heating else hold.end
    after = np.linspace(off, times[-1], 301)
    water, hot = float(np.median(outside.at(after[200:]))), float(np.interp(off, times, readings))
    if off < times[-1] and water < hot - _LEAST_STEP:
        settled = after[np.abs(outside.at(after) - water) < _SETTLED].min(initial=times[-1])
        cooling = phase(off, water, hot, off, settled, times[-1])
    return heating, cooling, hold.start if heating else None


def _general_method(description: Description, run: Run, times: np.ndarray, readings: np.ndarray) -> float:
    """By the trapezoidal rule on the lethal rates."""
    kinetics = description.inactivation or F0
    decades = (readings - kinetics.at_temperature.value) / kinetics.z_temperature.value
    if kinetics.at_pressure and kinetics.z_pressure:
        decades += (run.pressure.at(times) - kinetics.at_pressure.value) / kinetics.z_pressure.value
    rates = 10 ** decades.clip(max=100)
    return float(np.diff(times) @ (rates[1:] + rates[:-1]) / 2)
