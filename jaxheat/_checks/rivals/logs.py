"""Slips that the logs show by themselves, before anything is solved."""

from collections.abc import Iterator

import numpy as np

from jaxheat._experiment.description.description import Description, Run
from jaxheat._runtime.errors import Faults

_MARGIN, _MARGIN_SHARE = 3.0, 0.15  # in K, and of the span: beyond any offset or noise
_FEWEST_READINGS = 10
_SLOWING = 0.75  # a change over the one before it


def refuse_hopeless(description: Description) -> None:
    """Readings that cannot tell k, however long they are sampled."""
    faults, series = (
        Faults(description.source),
        [each for run in description.runs for _, each in _probes(description, run)],
    )
    unknowns = [name for name, each in description.scalars().items() if each.unknown]
    if (count := sum(len(each) for each in series)) < len(unknowns):
        faults.add(
            "run.1.log",
            f"there {'is 1 reading' if count == 1 else f'are {count} readings'} to fit, and {len(unknowns)} unknowns "
            f"({', '.join(unknowns)}). Give the whole log, and check `ignore_before` and `ignore_after`.",
        )
    elif "k" in unknowns and count >= _FEWEST_READINGS and not any(np.ptp(each) for each in series):
        faults.add(
            "run.1.log",
            "every probe's readings are constant, so they say nothing of k. Check that each sensor's `column` is a "
            "probe in the sample, and that it was plugged in.",
        )
    faults.raise_any()


def slips_in_logs(description: Description) -> Iterator[str]:
    for number, run in enumerate(description.runs, 1):
        # Only then must a probe follow the outside.
        if len(run.outsides) != 1 or run.fluxes or run.pressure_changes:
            continue
        (outside,), rows = run.outsides.values(), description.fitted_rows(run)
        for column, readings in () if any(each.unknown for each in outside.entries) else _probes(description, run):
            if len(readings) >= _FEWEST_READINGS:
                around = outside.at(run.elapsed[rows[:, column]])
                if slip := (outside.logged and _swapped(readings, around)) or _other_scale(run, readings, around):
                    yield f'The readings of "{description.sensors[column].name}" in run {number} {slip}'


def _probes(description: Description, run: Run) -> Iterator[tuple[int, np.ndarray]]:
    assert run.readings is not None
    rows = description.fitted_rows(run)
    return ((column, run.readings[rows[:, column], column]) for column in run.positions if rows[:, column].any())


def _swapped(readings: np.ndarray, outside: np.ndarray) -> str:
    """What follows moves towards what leads."""
    probe, bath = (
        np.array([np.median(part) for part in np.array_split(each, min(len(each), 40))]) for each in (readings, outside)
    )
    gaps = (probe - bath)[1:] / 2 + (probe - bath)[:-1] / 2
    bath_follows, probe_follows, span = np.diff(bath) @ gaps, -np.diff(probe) @ gaps, np.ptp([probe, bath])
    if np.ptp(bath) > _MARGIN and bath_follows > 0.05 * span**2 and probe_follows < 0.1 * bath_follows:
        return (
            "lead the `outside` column, where a probe in the sample must follow it. The probe and the bath seem to "
            "be swapped. Exchange their `column`s."
        )
    return ""


def _other_scale(run: Run, readings: np.ndarray, outside: np.ndarray) -> str:
    """A probe stays between its initial temperature and the outside's, and a °F among °C takes it beyond them."""
    if run.initial_profile or run.ignore_before:
        return ""
    shown = f"go from {readings.min() - 273.15:.0f} to {readings.max() - 273.15:.0f} °C"
    if _strays(run, readings, outside):
        remedy = "They would fit as °F. Correct the unit in the log's heading, or in `units`."
        if _strays(run, _from_fahrenheit(readings), outside):
            remedy = "Check the unit of each, and that the sensor's `column` is the right one."
        return f"{shown}, beyond both the initial and the outside temperature, as no probe in a sample can. {remedy}"
    if (aim := _asymptote(readings)) is None:
        return ""
    change = abs(aim - readings[0])
    as_stated, as_fahrenheit = (abs(aim - each) for each in (outside[-1], _from_fahrenheit(outside)[-1]))
    if change > _MARGIN and as_fahrenheit < 0.1 * change and as_stated > 0.3 * change + _MARGIN:
        return f"{shown}, and head for where the outside would be if its number were in °F. Correct its unit."
    return ""


def _asymptote(readings: np.ndarray) -> float | None:
    """By Aitken's method on the second half, if that has settled or plainly slows down."""
    first, second, third = (each.mean() for each in np.array_split(readings[len(readings) // 2 :], 3))
    if abs(third - first) < 0.02 * abs(third - readings[0]):
        return float(third)
    ratio = (third - second) / (second - first) if second != first else np.inf
    return float(third + (third - second) * ratio / (1 - ratio)) if 0 < ratio < _SLOWING else None


def _strays(run: Run, readings: np.ndarray, outside: np.ndarray) -> bool:
    initial = run.initial_temperature
    known = np.append(outside, np.median(readings[:3]) if initial.unknown else initial.value)
    margin = _MARGIN + _MARGIN_SHARE * np.ptp(known) + 3 * initial.sd
    low, high = np.quantile(readings, [0.02, 0.98])
    return bool(low < known.min() - margin or high > known.max() + margin)


def _from_fahrenheit(kelvin: np.ndarray) -> np.ndarray:
    """Of a number in °F that was read as °C."""
    return (kelvin - 273.15 - 32) / 1.8 + 273.15
