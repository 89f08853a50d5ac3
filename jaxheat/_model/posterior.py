"""The NumPyro model. It is a module-level function of a pytree, so new data do not recompile it."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import numpyro

from jaxheat._cache.decorators import Fixed
from jaxheat._core.arrays import TracedValues, Values
from jaxheat._core.padding import bucket
from jaxheat._core.scalar_priors import ScalarPrior
from jaxheat._core.units import ATMOSPHERE
from jaxheat._description.description import Description, Limits, Run, bounds_within
from jaxheat._description.prior import Sites
from jaxheat._kernels.form import Form
from jaxheat._model.block_noise import BlockNoise, BlockTiming, block_timing
from jaxheat._model.discretise import Resolution, RunInputs, common_sizes, discretise, step_middles
from jaxheat._model.inputs import static
from jaxheat._model.intervention import settable
from jaxheat._model.material import Material, material
from jaxheat._model.noise import Noise, Readings, Timing, timing
from jaxheat._physics.conditions import Conditions
from jaxheat._physics.plan import Plan, Sizes
from jaxheat._physics.solver import temperatures_of_runs
from jaxheat._physics.stencil import Stencil, linear

_NOISE_FLOOR = 1e-4  # K; below it an unknown noise level would only measure the solver's own error

AnyNoise = Noise | BlockNoise


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class ObservedProbe:
    when: Timing | BlockTiming
    means: Stencil | None  # from the run's rows to the blocks, if it has any
    readings: np.ndarray | None
    floor: float
    fast: float
    site: str = static()
    level: str = static()
    correlation: str | None = static()

    def noise(self, values: Values) -> AnyNoise:
        common = (values[self.level], values[self.correlation] if self.correlation else None, self.floor)
        return Noise(*common, self.when) if isinstance(self.when, Timing) else BlockNoise(*common, self.when, self.fast)

    def expected(self, curve: jax.Array) -> jax.Array:
        """What is observed of a curve over the run's rows."""
        return curve[self.when.rows] if self.means is None else self.means(curve)


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class ObservedRun:
    inputs: RunInputs
    probes: tuple[ObservedProbe, ...]

    def solvable(self, material: Material, values: TracedValues, conductivity: jax.Array) -> tuple[Plan, Conditions]:
        return self.inputs.plan, self.inputs.conditions(
            material, values, self.inputs.own_conductivity(values, conductivity)
        )


def predict(
    runs: Sequence[ObservedRun], material: Material, values: TracedValues, conductivity: jax.Array
) -> list[jax.Array]:
    """What each run's probes read without noise, as [reading, probe]."""
    solved = temperatures_of_runs([run.solvable(material, values, conductivity) for run in runs])
    return [run.inputs.readings(values, each) for run, each in zip(runs, solved, strict=True)]


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False)  # NumPyro hashes its models
class Model(Fixed):
    """Call it to run the model. Its arrays are traced, and the rest is structure."""

    exact: dict[str, float]
    priors: dict[str, ScalarPrior]
    conductivity: Sites
    material: Material
    runs: tuple[ObservedRun, ...]
    # The priors' names in the order sampled, each with its limits if it is a position.
    order: tuple[tuple[str, Limits], ...] = static()
    spreads: tuple[tuple[str, str], ...] = static()  # those whose scale is another quantity, with that one's name
    curves: Sequence[jax.Array] | None = None  # per run, if they have been solved already

    def __call__(self) -> None:
        values: dict[str, Any] = dict(self.exact)
        spreads = dict(self.spreads)
        for name, limits in self.order:
            prior: Any = self.priors[name]
            prior = prior._replace(scale=values[spreads[name]]) if name in spreads else prior
            values[name] = numpyro.sample(name, prior.distribution(bounds_within(limits, values, jnp)))
        values |= self.conductivity(values)
        conductivity = settable("conductivity", jnp.asarray(values["conductivity"]))
        solved = self.curves or predict(self.runs, self.material, values, conductivity)
        for run, curves in zip(self.runs, solved, strict=True):
            for column, probe in enumerate(run.probes):
                readings = Readings(probe.expected(curves[:, column]), probe.noise(values))
                numpyro.sample(probe.site, readings, obs=probe.readings)


def build_model(description: Description, resolutions: Sequence[Resolution], room: int = 0) -> Model:
    """The solver has `room` for at least so many modes or points."""
    quantities = description.scalars()
    priors = {name: each.prior for name, each in quantities.items() if each.prior is not None}
    numbered = enumerate(
        zip(description.runs, resolutions, common_sizes(description, resolutions, room), strict=True), 1
    )
    model = Model(
        {name: each.value for name, each in quantities.items() if not each.inferred},
        priors,
        description.prior.sites(description, Form()),
        material(description),
        tuple(observe(description, *each, number) for number, each in numbered),
        tuple((name, description.limits(name)) for name in priors),
        tuple((name, each.spread) for name, each in quantities.items() if each.spread),
    )
    return jax.device_put(model)


def prior_alone(model: Model) -> Model:
    """The same at every resolution."""
    return replace(model, runs=(), material=None)  # type: ignore[arg-type]


def in_form(model: Model, description: Description, form: Form) -> Model:
    return replace(model, conductivity=jax.device_put(description.prior.sites(description, form)))


def observe(description: Description, run: Run, resolution: Resolution, sizes: Sizes, number: int) -> ObservedRun:
    inputs, steps = discretise(description, run, resolution, sizes)
    entries, plan = description.entries, inputs.plan
    if entries.times is not None:
        plan = plan._replace(steps=plan.steps._replace(conductivity=linear(entries.times, step_middles(inputs, steps))))
    elif len(entries.pressures) > 1:
        plan = plan._replace(conductivity_pressures=entries.pressures - ATMOSPHERE)
    return ObservedRun(replace(inputs, plan=plan), probes(description, run, number))


def without_padding(model: Model, description: Description) -> Model:
    """For users, whose sites should line up with their logs."""
    runs = enumerate(zip(model.runs, description.runs, strict=True), 1)
    return replace(model, runs=tuple(replace(each, probes=probes(description, run, n, int)) for n, (each, run) in runs))


def probes(
    description: Description, run: Run, number: int, size: Callable[[int], int] = bucket
) -> tuple[ObservedProbe, ...]:
    found, fitted = [], description.fitted_rows(run)
    for column in run.positions:
        sensor, present = description.sensors[column], fitted[:, column]
        when: Timing | BlockTiming
        if run.blocks is None:
            when, means = timing(run.times, present, size(int(present.sum()))), None
            readings = None if run.readings is None else run.readings[when.rows, column]
        else:
            blocks = run.blocks[column]
            when = block_timing(blocks, count := size(len(blocks.means)))
            means = Stencil(blocks.rows.astype(np.int32), blocks.weights).padded(count)
            readings = np.pad(blocks.means, (0, count - len(blocks.means)), mode="edge")
        correlated, floor = (
            sensor.correlation.inferred or sensor.correlation.value > 0,
            _NOISE_FLOOR * sensor.noise.unknown,
        )
        names = (
            f"run.{number}.readings.{sensor.name}",
            sensor.noise.name,
            sensor.correlation.name if correlated else None,
        )
        found.append(ObservedProbe(when, means, readings, floor, sensor.noise.least, *names))
    return tuple(found)
