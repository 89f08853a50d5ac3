"""Readings that were left out as faulty, and gaps in a drive."""

from collections.abc import Iterator

import numpy as np

from jaxheat._checks.warnings.check import Check
from jaxheat._experiment.description.description import Description
from jaxheat._experiment.description.drive import Drive
from jaxheat._experiment.description.run import Run
from jaxheat._experiment.process.read import Process
from jaxheat._experiment.readings import frozen
from jaxheat._results.predicted import Predicted
from jaxheat._results.sampled import Sampled
from jaxheat._results.view import View

# A gap in a logged drive is a dropout if it is longer than both of these.
_DROPOUT_ROWS = 5
_DROPOUT_SHARE = 0.01  # of the run
_NAMED_TIMES = 5


class SuspectReadings(Check):
    code, heading = "suspect_readings", "Some readings are suspect"

    def of_fit(self, description: Description, sampled: Sampled) -> Iterator[str]:
        for number, run in enumerate(description.runs, 1):
            for column, sensor in enumerate(description.sensors):
                if run.readings is not None and run.spikes is not None and run.spikes[:, column].any():
                    place = f'"{sensor.name}" in run {number}'
                    stuck = frozen.in_probe(run, run.readings[:, column])
                    yield from _spikes(place, run.times[run.spikes[:, column] & ~stuck])
                    yield from _frozen(place, run.times[run.spikes[:, column] & stuck])
            yield from _in_drives(run, f"run {number}")

    def of_prediction(self, fit: View, process: Process, predicted: Predicted) -> Iterator[str]:
        for doubt in process.doubts:
            place = f"The `{doubt.key}` column of the process"
            if len(doubt.high):
                yield (
                    f"{place} jumps high at {_times_text(doubt.high)}, as a faulty probe does. Those readings do not "
                    "count. If the rise was real, type the schedule as a table."
                )
            if len(doubt.gaps):
                first, last = doubt.gaps[np.diff(doubt.gaps).argmax()]
                more = len(doubt.gaps) - 1
                temperature = process.description.record.units.temperature
                floor = temperature.text(doubt.floor) if doubt.key.endswith("outside") else "its lowest"
                yield (
                    f"{place} has no sound readings between {first:g} s and {last:g} s"
                    f"{f', nor in {more} shorter stretch(es)' if more else ''}. So that the kill is not overstated, "
                    f"it is taken as {floor} there. If another record shows what happened, fill that in."
                )


def _times_text(times: np.ndarray) -> str:
    listed = ", ".join(f"{time:g}" for time in times[:_NAMED_TIMES]) + " s"
    return f"{listed} and on to {times[-1]:g} s" if len(times) > _NAMED_TIMES else listed


def _in_drives(run: Run, name: str) -> Iterator[str]:
    for key, drive in run.drives.items():
        if drive.logged:
            place = f"`{key}` column of {name}"
            yield from _spikes(f"the {place}", drive.logged.times[drive.logged.spikes])
            yield from _dropout(place, run, drive)


def _spikes(place: str, times: np.ndarray) -> Iterator[str]:
    if len(times):
        yield (
            f"The readings of {place} jump away and back at {_times_text(times)}, as after interference or a loose "
            f"contact. {'That one was' if len(times) == 1 else f'Those {len(times)} were'} left out of the fit. "
            "Check the wiring, and look at the log there: if the jump was real, describe what caused it."
        )


def _frozen(place: str, times: np.ndarray) -> Iterator[str]:
    if len(times):
        yield (
            f"The readings of {place} are frozen at one value between {times[0]:g} s and {times[-1]:g} s, as when a "
            f"probe or its logger fails. Those {len(times)} were left out of the fit. Check the probe."
        )


def _dropout(place: str, run: Run, drive: Drive) -> Iterator[str]:
    """Warn of the longest doubtful gap in a logged drive. Unlike a probe's gaps, these must be interpolated."""
    assert drive.logged is not None
    row_times = drive.logged.times - drive.logged.clock_offset
    times = run.elapsed
    read_times = row_times[~np.isnan(drive.logged.readings)].clip(times[0], times[-1])
    edges = np.concatenate([times[:1], read_times, times[-1:]])
    gaps = np.diff(edges)
    long = gaps > max((_DROPOUT_ROWS + 1.5) * np.median(np.diff(row_times)), _DROPOUT_SHARE * run.duration)
    # Where the whole logger paused, a column that came back unchanged was most likely steady.
    paused = np.searchsorted(times, edges[1:]) == np.searchsorted(times, edges[:-1], "right")
    steady = np.abs(np.diff(drive.at(edges))) <= 0.02 * np.ptp(drive.values) + 0.3
    # Even a short gap hides when the column turned, if it does not go on as it went before and after.
    interval, changes = np.median(np.diff(row_times)), np.diff(drive.at(edges))
    neighbouring_changes = (
        drive.at(edges[:-1]) - drive.at(edges[:-1] - interval),
        drive.at(edges[1:] + interval) - drive.at(edges[1:]),
    )
    surprise = np.max([np.abs(changes - change * gaps / interval) for change in neighbouring_changes], axis=0)
    turned = (gaps > 2.5 * interval) & (np.minimum(surprise, np.abs(changes)) > 0.2 * np.ptp(drive.values) + 0.5)
    if (doubtful := gaps * (turned | (long & ~(paused & steady)))).any():
        first, last = edges[doubtful.argmax() :][:2]
        yield (
            f"The {place} has no readings between {first:g} s and {last:g} s, and was bridged with a straight line. "
            "If it did anything else there, k is wrong. Fill the gap, or end the run before it with `ignore_after`."
        )
