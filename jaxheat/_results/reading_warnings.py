"""Warnings about the readings: those that the model misses, and those that look faulty."""

from collections.abc import Iterator

import numpy as np

from jaxheat._description.description import Description, Run, Sensor
from jaxheat._description.drive import Drive
from jaxheat._results.caution import Caution
from jaxheat._results.sampled import Sampled

_FEWEST_READINGS = 10
_EXCESS_NOISE = 1.5  # residuals over the stated noise
_LARGE_RESIDUALS, _SMOOTH_RESIDUALS = 0.015, 2.5  # over the probe's range, and over its scatter
_STRETCHES, _LEAST_DRIFT, _DRIFT_FACTOR = 16, 3e-4, 2.0  # the last two over the probe's range, and over the replicates'
_DROPOUT_ROWS, _DROPOUT_SHARE = 5, 0.01  # of the run; a dropout exceeds both
_NAMED_TIMES = 5


def misfit(description: Description, sampled: Sampled) -> Iterator[Caution]:
    """Judged on the residuals themselves, since a correlated noise model can absorb a wrong curve."""
    runs = zip(description.runs, sampled.fitted, sampled.replicates, strict=True)
    for number, (run, fitted, replicates) in enumerate(runs, 1):
        assert run.readings is not None
        for column, (sensor, rows) in enumerate(zip(description.sensors, description.fitted_rows(run).T, strict=True)):
            if rows.sum() < _FEWEST_READINGS:
                continue
            curve, span = fitted.mean[rows, column], np.ptp(run.readings[rows, column])
            residuals = run.readings[rows, column] - curve
            against = _too_large(sensor, run, residuals, span)
            if against := against or _drifting(residuals, replicates[:, rows, column] - curve, span):
                yield Caution(
                    "misfit",
                    f'The model misses the readings of "{sensor.name}" in run {number} by '
                    f"{np.sqrt(np.mean(residuals**2)):.2g} K (rms), {against}. k may be wrong by more than its "
                    "interval. Check the size, the probe's position, `heat_transfer`, `outside` and, under pressure, "
                    f"the material and the probes' `lag`.{_left_out(description)} Give a ± to whatever is not known "
                    "exactly.",
                )


def _left_out(description: Description) -> str:
    sample = description.sample
    if sample.is_finite:
        return ""
    ends = {"cylinder": ["heat through the ends (`length`)"], "slab": ['heat through the edges (shape = "brick")']}
    parts = ends.get(sample.shape, []) + ["a holder ([wall])"] * (description.wall is None)
    return f" The description leaves out {' and '.join(parts)}." if parts else ""


def _too_large(sensor: Sensor, run: Run, residuals: np.ndarray, span: float) -> str:
    size, noise = np.sqrt(np.mean(residuals**2)), sensor.noise
    if noise.unknown:
        scatter = np.diff(residuals).std() / np.sqrt(2)
        poor = size > max(_LARGE_RESIDUALS * span, _SMOOTH_RESIDUALS * scatter)
        return f"far beyond their own scatter of {scatter:.2g} K" * bool(poor)
    # Few independent readings can exceed their sd by chance.
    count = min(len(residuals), 1 + run.duration / max(sensor.correlation.value, 1e-9))
    poor = size > (noise.value + 2 * noise.sd) * max(_EXCESS_NOISE, 1 + 3 / np.sqrt(2 * count))
    return f"where the stated noise is {noise.value:.2g} K" * bool(poor)


def _drifting(residuals: np.ndarray, replicated: np.ndarray, span: float) -> str:
    """Residuals can be as small as the noise, and yet stay on one side for far longer than noise would."""
    stretches = np.array_split(np.vstack([residuals, replicated]), min(_STRETCHES, len(residuals)), axis=1)
    drift, *expected = np.sqrt(np.mean([each.mean(axis=1) ** 2 for each in stretches], axis=0))
    by_chance = np.exp(np.log(expected).mean() + max(np.log(_DRIFT_FACTOR), 4 * np.log(expected).std()))
    poor = drift > max(by_chance * (1 + 2 / len(expected)), _LEAST_DRIFT * span)
    return f"with a slow drift of {drift:.2g} K where its noise would give {np.median(expected):.2g} K" * bool(poor)


def suspect_readings(description: Description) -> Iterator[Caution]:
    for number, run in enumerate(description.runs, 1):
        for sensor, spikes in zip(description.sensors, () if run.spikes is None else run.spikes.T, strict=False):
            yield from _spikes(f'"{sensor.name}" in run {number}', run.times[spikes])
        for key, drive in run.drives.items():
            if drive.logged:
                place = f"`{key}` column of run {number}"
                yield from _spikes(f"the {place}", drive.logged.times[drive.logged.spikes])
                yield from _dropout(place, run, drive)
        if run.time_unit_assumed:
            yield Caution(
                "assumed_unit",
                f"A time column of run {number} ({run.log}) has no unit and was read as seconds. Any other unit would "
                'make k wrong in proportion. State it in the run, like units = { time = "s" }.',
            )


def _spikes(place: str, times: np.ndarray) -> Iterator[Caution]:
    if len(times):
        listed = ", ".join(f"{time:g}" for time in times[:_NAMED_TIMES]) + " s"
        listed += f" and on to {times[-1]:g} s" * (len(times) > _NAMED_TIMES)
        yield Caution(
            "suspect_readings",
            f"The readings of {place} jump away and back at {listed}, as after interference or a loose contact. "
            f"{'That one was' if len(times) == 1 else f'Those {len(times)} were'} left out of the fit. Check the "
            "wiring, and look at the log there: if the jump was real, describe what caused it.",
        )


def _dropout(place: str, run: Run, drive: Drive) -> Iterator[Caution]:
    """A probe's missing readings are only left out, but a driving column's have to be made up."""
    assert drive.logged is not None
    rows = drive.logged.times - drive.logged.ahead
    edges = np.concatenate([[0], rows[~np.isnan(drive.logged.readings)].clip(0, run.duration), [run.duration]])
    gaps = np.diff(edges)
    long = gaps > max((_DROPOUT_ROWS + 1.5) * np.median(np.diff(rows)), _DROPOUT_SHARE * run.duration)
    # Where the whole logger paused, a column that came back unchanged was most likely steady.
    paused = np.searchsorted(run.times, edges[1:]) == np.searchsorted(run.times, edges[:-1], "right")
    steady = np.abs(np.diff(drive.at(edges))) <= 0.02 * np.ptp(drive.values) + 0.3
    # Even a short gap hides when the column turned, if it does not go on as it went before and after.
    row, changes = np.median(np.diff(rows)), np.diff(drive.at(edges))
    beside = (drive.at(edges[:-1]) - drive.at(edges[:-1] - row), drive.at(edges[1:] + row) - drive.at(edges[1:]))
    surprise = np.max([np.abs(changes - each * gaps / row) for each in beside], axis=0)
    turned = (gaps > 2.5 * row) & (np.minimum(surprise, np.abs(changes)) > 0.2 * np.ptp(drive.values) + 0.5)
    if (doubtful := gaps * (turned | (long & ~(paused & steady)))).any():
        first, last = edges[doubtful.argmax() :][:2]
        yield Caution(
            "suspect_readings",
            f"The {place} has no readings between {first:g} s and {last:g} s, and was bridged with a straight line. "
            "If it did anything else there, k is wrong. Fill the gap, or end the run before it with `ignore_after`.",
        )
