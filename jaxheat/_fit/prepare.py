"""From an experiment to its model, with a resolution that suits the data and the posterior's modes."""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from jaxheat._conductivity.paper.region import region
from jaxheat._conductivity.paper.support import smooth_logits
from jaxheat._core.errors import InputError
from jaxheat._core.log import log
from jaxheat._core.precision import require_float64
from jaxheat._description.description import Description, Run
from jaxheat._experiment.experiment import Experiment, describe
from jaxheat._experiment.priors import conductivity_entries, paper_setting
from jaxheat._kernels.devices import accelerator_memory, batch_for, current_device
from jaxheat._kernels.modes import Mode, find_modes
from jaxheat._kernels.target import Target
from jaxheat._model import smooth
from jaxheat._model.discretise import Resolution, forcing
from jaxheat._model.posterior import FIELD_SITE, Model, Probe, build_model, probes, scalars, without_padding
from jaxheat._model.resolution import (
    Choice,
    Scenario,
    choose_resolution,
    over_time,
    rough_resolution,
    solve_scenario,
    typical_scenarios,
)

_CLOUD = 128
_SCENARIOS = 4
_TOLERABLE_SHIFT, _MOST_PASSES = 2.0, 3  # in posterior standard deviations


class Found(NamedTuple):
    """What preparing finds out, as plain arrays. It is enough to build the same model again."""

    resolutions: list[tuple[int, np.ndarray, np.ndarray | None]]  # per run: the size, the nodes and the correction
    best: dict[str, float]  # the best fit's values, whose clock shifts placed the nodes
    modes: list[Mode]
    numerical_error: float


class Prepared(NamedTuple):
    description: Description
    model: Model
    searched: Target  # the form of the model in whose coordinates the modes lie
    found: Found

    @property
    def modes(self) -> list[Mode]:
        return self.found.modes


def numpyro_model(experiment: Experiment) -> Model:
    """The experiment's NumPyro model: a callable of no arguments, for any kernel and for `Predictive`.

    It has a `conductivity` site, a site for each inferred quantity, and `run.<n>.readings.<sensor>`.
    Under the paper's prior the latent sites of k are `sigma2` and `log_k`. It needs float64.
    """
    require_float64("jaxheat.numpyro_model")
    description = describe(experiment)
    if any(run.readings is None for run in description.runs):
        scenarios = typical_scenarios(description)
        resolutions = [choose_resolution(description, run, scenarios).resolution for run in description.runs]
        return without_padding(build_model(description, resolutions), description)
    check_fittable(description)
    return without_padding(prepare(description).model, description)


def prepare(description: Description, found: Found | None = None) -> Prepared:
    """The same for every seed and kernel, so that they all sample one posterior."""
    found = found or _find(description)
    resolutions = [
        Resolution(size, nodes, forcing(description, run.with_clocks(found.best)), correction)
        for run, (size, nodes, correction) in zip(description.runs, found.resolutions, strict=True)
    ]
    model = build_model(description, resolutions)
    return Prepared(description, model, make_target(model.in_form(integrated=True, in_k=False)), found)


def _find(description: Description) -> Found:
    log.info("Finding the best fit")
    rng = np.random.default_rng(0)
    rough = [rough_resolution(description, run) for run in description.runs]
    model = build_model(description, rough)
    searched = make_target(model.in_form(integrated=True, in_k=False))
    cloud = _cloud(description, searched, rng)
    modes = find_modes(searched, cloud)
    if not modes:
        raise InputError(
            f"{description.source}: the model gives no finite temperatures for these values. "
            "Check the size and the unit of each quantity."
        )

    for _ in range(_MOST_PASSES):
        choices, corrected, shift, best = _choose_resolutions(description, rough, searched, modes, rng)
        if shift < _TOLERABLE_SHIFT:
            break
        # The rough model was poor enough to have moved the modes. Corrected, it needs no new compilation.
        rough = corrected
        searched = make_target(build_model(description, rough).in_form(integrated=True, in_k=False))
        modes = find_modes(searched, cloud, np.array([mode.point for mode in modes])) or modes
    resolutions = [(each.size, each.nodes, each.correction) for each, _ in choices]
    modes = [mode._replace(influence=np.zeros(0)) for mode in modes]
    return Found(resolutions, dict(best), modes, max(choice.error for choice in choices))


def _choose_resolutions(
    description: Description, rough: list[Resolution], searched: Target, modes: list[Mode], rng: np.random.Generator
) -> tuple[list[Choice], list[Resolution], float, Mapping[str, float]]:
    """Each run's choice; the rough ones corrected to match it at the best fit; how far that moves it; its values."""
    draws = searched.constrain(np.vstack([[mode.point for mode in modes], modes[0].draw(rng, _SCENARIOS)]))
    run_probes = [probes(description, run, number) for number, run in enumerate(description.runs, 1)]
    widths = [sum(len(probe.when.rows) for probe in each) for each in run_probes]
    influences = np.split(modes[0].influence, np.cumsum(widths)[:-1], axis=1)
    choices, corrected, shift = [], [], 0.0
    for run, first, each, influence in zip(description.runs, rough, run_probes, influences, strict=True):
        scenarios = _scenarios(description, run, each, draws, influence)
        choices.append(choose_resolution(description, run, scenarios))
        before, after = (solve_scenario(description, run, r, scenarios[0]) for r in (first, choices[-1].resolution))
        corrected.append(
            first._replace(correction=after - before + (0 if first.correction is None else first.correction))
        )
        shift += scenarios[0].bias(after - before) if scenarios[0].bias else 0
    return choices, corrected, shift, scenarios[0].values


def make_target(model: Model) -> Target:
    return Target(model, batch_size(model))


def batch_size(model: Model) -> int:
    """The largest batch whose working arrays suit the device."""
    plans = [(run.inputs.plan, len(run.probes)) for run in model.runs]
    values = sum((len(plan.steps.lengths) + plan.readings.indices.shape[1]) * sensors for plan, sensors in plans)
    state = max(math.prod(plan.body.shape) for plan, _ in plans)
    return batch_for(values, state, accelerator_memory(current_device()))


def _cloud(description: Description, target: Target, rng: np.random.Generator) -> np.ndarray:
    """Points about as spread out as the prior, in unconstrained coordinates."""
    quantities, sites = scalars(description), {}
    for name, shape in target.layout.shapes:
        each = quantities.get(name)
        if name in smooth.SITES:
            sites[name] = rng.standard_normal((_CLOUD, *shape))
        elif name == FIELD_SITE:  # from a rough curve of many pieces, a climb ends where noise explains the readings
            sites[name] = smooth_logits(region(paper_setting(description))) + rng.logistic(size=(_CLOUD, *shape))
        elif each is None or each.family == "uniform":  # a share of an interval, as a logit
            sites[name] = rng.logistic(size=(_CLOUD, *shape))
        elif each.family == "truncated-normal":
            radius = min(quantities[size].value * half for size, half in description.sizes_around(name))
            shares = np.abs(rng.normal(each.loc, each.scale, _CLOUD)) / radius
            shares = np.abs(1 - np.abs(1 - shares % 2)).clip(1e-9, 1 - 1e-9)
            sites[name] = np.log(shares / (1 - shares))
        else:
            sites[name] = rng.normal(each.loc, each.scale, _CLOUD)
    return target.layout.flatten(sites)


def _scenarios(
    description: Description, run: Run, run_probes: Sequence[Probe], draws: dict[str, np.ndarray], influence: np.ndarray
) -> list[Scenario]:
    """One for each of `draws`, the first of which is the best fit."""
    central, entries = description.central_values(), conductivity_entries(description)
    rows = [
        {name: float(draws[name][row]) if name in draws else value for name, value in central.items()}
        for row in range(len(draws["conductivity"]))
    ]

    def bias(errors: np.ndarray) -> float:
        pairs = zip(run_probes, errors.T, strict=True)
        white = np.concatenate([probe.noise(rows[0]).whiten(column[probe.when.rows], np) for probe, column in pairs])
        # Errors move the mode, and what is left of them inflates the noise level.
        return float(max(np.linalg.norm(influence @ white), white @ white / np.sqrt(2 * len(white))))

    return [
        Scenario(values, over_time(run.with_clocks(values), entries, k), bias, True)
        for values, k in zip(rows, draws["conductivity"], strict=True)
    ]


def check_fittable(description: Description) -> None:
    """Everything that stands between a valid experiment and a posterior, before anything compiles."""
    entries = conductivity_entries(description)
    for number, run in enumerate(description.runs, 1):
        if run.readings is None:
            raise InputError(
                f"{description.source}: run.{number}.log: this run has no readings. Add its `log`, or pass --data."
            )
    if len(entries.pressures) == 1 and not any(each.inferred for each in scalars(description).values()):
        raise InputError(
            f"{description.source}: conductivity.atmospheric: every quantity is exact, so there is nothing to "
            "infer. Remove this key, or give it a ±."
        )
