"""What posterior draws say of the readings: fitted curves, replicates and the pointwise likelihood."""

from collections.abc import Iterator, Mapping
from functools import partial

import jax
import numpy as np

from jaxheat._kernels.target import in_batches
from jaxheat._model.noise import Noise
from jaxheat._model.posterior import Model, ObservedRun, Probe
from jaxheat._results.sampled import Fitted
from jaxheat._workflows.prepare import Prepared, batch_size

_CURVES, _CURVE_BATCH, _CURVE_VALUES = 256, 32, 20_000_000
_REPLICATES, _REPLICATE_VALUES = 100, 600_000

Values = Mapping[str, np.ndarray]


def fitted_runs(prepared: Prepared, values: Values, rng: np.random.Generator) -> Iterator[tuple[Fitted, np.ndarray]]:
    """Each run's curves, and its readings replicated as [draw, time, sensor], from `values` [chain, draw, ...]."""
    description, model = prepared.description, prepared.model
    readings = sum(len(run.times) for run in description.runs) * len(description.sensors)
    some = _spread_over(values, int(np.clip(_CURVE_VALUES // readings, _CURVE_BATCH, _CURVES)))
    count = len(some["conductivity"])
    replicated = np.linspace(
        0, count - 1, np.clip(_REPLICATE_VALUES // readings, 2, min(_REPLICATES, count)), dtype=int
    )
    for described, run in zip(description.runs, model.runs, strict=True):
        curves = _curves(model, run, some)[:, : len(described.times)]
        replicates = np.full((len(replicated), *curves.shape[1:]), np.nan)
        for column, probe in enumerate(jax.device_get(run.probes)):
            rows = probe.when.rows[probe.when.real > 0]
            for replicate, draw in zip(replicates, replicated, strict=True):
                noise = _noise(model, probe, some, draw).colour(rng.standard_normal(len(rows)))
                replicate[rows, column] = curves[draw, rows, column] + noise
        yield Fitted(curves.mean(axis=0), *np.quantile(curves, [0.025, 0.975], axis=0)), replicates


def pointwise_log_likelihood(prepared: Prepared, values: Values) -> np.ndarray:
    """[draw, reading], by run, then sensor, then time: the log density of each reading given all the others."""
    model, found = prepared.model, []
    for run in model.runs:
        curves = _curves(model, run, values)
        for column, probe in enumerate(jax.device_get(run.probes)):
            residuals = probe.readings - curves[:, probe.when.rows, column]
            found.append([_noise(model, probe, values, i).given_the_rest(each) for i, each in enumerate(residuals)])
    return np.hstack(found)


def _spread_over(values: Values, count: int) -> dict[str, np.ndarray]:
    shape = values["conductivity"].shape[:2]
    picked = np.unravel_index(np.linspace(0, shape[0] * shape[1] - 1, count, dtype=int), shape)
    return {name: each[picked] for name, each in values.items()}


def _noise(model: Model, probe: Probe, values: Values, draw: int) -> Noise:
    names = [name for name in (probe.level, probe.correlation) if name]
    return probe.noise({name: values[name][draw] if name in values else float(model.exact[name]) for name in names})


def _curves(model: Model, run: ObservedRun, values: Values) -> np.ndarray:
    needed = {name: values[name] for name in ("conductivity", *model.priors) if name != "k"}
    return in_batches(partial(_predict, run, model.exact), needed, min(_CURVE_BATCH, batch_size(model)))


@jax.jit
def _predict(run: ObservedRun, exact: dict[str, float], draws: dict[str, jax.Array]) -> jax.Array:
    return jax.vmap(lambda each: run.predict(exact | each, each["conductivity"]))(draws)
