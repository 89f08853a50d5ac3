"""Slips that the logs show by themselves, before anything is solved."""

from collections.abc import Iterator

import numpy as np

from jaxheat._experiment.description.description import Description
from jaxheat._experiment.description.run import Run
from jaxheat._runtime.errors import Faults

_MARGIN = 3.0  # K: more than any offset or noise
_MARGIN_SHARE = 0.15  # of the temperature span, added to that
_FEWEST_READINGS = 10  # of a probe, for it to be judged
_SLOWING = 0.75  # a change over the one before it, below which a curve is extrapolated


def refuse_uninformative_readings(description: Description) -> None:
    """Raise an InputError if the readings cannot determine k, however long they are sampled."""
    faults = Faults(description.source)
    series = [readings for run in description.runs for _, readings in _probes(description, run)]
    unknowns = [name for name, quantity in description.scalars().items() if quantity.unknown]
    if (count := sum(len(readings) for readings in series)) < len(unknowns):
        faults.add(
            "run.1.log",
            f"there {'is 1 reading' if count == 1 else f'are {count} readings'} to fit, and {len(unknowns)} unknowns "
            f"({', '.join(unknowns)}). Give the whole log, and check `ignore_before` and `ignore_after`.",
        )
    elif "k" in unknowns and count >= _FEWEST_READINGS and not any(np.ptp(readings) for readings in series):
        faults.add(
            "run.1.log",
            "every probe's readings are constant, so they say nothing of k. Check that each sensor's `column` is a "
            "probe in the sample, and that it was plugged in.",
        )
    faults.raise_any()


def slips_in_logs(description: Description) -> Iterator[str]:
    for number, run in enumerate(description.runs, 1):
        # A probe must follow the outside only if nothing else heats it.
        if len(run.outsides) != 1 or run.fluxes or run.pressure_changes:
            continue
        (outside,) = run.outsides.values()
        if any(entry.unknown for entry in outside.entries):
            continue
        rows = description.fitted_rows(run)
        for column, readings in _probes(description, run):
            if len(readings) >= _FEWEST_READINGS:
                bath = outside.at(run.elapsed[rows[:, column]])
                if slip := (outside.logged and _swapped(readings, bath)) or _wrong_unit(run, readings, bath):
                    yield f'The readings of "{description.sensors[column].name}" in run {number} {slip}'


def _probes(description: Description, run: Run) -> Iterator[tuple[int, np.ndarray]]:
    assert run.readings is not None
    rows = description.fitted_rows(run)
    return ((column, run.readings[rows[:, column], column]) for column in run.positions if rows[:, column].any())


def _swapped(readings: np.ndarray, outside: np.ndarray) -> str:
    """The end of a message if the bath moves towards the probe and not the probe towards the bath, or else ""."""
    probe, bath = _block_medians(readings), _block_medians(outside)
    gaps = (probe - bath)[1:] / 2 + (probe - bath)[:-1] / 2
    bath_follows, probe_follows, span = np.diff(bath) @ gaps, -np.diff(probe) @ gaps, np.ptp([probe, bath])
    if np.ptp(bath) > _MARGIN and bath_follows > 0.05 * span**2 and probe_follows < 0.1 * bath_follows:
        return (
            "lead the `outside` column, where a probe in the sample must follow it. The probe and the bath seem to "
            "be swapped. Exchange their `column`s."
        )
    return ""


def _block_medians(values: np.ndarray) -> np.ndarray:
    return np.array([np.median(block) for block in np.array_split(values, min(len(values), 40))])


def _wrong_unit(run: Run, readings: np.ndarray, outside: np.ndarray) -> str:
    """The end of a message if the probe or the outside seems to be in another unit, such as °F, or else ""."""
    if run.initial_profile or run.ignore_before:
        return ""
    shown = f"go from {readings.min() - 273.15:.0f} to {readings.max() - 273.15:.0f} °C"
    if _leaves_bounds(run, readings, outside):
        remedy = "They would fit as °F. Correct the unit in the log's heading, or in `units`."
        if _leaves_bounds(run, _from_fahrenheit(readings), outside):
            remedy = "Check the unit of each, and that the sensor's `column` is the right one."
        return f"{shown}, beyond both the initial and the outside temperature, as no probe in a sample can. {remedy}"
    if (limit := _asymptote(readings)) is None:
        return ""
    change = abs(limit - readings[0])
    as_stated, as_fahrenheit = abs(limit - outside[-1]), abs(limit - _from_fahrenheit(outside)[-1])
    if change > _MARGIN and as_fahrenheit < 0.1 * change and as_stated > 0.3 * change + _MARGIN:
        return f"{shown}, and head for where the outside would be if its number were in °F. Correct its unit."
    return ""


def _asymptote(readings: np.ndarray) -> float | None:
    """The readings' limit, by Aitken's Δ² method on their second half. None unless they settle or plainly slow down."""
    first, second, third = (block.mean() for block in np.array_split(readings[len(readings) // 2 :], 3))
    if abs(third - first) < 0.02 * abs(third - readings[0]):
        return float(third)
    ratio = (third - second) / (second - first) if second != first else np.inf
    return float(third + (third - second) * ratio / (1 - ratio)) if 0 < ratio < _SLOWING else None


def _leaves_bounds(run: Run, readings: np.ndarray, outside: np.ndarray) -> bool:
    """Whether the readings break the maximum principle: they must lie between the initial and outside temperatures."""
    initial = run.initial_temperature
    known = np.append(outside, np.median(readings[:3]) if initial.unknown else initial.value)
    margin = _MARGIN + _MARGIN_SHARE * np.ptp(known) + 3 * initial.sd
    low, high = np.quantile(readings, [0.02, 0.98])
    return bool(low < known.min() - margin or high > known.max() + margin)


def _from_fahrenheit(kelvin: np.ndarray) -> np.ndarray:
    """The true temperature in K, where a number in °F was read as °C."""
    return (kelvin - 273.15 - 32) / 1.8 + 273.15
