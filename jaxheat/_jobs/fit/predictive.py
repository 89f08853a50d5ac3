"""What posterior draws say of the readings: fitted curves, replicates and the pointwise likelihood."""

from collections.abc import Iterator

import jax
import numpy as np

from jaxheat._experiment.description.description import Description, Run
from jaxheat._inference.posterior import Posterior
from jaxheat._model.averaging import to_every_row
from jaxheat._model.likelihood import MODEL_ERROR, ObservedProbe
from jaxheat._model.noise import Noise, timing_of_rows
from jaxheat._results.sampled import FittedRun
from jaxheat._runtime.arrays import Draws, TracedValues
from jaxheat._runtime.cache.decorators import compiled
from jaxheat._runtime.padding import bucket

_CURVES, _CURVE_VALUES = (16, 256), 20_000_000
_REPLICATES, _REPLICATE_VALUES = 100, 600_000


def fitted_runs(
    logged: Description, posterior: Posterior, values: Draws, rng: np.random.Generator
) -> Iterator[tuple[FittedRun, np.ndarray]]:
    """Each run's curves, and its readings replicated as [draw, time, sensor], from `values` [chain, draw, ...].

    They are at every row of `logged`, also where the fit saw only means.
    """
    description, model = posterior.description, posterior.model
    solved, readings = (sum(len(run.times) for run in each.runs) * len(each.sensors) for each in (description, logged))
    some = _spread_over(values, int(np.clip(_CURVE_VALUES // solved, *_CURVES)))
    count = len(some["conductivity"])
    replicated = np.linspace(
        0, count - 1, np.clip(_REPLICATE_VALUES // readings, 2, min(_REPLICATES, count)), dtype=int
    )
    noises = {name: each[replicated] for name, each in _noise_values(posterior, some).items()}
    for run, seen, observed, padded in zip(
        logged.runs, description.runs, model.runs, posterior.curves(some), strict=True
    ):
        curves = padded[:, : len(seen.times)]
        wanted = [curves.mean(axis=0), *np.quantile(curves, [0.025, 0.975], axis=0), *curves[replicated]]
        found = as_logged(wanted, seen, run, len(logged.sensors))
        for column, probe in zip(run.positions, observed.probes, strict=True):
            rows = logged.fitted_rows(run)[:, column]
            found[3:, ~rows, column] = np.nan
            found[3:, rows, column] += _fresh_noise(
                probe, noises, run.times[rows], run.duration, bool(seen.blocks), rng
            )
        yield FittedRun(*found[:3]), found[3:]


def as_logged(curves: list[np.ndarray], seen: Run, run: Run, sensors: int) -> np.ndarray:
    """From the rows that the fit saw and the run's own probes, to [curve, every row, every sensor]."""
    if seen.blocks:
        indices, weights = to_every_row(seen, run.times)
        curves = [np.einsum("it,itp->tp", weights, each[indices]) for each in curves]
    found = np.full((len(curves), len(run.times), sensors), np.nan)
    found[..., list(run.positions)] = curves
    return found


def _fresh_noise(
    probe: ObservedProbe, noises: Draws, times: np.ndarray, duration: float, averaged: bool, rng: np.random.Generator
) -> np.ndarray:
    """[draw, time], with the model's slow error."""
    when, size = timing_of_rows(times, duration), bucket(len(times))
    shared, own = _noise_of(probe, noises)
    shared = shared._replace(when=when.padded(size, len(when.counts)), white=0.0 if averaged else probe.white)
    normals = rng.standard_normal((len(noises[MODEL_ERROR]), size))
    return np.asarray(_coloured((shared, own), normals))[:, : len(times)]


def likelihood_and_replicates(posterior: Posterior, values: Draws, rng: np.random.Generator) -> np.ndarray:
    """[2, draw, reading]: the log density of each reading given all the others, and the readings drawn afresh."""
    found, noises = [], _noise_values(posterior, values)
    for run, curves in zip(posterior.model.runs, posterior.curves(values), strict=True):
        for column, probe in enumerate(jax.device_get(run.probes)):
            expected, noise = curves[:, probe.means.indices[0], column], _noise_of(probe, noises)
            fresh = expected + _coloured(noise, rng.standard_normal(expected.shape))
            found.append(np.array([_given_the_rest(noise, probe.readings - expected), fresh])[..., probe.when.real > 0])
    return np.concatenate(found, axis=-1)


def _noise_values(posterior: Posterior, values: Draws) -> dict[str, np.ndarray]:
    """Each is [draw]."""
    central = posterior.description.central_values() | {MODEL_ERROR: posterior.model_error}
    names = {*posterior.description.noise_names, MODEL_ERROR} & set(central)
    return {name: values.get(name, np.full(len(values["conductivity"]), central[name])) for name in names}


def _noise_of(probe: ObservedProbe, noises: Draws) -> tuple[Noise, TracedValues]:
    """What all draws share, and the fields that differ between them."""
    each = probe.noise({**noises, MODEL_ERROR: noises[MODEL_ERROR][0]}, np)
    own = {key: value for key in ("level", "correlation") if (value := getattr(each, key)) is not None}
    return each._replace(level=0.0, correlation=None), own


@compiled
def _coloured(noise: tuple[Noise, TracedValues], normals: jax.Array) -> jax.Array:
    return jax.vmap(lambda own, each: noise[0]._replace(**own).colour(each))(noise[1], normals)


@compiled
def _given_the_rest(noise: tuple[Noise, TracedValues], residuals: jax.Array) -> jax.Array:
    return jax.vmap(lambda own, each: noise[0]._replace(**own).given_the_rest(each))(noise[1], residuals)


def _spread_over(values: Draws, count: int) -> dict[str, np.ndarray]:
    shape = values["conductivity"].shape[:2]
    picked = np.unravel_index(np.linspace(0, shape[0] * shape[1] - 1, count, dtype=int), shape)
    return {name: each[picked] for name, each in values.items()}
