"""The NumPyro model. It is a module-level function of a pytree, so new data do not recompile it."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist

from jaxheat._conductivity.paper.curve import Curve
from jaxheat._conductivity.paper.distributions import Exponentiated, IntegratedGMRF, TruncatedGMRF
from jaxheat._conductivity.paper.field import Field, field
from jaxheat._conductivity.paper.marginal import marginal
from jaxheat._core.quantity import Family, Quantity
from jaxheat._core.units import ATMOSPHERE
from jaxheat._description.description import Description, Run
from jaxheat._experiment.priors import SIGMA2_RATE, conductivity_entries, paper_setting
from jaxheat._model import smooth
from jaxheat._model.block_noise import BlockNoise, BlockTiming, block_timing
from jaxheat._model.discretise import Resolution, RunInputs, common_sizes, discretise, step_middles
from jaxheat._model.inputs import bucket, static
from jaxheat._model.intervention import settable
from jaxheat._model.material import Material, material
from jaxheat._model.noise import Noise, Readings, Timing, timing
from jaxheat._physics.plan import Plan, Sizes
from jaxheat._physics.solver import Conditions, temperatures_of_runs
from jaxheat._physics.stencil import Stencil, linear
from jaxheat._spec.rules import NOISE_FLOOR

FIELD_SITE, FIELD_SITE_IN_K = "log_k", "k"


class Form(NamedTuple):
    """How the paper's prior is put to a kernel. Every form is the same posterior."""

    integrated: bool = False  # σ2 is integrated out, and drawn afterwards
    in_k: bool = False  # the latent site is k under Q's mask, not ln k through a bijection onto Q


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Probe:
    when: Timing | BlockTiming
    means: Stencil | None  # from the run's rows to the blocks, if it has any
    readings: np.ndarray | None
    floor: float
    fast: float
    site: str = static()
    level: str = static()
    correlation: str | None = static()

    def noise(self, values: Mapping[str, Any]) -> Any:
        common = (values[self.level], values[self.correlation] if self.correlation else None, self.floor)
        return Noise(*common, self.when) if isinstance(self.when, Timing) else BlockNoise(*common, self.when, self.fast)

    def expected(self, curve: Any) -> Any:
        """What is observed of a curve over the run's rows."""
        return curve[self.when.rows] if self.means is None else self.means(curve)


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class ObservedRun:
    inputs: RunInputs
    probes: tuple[Probe, ...]

    def solvable(
        self, material: Material, values: Mapping[str, Any], conductivity: jax.Array
    ) -> tuple[Plan, Conditions]:
        return self.inputs.plan, self.inputs.conditions(material, values, conductivity)


def predict(
    runs: Sequence[ObservedRun], material: Material, values: Mapping[str, Any], conductivity: jax.Array
) -> list[jax.Array]:
    """What each run's probes read without noise, as [reading, probe]."""
    solved = temperatures_of_runs([run.solvable(material, values, conductivity) for run in runs])
    return [run.inputs.readings(values, each) for run, each in zip(runs, solved, strict=True)]


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False)  # NumPyro hashes its models
class Model:
    """Call it to run the model. Its arrays are traced, and the rest is structure."""

    exact: dict[str, float]
    priors: dict[str, tuple[float, float, float | None]]  # loc, scale and least
    field: Field | None
    integrated_density: Curve | None
    smooth_terms: np.ndarray | None
    material: Material
    runs: tuple[ObservedRun, ...]
    families: tuple[tuple[str, Family], ...] = static()
    bounds: tuple[tuple[str, tuple[tuple[str, float], ...]], ...] = static()  # each position's `sizes_around`
    form: Form = static()

    def __call__(self) -> None:
        values: dict[str, Any] = dict(self.exact)
        for name, family in self.families:
            values[name] = numpyro.sample(name, self._prior(name, family, values))
        entries = jnp.reshape(values["k"], 1)
        if self.field is not None:
            entries = jnp.concatenate([entries, self._sample_knots(self.field)])
        elif self.smooth_terms is not None:
            entries = entries * jnp.exp(smooth.sample_log_ratios(self.smooth_terms))
        conductivity = settable("conductivity", entries)
        for run, curves in zip(self.runs, predict(self.runs, self.material, values, conductivity), strict=True):
            for column, probe in enumerate(run.probes):
                readings = Readings(probe.expected(curves[:, column]), probe.noise(values))
                numpyro.sample(probe.site, readings, obs=probe.readings)

    def in_form(self, *, integrated: bool, in_k: bool) -> "Model":
        return self if self.field is None else replace(self, form=Form(integrated, in_k))

    def _prior(self, name: str, family: Family, values: Mapping[str, Any]) -> dist.Distribution:
        loc, scale, least = self.priors[name]
        if family == "normal":
            return dist.Normal(loc, scale)
        if family == "lognormal" and least is not None:
            shift = dist.transforms.AffineTransform(least, 1.0, domain=dist.constraints.positive)
            return dist.TransformedDistribution(dist.LogNormal(loc, scale), shift)
        if family == "lognormal":
            return dist.LogNormal(loc, scale)
        radius = jnp.array([values[size] * half for size, half in dict(self.bounds)[name]]).min()
        if family == "uniform":
            return dist.Uniform(0.0, radius)
        return dist.TruncatedNormal(loc, scale, low=0.0, high=radius)

    def _sample_knots(self, built: Field) -> jax.Array:
        prior: dist.Distribution
        if self.form.integrated:
            assert self.integrated_density is not None
            prior = IntegratedGMRF(built, self.integrated_density)
        else:
            prior = TruncatedGMRF(numpyro.sample("sigma2", dist.Gamma(1.0, SIGMA2_RATE)), built)
        if self.form.in_k:
            return numpyro.sample(FIELD_SITE_IN_K, Exponentiated(prior))
        return jnp.exp(numpyro.sample(FIELD_SITE, prior))


def scalars(description: Description) -> dict[str, Quantity]:
    """Every scalar of the model by name, in the order sampled. `k` is a constant k, or k at knot 0."""
    return description.quantities() | {"k": description.conductivity.atmospheric}


def build_model(description: Description, resolutions: Sequence[Resolution]) -> Model:
    quantities = scalars(description)
    setting = paper_setting(description) if description.conductivity.prior == "paper" else None
    numbered = enumerate(zip(description.runs, resolutions, common_sizes(description, resolutions), strict=True), 1)
    model = Model(
        {name: each.value for name, each in quantities.items() if not each.inferred},
        {name: (each.loc, each.scale, each.least or None) for name, each in quantities.items() if each.inferred},
        field(setting) if setting else None,
        marginal(setting).log_density if setting else None,
        smooth_terms(description),
        material(description),
        tuple(observe(description, *each, number) for number, each in numbered),
        tuple((name, each.family) for name, each in quantities.items() if each.inferred),
        tuple((name, sizes) for name in quantities if (sizes := description.sizes_around(name))),
        Form(),
    )
    return jax.device_put(model)


def smooth_terms(description: Description) -> np.ndarray | None:
    pressures, times = conductivity_entries(description)
    if times is not None or len(pressures) == 1:
        return None
    visited = [run.pressure.at(np.linspace(run.ignore_before, run.duration, 256)) for run in description.runs]
    shares = (np.concatenate(visited) - pressures[0]) / np.ptp(pressures)
    return smooth.basis(len(pressures), description.conductivity.pieces or 1, shares)


def observe(description: Description, run: Run, resolution: Resolution, sizes: Sizes, number: int) -> ObservedRun:
    inputs, steps = discretise(description, run, resolution, sizes)
    entries, plan = conductivity_entries(description), inputs.plan
    if entries.times is not None:
        plan = plan._replace(steps=plan.steps._replace(conductivity=linear(entries.times, step_middles(inputs, steps))))
    elif len(entries.pressures) > 1:
        plan = plan._replace(conductivity_pressures=entries.pressures - ATMOSPHERE)
    return ObservedRun(replace(inputs, plan=plan), probes(description, run, number))


def without_padding(model: Model, description: Description) -> Model:
    """For users, whose sites should line up with their logs."""
    runs = enumerate(zip(model.runs, description.runs, strict=True), 1)
    return replace(model, runs=tuple(replace(each, probes=probes(description, run, n, int)) for n, (each, run) in runs))


def probes(description: Description, run: Run, number: int, size: Callable[[int], int] = bucket) -> tuple[Probe, ...]:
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
            NOISE_FLOOR * sensor.noise.unknown,
        )
        names = (
            f"run.{number}.readings.{sensor.name}",
            sensor.noise.name,
            sensor.correlation.name if correlated else None,
        )
        found.append(Probe(when, means, readings, floor, sensor.noise.least, *names))
    return tuple(found)
