"""What posterior draws say of the readings: fitted curves, replicates and the pointwise likelihood."""

from collections.abc import Callable, Iterator

import jax
import numpy as np

from jaxheat._core.arrays import Draws
from jaxheat._description.description import Description, Run
from jaxheat._fit.curves import CURVE_BATCH, solved_curves
from jaxheat._fit.prepare import Prepared
from jaxheat._model.averaging import to_every_row
from jaxheat._model.noise import Noise, timing
from jaxheat._model.posterior import AnyNoise, Model, ObservedProbe
from jaxheat._results.sampled import FittedRun

_CURVES, _CURVE_VALUES = 256, 20_000_000
_REPLICATES, _REPLICATE_VALUES = 100, 600_000


def fitted_runs(
    logged: Description, prepared: Prepared, values: Draws, rng: np.random.Generator
) -> Iterator[tuple[FittedRun, np.ndarray]]:
    """Each run's curves, and its readings replicated as [draw, time, sensor], from `values` [chain, draw, ...].

    They are at every row of `logged`, also where the fit saw only means.
    """
    description, model = prepared.description, prepared.model
    solved, readings = (sum(len(run.times) for run in each.runs) * len(each.sensors) for each in (description, logged))
    some = _spread_over(values, int(np.clip(_CURVE_VALUES // solved, CURVE_BATCH, _CURVES)))
    count = len(some["conductivity"])
    replicated = np.linspace(
        0, count - 1, np.clip(_REPLICATE_VALUES // readings, 2, min(_REPLICATES, count)), dtype=int
    )
    for run, seen, observed, padded in zip(
        logged.runs, description.runs, model.runs, solved_curves(model, some), strict=True
    ):
        curves = padded[:, : len(seen.times)]
        wanted = [curves.mean(axis=0), *np.quantile(curves, [0.025, 0.975], axis=0), *curves[replicated]]
        found = as_logged(wanted, seen, run, len(logged.sensors))
        for column, probe in zip(run.positions, jax.device_get(observed.probes), strict=True):
            noises = [_noise(model, probe, some, draw) for draw in replicated]
            _add_noise(found[3:, :, column], noises, probe.fast, run.times, logged.fitted_rows(run)[:, column], rng)
        yield FittedRun(*found[:3]), found[3:]


def as_logged(curves: list[np.ndarray], seen: Run, run: Run, sensors: int) -> np.ndarray:
    """From the rows that the fit saw and the run's own probes, to [curve, every row, every sensor]."""
    if seen.blocks:
        indices, weights = to_every_row(seen, run.times)
        curves = [np.einsum("it,itp->tp", weights, each[indices]) for each in curves]
    found = np.full((len(curves), len(run.times), sensors), np.nan)
    found[..., list(run.positions)] = curves
    return found


def _add_noise(
    curves: np.ndarray,
    noises: list[AnyNoise],
    fast: float,
    times: np.ndarray,
    rows: np.ndarray,
    rng: np.random.Generator,
) -> None:
    """In place, to one probe's curves. Rows that were not fitted become missing."""
    curves[:, ~rows], when = np.nan, timing(times, rows, int(rows.sum()))
    for curve, (level, correlation, floor, *_) in zip(curves, noises, strict=True):
        slow = Noise(np.sqrt(max(level**2 - fast**2, 0)), correlation, floor, when)
        normals = rng.standard_normal((2, len(when.rows)))
        curve[rows] += slow.colour(normals[0]) + fast * normals[1]


def likelihood_and_replicates(model: Model, values: Draws, rng: np.random.Generator) -> np.ndarray:
    """[2, draw, reading]: the log density of each reading given all the others, and the readings drawn afresh."""

    def both(noise: Noise, readings: np.ndarray, curve: np.ndarray) -> np.ndarray:
        densities = noise.given_the_rest(readings - curve)
        unpadded = curve[: len(densities)]
        return np.array([densities, unpadded + noise.colour(rng.standard_normal(len(unpadded)))])

    return _of_curves(model, values, both).swapaxes(0, 1)


def white_residuals(model: Model, values: Draws) -> np.ndarray:
    """[draw, reading], as independent standard normals."""
    return _of_curves(model, values, lambda noise, readings, curve: noise.whiten(readings - curve, np))


def _of_curves(model: Model, values: Draws, function: Callable[..., np.ndarray]) -> np.ndarray:
    """[draw, ..., reading], by run, then sensor, then time."""
    found = []
    for run, curves in zip(model.runs, solved_curves(model, values), strict=True):
        for column, probe in enumerate(jax.device_get(run.probes)):
            expected = enumerate(np.asarray(probe.expected(curves[..., column].T)).T)
            found.append([function(_noise(model, probe, values, i), probe.readings, each) for i, each in expected])
    return np.concatenate(found, axis=-1)


def _spread_over(values: Draws, count: int) -> dict[str, np.ndarray]:
    shape = values["conductivity"].shape[:2]
    picked = np.unravel_index(np.linspace(0, shape[0] * shape[1] - 1, count, dtype=int), shape)
    return {name: each[picked] for name, each in values.items()}


def _noise(model: Model, probe: ObservedProbe, values: Draws, draw: int) -> AnyNoise:
    names = [name for name in (probe.level, probe.correlation) if name]
    return probe.noise({name: values[name][draw] if name in values else float(model.exact[name]) for name in names})
