"""The NumPyro model. It is a module-level function of a pytree, so new data do not recompile it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from types import MappingProxyType
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist

from jaxheat._experiment.description.description import Description, Limits, Run, bounds_within
from jaxheat._experiment.description.prior import Sites
from jaxheat._heat.conditions import Conditions
from jaxheat._heat.plan import Plan, Sizes
from jaxheat._heat.solver import temperatures_of_runs
from jaxheat._heat.stencil import linear
from jaxheat._model.discretise import Resolution, RunInputs, common_sizes, discretise, step_middles
from jaxheat._model.inputs import static
from jaxheat._model.intervention import settable
from jaxheat._model.likelihood import MODEL_ERROR, ObservedProbe, observed_probes
from jaxheat._model.material import Material, material
from jaxheat._model.tables import FineTable, fine_tables
from jaxheat._runtime.arrays import TracedValues, Values
from jaxheat._runtime.cache.decorators import Fixed
from jaxheat._runtime.model_form import Form
from jaxheat._runtime.scalar_priors import ScalarPrior
from jaxheat._runtime.units import ATMOSPHERE

SCORES = "scores"  # the one site of all the scalars, in the standardised form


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

    exact: dict[str, Any]  # numbers
    priors: dict[str, ScalarPrior]
    conductivity: Sites
    material: Material
    runs: tuple[ObservedRun, ...]
    # The priors' names in the order sampled, each with its limits if it is a position.
    order: tuple[tuple[str, Limits], ...] = static()
    spreads: tuple[tuple[str, str], ...] = static()  # those whose scale is another quantity, with that one's name
    standardised: bool = field(default=False, metadata={"static": True})

    def __call__(self) -> None:
        values: dict[str, Any] = dict(self.exact)
        if self.standardised:
            self._from_scores(values)
        else:
            for name, limits in self.order:
                values[name] = numpyro.sample(
                    name, self._prior(name, values).distribution(bounds_within(limits, values, jnp))
                )
        values |= self.conductivity(values)
        conductivity = settable("conductivity", jnp.asarray(values["conductivity"]))
        for run, curves in zip(self.runs, predict(self.runs, self.material, values, conductivity), strict=True):
            for column, probe in enumerate(run.probes):
                numpyro.sample(probe.site, probe.distribution(values, curves[:, column]), obs=probe.readings)

    def _from_scores(self, values: dict[str, Any]) -> None:
        """Each scalar as the quantile of a standard normal score. Positions come last, since sizes bound them."""
        scores = numpyro.sample(SCORES, dist.Normal().expand((len(self.order),)).to_event(1))
        positions: dict[type, list[int]] = {}
        for number, (name, limits) in enumerate(self.order):
            if any(limits):
                positions.setdefault(type(self.priors[name]), []).append(number)
            else:
                values[name] = numpyro.deterministic(name, self._prior(name, values).quantile(scores[number], xp=jnp))
        for numbers in positions.values():  # together, since their quantile is slow to compile
            named = [self.order[number] for number in numbers]
            own = ((self.priors[name], bounds_within(limits, values, jnp)) for name, limits in named)
            prior, bounds = jax.tree.map(lambda *each: jnp.stack(each), *own)
            for (name, _), value in zip(named, prior.quantile(scores[np.array(numbers)], bounds, jnp), strict=True):
                values[name] = numpyro.deterministic(name, value)

    def _prior(self, name: str, values: Values) -> Any:
        prior: Any = self.priors[name]
        return prior._replace(scale=values[spread]) if (spread := dict(self.spreads).get(name)) else prior


def build_model(description: Description, resolutions: Sequence[Resolution], room: Sequence[Sizes] = ()) -> Model:
    """It is padded to the sizes of `room`, if it fits there."""
    quantities = description.scalars()
    priors = {name: each.prior for name, each in quantities.items() if each.prior is not None}
    numbered = enumerate(
        zip(description.runs, resolutions, common_sizes(description, resolutions, room), strict=True), 1
    )
    model = Model(
        {name: each.value for name, each in quantities.items() if not each.inferred}
        | {MODEL_ERROR: description.model_error},
        priors,
        description.prior.sites(description, Form()),
        material(description),
        tuple(observe(description, *each, number, fine_tables(each[0], number)) for number, each in numbered),
        tuple((name, description.limits(name)) for name in priors),
        tuple((name, each.spread) for name, each in quantities.items() if each.spread),
    )
    return jax.device_put(model)


def prior_alone(model: Model) -> Model:
    """The same at every resolution."""
    return replace(model, runs=(), material=None)  # type: ignore[arg-type]


def without_prior(model: Model) -> Model:
    """The same in every form."""
    return Model(model.exact, {}, None, model.material, model.runs, (), ())  # type: ignore[arg-type]


def in_form(model: Model, description: Description, form: Form) -> Model:
    sites = jax.device_put(description.prior.sites(description, form))
    return replace(model, conductivity=sites, standardised=form.standardised and bool(model.order))


def observe(
    description: Description,
    run: Run,
    resolution: Resolution,
    sizes: Sizes,
    number: int,
    tables: Mapping[str, FineTable] = MappingProxyType({}),
) -> ObservedRun:
    inputs, steps = discretise(description, run, resolution, sizes, tables)
    entries, plan = description.entries, inputs.plan
    if entries.times is not None:
        plan = plan._replace(steps=plan.steps._replace(conductivity=linear(entries.times, step_middles(inputs, steps))))
    elif len(entries.pressures) > 1:
        plan = plan._replace(conductivity_pressures=entries.pressures - ATMOSPHERE)
    return ObservedRun(replace(inputs, plan=plan), observed_probes(description, run, number))


def without_padding(model: Model, description: Description) -> Model:
    """For users, whose sites should line up with their logs."""
    runs = enumerate(zip(model.runs, description.runs, strict=True), 1)
    return replace(
        model, runs=tuple(replace(each, probes=observed_probes(description, run, n, int)) for n, (each, run) in runs)
    )
