"""Temperatures for a given k."""

from collections.abc import Callable, Collection
from dataclasses import replace
from numbers import Integral

import jax
import jax.numpy as jnp
import numpy as np

from jaxheat._cache.decorators import compiled
from jaxheat._core.errors import InputError, check_seed
from jaxheat._core.log import log
from jaxheat._core.precision import require_float64
from jaxheat._description.description import Description, Run
from jaxheat._experiment.experiment import Experiment, describe
from jaxheat._experiment.priors import conductivity_entries
from jaxheat._model.discretise import needed_sizes
from jaxheat._model.material import material
from jaxheat._model.noise import Noise, Readings, timing
from jaxheat._model.posterior import observe, predict
from jaxheat._model.resolution import (
    ACCURACY,
    Scenario,
    as_fine_as_affordable,
    choose_resolution,
    resolved_range,
    solve_scenario,
    typical_scenarios,
)
from jaxheat._results.warnings import coarse_resolution

_predict = compiled(predict)


def forward(experiment: Experiment, *, run: int = 1) -> Callable[[jax.typing.ArrayLike], jax.Array]:
    """The map from k, at the entries of `conductivity`, to T[time, sensor] in kelvin from t = 0.

    It takes `jit`, `vmap` and `grad`, and needs float64. Every other quantity has its central value.
    Automatic resolution suits k from 0.1 to 3 W/(m K), and within a factor of 2 of a stated k. Beyond that, the
    temperatures are NaN once their error would pass 0.1 % of their span, and for any k that is not positive.
    """
    require_float64("jaxheat.forward")
    description = describe(experiment)
    chosen, entries = _run(description, run), len(conductivity_entries(description).pressures)
    _require_values(description, chosen, ())
    choice = choose_resolution(description, chosen, typical_scenarios(description))
    observed = observe(
        description, chosen, choice.resolution, needed_sizes(description, chosen, choice.resolution), run
    )
    inputs = ((observed,), material(description), description.central_values())
    lowest, highest = resolved_range(description, chosen, choice.resolution)

    def temperatures(conductivity: jax.typing.ArrayLike) -> jax.Array:
        require_float64("jaxheat.forward")
        k = jnp.atleast_1d(jnp.asarray(conductivity, dtype=float))
        if k.shape != (entries,):
            raise ValueError(
                f"This experiment has k at {entries} entries, but got shape {k.shape}. For many, use vmap."
            )
        # As a factor, the NaN reaches the gradient too.
        resolved = jnp.where(((k >= lowest) & (k <= highest)).all(), 1.0, jnp.nan)
        return resolved * _predict(*inputs, k)[0][: len(chosen.times)]

    return temperatures


@jax.enable_x64(True)
def simulate(experiment: Experiment, *, run: int = 1, noise: bool = False, seed: int = 0) -> dict[str, np.ndarray]:
    """A synthetic log for the `assumed` k, as columns `time [s]` and `<sensor> [K]`.

    Every quantity has its central value. With `noise`, a sensor that states no `correlation` gets none.
    """
    description = describe(experiment)
    chosen, conductivity = _run(description, run), description.conductivity
    check_seed(seed)
    table = conductivity.assumed
    if table is None:
        raise InputError(
            f'{description.source}: conductivity.assumed: a simulation needs a k. Add it, like assumed = "0.5 W/(m K)".'
        )
    return simulate_log(
        description, chosen, lambda t: np.interp(chosen.pressure.at(t), *table), seed if noise else None
    )


def simulate_log(
    description: Description, run: Run, conductivity: Callable[[np.ndarray], np.ndarray], seed: int | None
) -> dict[str, np.ndarray]:
    """The log for k as a function of time, with noise if there is a seed."""
    sensors = [description.sensors[column] for column in run.positions]
    stated = [s.noise.name for s in sensors] + [s.correlation.name for s in sensors if not s.correlation.defaulted]
    _require_values(description, run, () if seed is None else stated)
    scenario = Scenario(description.central_values(), conductivity, as_fine_as_affordable(description))
    choice = choose_resolution(description, run, [scenario])
    if choice.error > ACCURACY:
        log.warning(coarse_resolution(choice.error).message)
    columns = {"time [s]": run.times.copy()}
    curves = solve_scenario(description, run, choice.resolution, scenario).T
    when = timing(run.times, np.full(len(run.times), True), len(run.times))
    for number, (sensor, curve) in enumerate(zip(sensors, curves, strict=True)):
        curve = np.asarray(curve) + sensor.offset.value
        if seed is not None:
            correlation = None if sensor.correlation.unknown else sensor.correlation.value or None
            curve = np.array(_noisy(curve, Noise(sensor.noise.value, correlation, 0.0, when), seed, number))
        columns[f"{sensor.name} [K]"] = curve
    return columns


@compiled
def _noisy(curve: jax.Array, noise: Noise, seed: int, sensor: int) -> jax.Array:
    return Readings(curve, noise).sample(jax.random.fold_in(jax.random.key(seed), sensor))


def _run(description: Description, number: int) -> Run:
    if not isinstance(number, Integral) or not 1 <= number <= len(description.runs):
        raise InputError(f"{description.source}: there is no run {number!r}. Choose from 1 to {len(description.runs)}.")
    return description.runs[number - 1]


def _require_values(description: Description, run: Run, noise_names: Collection[str]) -> None:
    """Refuse `"unknown"` wherever a value is needed. A log's first readings may stand for the start."""
    idle = {each.name for sensor in description.sensors for each in (sensor.noise, sensor.correlation)}
    idle -= set(noise_names)
    idle |= {each.name for each in (run.initial_temperature, *run.initial_profile) if run.initial_temperature.defaulted}
    if (slope := description.conductivity.slope) and slope.gamma.defaulted:  # `assumed` then holds at any temperature
        idle |= {each.name for each in (slope.gamma, slope.change, slope.curvature) if each}
    elif slope:
        idle |= {each.name for each in (slope.change, slope.curvature) if each}
    if factor := description.sample.heating_factor:  # left out, a water-like food heats as water does
        idle |= {each.name for each in factor.terms if each.defaulted}
    faults = [
        f"{description.source}: {name}: this is {'not stated' if each.defaulted else 'unknown'}, and a simulation "
        f'needs a value. Write it like "{each.kind.example}".'
        for name, each in replace(description, runs=(run,)).quantities().items()
        if each.unknown and name not in idle
    ]
    if faults:
        raise InputError("\n".join(faults))
