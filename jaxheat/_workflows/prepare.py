"""From an experiment to its model, with a resolution that suits the data and the posterior's modes."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from jaxheat._errors import InputError
from jaxheat._experiment.description import Description
from jaxheat._experiment.experiment import Experiment, describe
from jaxheat._experiment.priors import conductivity_entries
from jaxheat._kernels.modes import Mode, find_modes
from jaxheat._kernels.target import Target
from jaxheat._model.noise import whiten
from jaxheat._model.posterior import Model, Probe, build_model, probes, scalars
from jaxheat._model.precision import require_float64
from jaxheat._model.resolution import (
    Scenario,
    choose_resolution,
    over_time,
    solve_scenario,
    typical_scenarios,
)
from jaxheat._workflows.checks import check_fittable, log

_CLOUD = 128
_SCENARIOS = 4
_LARGEST_BATCH, _BATCH_VALUES = 256, 2_000_000


class Prepared(NamedTuple):
    description: Description
    model: Model
    searched: Target  # the form of the model in whose coordinates the modes lie
    modes: list[Mode]
    numerical_error: float


def numpyro_model(experiment: Experiment) -> Model:
    """The experiment's NumPyro model: a callable of no arguments, for any kernel and for `Predictive`.

    It has a `conductivity` site, a site for each inferred quantity, and `run.<n>.readings.<sensor>`.
    Under the paper's prior the latent sites of k are `sigma2` and `log_k`. It needs float64.
    """
    require_float64("jaxheat.numpyro_model")
    description = describe(experiment)
    conductivity_entries(description)
    if any(run.readings is None for run in description.runs):
        return _typical_model(description)[0]
    check_fittable(description)
    return prepare(description).model


def prepare(description: Description) -> Prepared:
    """The same for every seed and kernel, so that they all sample one posterior."""
    log.info("Finding the best fit")
    rng = np.random.default_rng(0)
    model, first_resolutions = _typical_model(description)
    searched = make_target(model.in_form(integrated=True, in_k=False))
    cloud = _cloud(description, searched, rng)
    modes = find_modes(searched, cloud)
    if not modes:
        raise InputError(
            f"{description.source}: the model gives no finite temperatures for these values. "
            "Check the size and the unit of each quantity."
        )

    points = np.vstack([[mode.point for mode in modes], modes[0].draw(rng, _SCENARIOS)])
    draws, choices, shift = searched.constrain(points), [], 0.0
    for number, (run, first) in enumerate(zip(description.runs, first_resolutions, strict=True), 1):
        scenarios = [_scenario(description, probes(description, run, number), draws, i) for i in range(len(points))]
        choices.append(choose_resolution(description, run, scenarios))
        before, after = (solve_scenario(description, run, r, scenarios[0]) for r in (first, choices[-1].resolution))
        shift += float(np.sum(scenarios[0].whiten(after - before) ** 2))
    model = build_model(description, [choice.resolution for choice in choices])
    if shift > 4:  # the first resolution was poor enough to have moved the modes
        searched = make_target(model.in_form(integrated=True, in_k=False))
        modes = find_modes(searched, cloud, points[: len(modes)]) or modes
    return Prepared(description, model, searched, modes, max(choice.error for choice in choices))


def make_target(model: Model) -> Target:
    return Target(model, batch_size(model))


def batch_size(model: Model) -> int:
    """The largest batch whose working arrays stay small."""
    plans = [(run.inputs.plan, len(run.probes)) for run in model.runs]
    values = sum((len(plan.lengths) + plan.readings.indices.shape[1]) * sensors for plan, sensors in plans)
    return min(_LARGEST_BATCH, 1 << (max(_BATCH_VALUES // values, 4).bit_length() - 1))


def _typical_model(description: Description) -> tuple[Model, list]:
    scenarios = typical_scenarios(description)
    resolutions = [choose_resolution(description, run, scenarios).resolution for run in description.runs]
    return build_model(description, resolutions), resolutions


def _cloud(description: Description, target: Target, rng: np.random.Generator) -> np.ndarray:
    """Points about as spread out as the prior, in unconstrained coordinates."""
    quantities, sites = scalars(description), {}
    for name, shape in target.layout.shapes:
        each = quantities.get(name)
        if each is None or each.family == "uniform":  # a share of an interval, as a logit
            sites[name] = rng.logistic(size=(_CLOUD, *shape))
        elif each.family == "truncated-normal":
            shares = np.abs(rng.normal(each.loc, each.scale, _CLOUD)) / description.sample.radius
            shares = np.abs(1 - np.abs(1 - shares % 2)).clip(1e-9, 1 - 1e-9)
            sites[name] = np.log(shares / (1 - shares))
        else:
            sites[name] = rng.normal(each.loc, each.scale, _CLOUD)
    return target.layout.flatten(sites)


def _scenario(
    description: Description, run_probes: Sequence[Probe], draws: dict[str, np.ndarray], row: int
) -> Scenario:
    values = {name: float(draws[name][row]) if name in draws else v for name, v in description.central_values().items()}

    def whitened(errors: np.ndarray) -> np.ndarray:
        return np.concatenate(
            [
                whiten(
                    column[probe.when.rows],
                    probe.when,
                    values[probe.noise],
                    values.get(probe.correlation or ""),
                    np,
                )
                for column, probe in zip(errors.T, run_probes, strict=True)
            ]
        )

    return Scenario(values, over_time(conductivity_entries(description).times, draws["conductivity"][row]), whitened)
