"""From an experiment to its model, with a resolution that suits the data and the posterior's modes."""

import math
from collections.abc import Collection, Mapping, Sequence
from functools import cached_property
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import numpyro

from jaxheat._core.arrays import Draws
from jaxheat._core.errors import InputError
from jaxheat._core.log import log
from jaxheat._description.description import Description, Run
from jaxheat._description.prior import RATIOS, Sites
from jaxheat._doubts.logs import refuse_hopeless
from jaxheat._fit.curves import batch_size
from jaxheat._fit.emulated.search import Search, at_noise_floor
from jaxheat._fit.emulated.series import Series
from jaxheat._fit.emulated.staged import StagedTarget, suits
from jaxheat._fit.emulated.stand_in import EmulatedPosterior
from jaxheat._kernels.form import SEARCHED, Form
from jaxheat._kernels.modes import STARTS, Mode, distinct, find_modes, with_curvature_along
from jaxheat._kernels.paths import Walls
from jaxheat._kernels.problem import Problem
from jaxheat._kernels.shear import Shear, find_shear
from jaxheat._kernels.stand_in import StandIn
from jaxheat._kernels.target import Target, calls_lapack
from jaxheat._kernels.threads import map_in_threads
from jaxheat._kernels.traces import Layout
from jaxheat._model.discretise import Resolution
from jaxheat._model.forcing import forcing
from jaxheat._model.posterior import Model, ObservedProbe, build_model, in_form, prior_alone, probes
from jaxheat._model.resolution import (
    Choice,
    choose_resolution,
    fitted_scenarios,
    rough_resolution,
    solve_scenario,
)
from jaxheat._model.trials import Scenario

_CLOUD = 128
_SCENARIOS, _ALIKE = 4, 0.25
_FAR_CONDUCTIVITIES = (0.03, 10.0, 200.0)
_MUCH_NOISE, _POOR_FIT = 0.03, 2.0  # of a probe's range; residuals over the noise
_TOLERABLE_SHIFT, _MOST_PASSES = 2.0, 3  # in posterior standard deviations


class Found(NamedTuple):
    """What preparing finds out, as plain arrays. It is enough to build the same model again."""

    resolutions: list[tuple[int, np.ndarray, np.ndarray | None, float | None]]  # per run, each without its `pull`
    best: dict[str, float]  # the best fit's values, whose clock shifts placed the nodes
    modes: list[Mode]
    numerical_error: float
    shear: Shear | None


class Prepared(Problem):
    """An experiment's posterior, ready for any kernel."""

    def __init__(self, description: Description, model: Model, found: Found) -> None:
        self.description, self.model, self.found, self.modes = description, model, found, found.modes
        self._prior, self.noise_sites = description.prior, description.noise_names
        self.exchange, self.wall_count = self._prior.exchange(description), self._prior.wall_count(description)
        self.searched = self.target(SEARCHED)
        self._series = Series(description) if suits(description) and len(self.modes) == 1 else None
        self.has_stand_in = bool(self._series and not at_noise_floor(self._series, self.searched, self.modes[0]))
        if self._prior.any_shape:
            self.cheap_prior = jax.tree_util.Partial(_log_conductivities, self._prior.sites(description, SEARCHED))

    @cached_property
    def prior_draws(self) -> Draws:
        return self._prior.draws(self.description)

    def target(self, form: Form) -> Target:
        return make_target(self.model, self.description, form)

    @property
    def shear(self) -> Shear | None:
        """A problem that has stand-ins seldom needs one, so its search finds none."""
        return _shear(self.description, self.searched, self.modes[0]) if suits(self.description) else self.found.shear

    def stand_in(self, rng: np.random.Generator) -> StandIn:
        assert self._series and isinstance(self.searched, StagedTarget)
        return EmulatedPosterior(self.description, self.searched, self._series, self.modes[0], rng)

    def walls(self, layout: Layout) -> Walls:
        return self._prior.walls(self.description, layout)

    def complete(self, values: Draws, rng: np.random.Generator) -> Draws:
        return self._prior.complete(self.description, values, rng)

    def kept(self, values: Draws) -> dict[str, np.ndarray]:
        names = (*self._scalars, "conductivity", RATIOS, *self._prior.other_sites())
        return {name: values[name] for name in names if name in values}

    def monitored(self, kept: Draws) -> dict[str, np.ndarray]:
        """Any scalar or free entry of k that never varies shows a stuck sampler. Other sites may be constant."""
        found = {name: kept[name] for name in self._scalars}
        free = np.flatnonzero(np.ptp(self.prior_draws["conductivity"], axis=0) > 0)
        found |= {f"conductivity[{entry}]": kept["conductivity"][..., entry] for entry in free}
        for name in self._prior.other_sites():
            elements = np.moveaxis(kept[name].reshape(*kept[name].shape[:2], -1), 2, 0).astype(float)
            found |= {f"{name}[{i}]": each for i, each in enumerate(elements) if 0 < np.ptp(each) < np.inf}
        return found

    @property
    def _scalars(self) -> list[str]:
        return [
            *(name for name, each in self.description.quantities().items() if each.inferred),
            *self._prior.parameters(),
        ]


def _log_conductivities(sites: Sites) -> jax.Array:
    return jnp.log(jnp.concatenate([jnp.ravel(each) for each in sites({}).values()]))


def prepare(description: Description, found: Found | None = None) -> Prepared:
    """The same for every seed and kernel, so that they all sample one posterior."""
    found = found or _find(description)
    resolutions = [
        Resolution(size, nodes, forcing(description, run.with_clocks(found.best)), correction, k)
        for run, (size, nodes, correction, k) in zip(description.runs, found.resolutions, strict=True)
    ]
    # With the search's room, its program may serve again. That saves more than the idle modes cost in a few solves.
    room = rough_resolution(description, description.runs[0]).size if suits(description) else 0
    return Prepared(description, build_model(description, resolutions, room), found)


def _find(description: Description) -> Found:
    log.info("Finding the best fit")
    rng = np.random.default_rng(0)
    rough = [rough_resolution(description, run) for run in description.runs]
    searched = _searched(description, rough)
    cloud = _cloud(description, searched, rng)
    modes = _modes(description, searched, cloud, None)
    if modes and (far := _far_starts(description, searched, modes[0], cloud)).size:
        modes = distinct([*modes, *_modes(description, searched, cloud, far)])
    if not modes:
        raise InputError(
            f"{description.source}: the model gives no finite temperatures for these values. "
            "Check the size and the unit of each quantity."
        )

    choices: list[Choice] = []
    for _ in range(_MOST_PASSES):
        choices, corrected, shift, best = _choose_resolutions(description, rough, choices, searched, modes, rng)
        if shift < _TOLERABLE_SHIFT:
            break
        # The rough model was poor enough to have moved the modes. Corrected, it needs no new compilation.
        rough = corrected
        searched = _searched(description, rough)
        modes = _modes(description, searched, cloud, np.array([mode.point for mode in modes]), near=True) or modes
    resolutions = [(each.size, each.nodes, each.correction, each.conductivity) for each, *_ in choices]
    modes = [mode._replace(influence=np.zeros(0)) for mode in modes]
    shear = None if suits(description) else _shear(description, searched, modes[0])
    if shear and len(held := _coordinates(searched, description.noise_names)):  # adapting will be slow, so start well
        modes[0] = with_curvature_along(searched, modes[0], held)
    return Found(resolutions, dict(best), modes, max(choice.error for choice in choices), shear)


def _coordinates(target: Target, names: Collection[str]) -> np.ndarray:
    return np.flatnonzero([each in names for each in target.layout.labels()])


def _shear(description: Description, searched: Target, mode: Mode) -> Shear | None:
    offsets = {each.name for sensor in description.sensors for each in (sensor.offset, sensor.gain) if each}
    return find_shear(searched, mode, *(_coordinates(searched, each) for each in (offsets, description.noise_names)))


def _modes(
    description: Description, searched: Target, cloud: np.ndarray, starts: np.ndarray | None, near: bool = False
) -> list[Mode]:
    if not isinstance(searched, StagedTarget):
        return find_modes(searched, cloud, starts)
    search = Search(searched, Series(description), cloud)
    count = 1 if description.conductivity.between_runs else STARTS  # a solve of replicates is many
    return search.modes(search.starts(count) if starts is None else starts, near)


def _far_starts(description: Description, searched: Target, best: Mode, cloud: np.ndarray) -> np.ndarray:
    """Starts at the k of foams, rocks and metals, if the best fit near a food's leaves much of the readings to noise.

    Where heat would never reach a probe, or would at once, nothing shows the search which way to go.
    """
    labels, values = searched.layout.labels(), searched.constrain(best.point[None])
    spans = {
        sensor.noise.name: max(
            np.ptp(run.readings[rows, column])
            for run in description.runs
            if run.readings is not None and (rows := description.fitted_rows(run)[:, column]).any()
        )
        for column, sensor in enumerate(description.sensors)
        if sensor.noise.name in values
    }
    noisy = any(values[name][0] > _MUCH_NOISE * span for name, span in spans.items())
    poor = noisy or np.mean(searched.residuals(best.point[None])[1] ** 2) > _POOR_FIT**2
    if not (poor and "k" in labels and description.conductivity.atmospheric.unknown):
        return cloud[:0]
    starts = np.tile(np.median(cloud, axis=0), (len(_FAR_CONDUCTIVITIES), 1))
    starts[:, labels.index("k")] = np.log(_FAR_CONDUCTIVITIES)
    return starts


def _searched(description: Description, resolutions: Sequence[Resolution]) -> Target:
    return make_target(build_model(description, resolutions), description, SEARCHED)


def _choose_resolutions(
    description: Description,
    rough: list[Resolution],
    earlier: list[Choice],
    searched: Target,
    modes: list[Mode],
    rng: np.random.Generator,
) -> tuple[list[Choice], list[Resolution], float, Mapping[str, float]]:
    """Each run's choice; the rough ones corrected to match it at the best fit; how far that moves it; its values."""
    draws = searched.constrain(np.vstack([[mode.point for mode in modes], modes[0].draw(rng, _SCENARIOS)]))
    run_probes = [probes(description, run, number) for number, run in enumerate(description.runs, 1)]
    widths = [sum(len(probe.when.rows) for probe in each) for each in run_probes]
    # Any observed sites of a user's own prior come before the readings.
    influences = np.split(modes[0].influence[:, -sum(widths) :], np.cumsum(widths)[:-1], axis=1)
    runs, solver = description.runs, description.solver
    scenarios = [_scenarios(description, *each, draws) for each in zip(runs, run_probes, influences, strict=True)]

    def choose(number: int, start: Choice | None) -> tuple[Choice, Resolution, float]:
        run, first, best = runs[number], rough[number], scenarios[number][0]
        choice = choose_resolution(description, run, scenarios[number], earlier[number] if earlier else start)
        before, after = (solve_scenario(description, run, each, best) for each in (first, choice.resolution))
        correction = after - before + (0 if first.correction is None else first.correction)
        # A costly solver's choice is itself rough, and is the least that keeps the posterior's shape.
        corrected = choice.resolution if solver.costly else first._replace(correction=correction)
        return choice, corrected, best.bias(after - before) if best.bias else 0.0

    # Runs as long as the first start from its choice. They are padded to its sizes anyway.
    leader = choose(0, None)
    starts = [leader[0] if math.isclose(run.duration, runs[0].duration, rel_tol=_ALIKE) else None for run in runs]
    others = map_in_threads(lambda number: choose(number, starts[number]), range(1, len(runs)))
    choices, corrected, shifts = zip(leader, *others, strict=True)
    return (
        list(choices),
        list(corrected),
        sum(shifts),
        {n: scenarios[-1][0].values[n] for n in description.quantities()},
    )


def make_target(model: Model, description: Description, form: Form) -> Target:
    model = in_form(model, description, form)
    if suits(description):
        return StagedTarget(model, description)
    threaded = not (description.prior.any_shape and calls_lapack(jax.tree_util.Partial(_alone, model.conductivity)))
    return Target(model, batch_size(model), threaded, prior_alone(model))


def _alone(sites: Sites) -> None:
    numpyro.deterministic("conductivity", _log_conductivities(sites))


def _cloud(description: Description, target: Target, rng: np.random.Generator) -> np.ndarray:
    """Points about as spread out as the prior, in unconstrained coordinates."""
    sites = {}
    for name, each in description.scalars().items():
        if (prior := each.prior) is not None:
            bounds = description.bounds(name)
            sites[name] = prior.unconstrained(prior.quantile(rng.standard_normal(_CLOUD), bounds), bounds)
    return target.layout.flatten({**sites, **description.prior.starts(description, _CLOUD, rng)})


def _scenarios(
    description: Description,
    run: Run,
    run_probes: Sequence[ObservedProbe],
    influence: np.ndarray,
    draws: dict[str, np.ndarray],
) -> list[Scenario]:
    """One for each of `draws`, the first of which is the best fit."""
    scenarios = fitted_scenarios(description, run, draws)

    def bias(errors: np.ndarray) -> float:
        pairs = zip(run_probes, errors.T, strict=True)
        white = np.concatenate(
            [probe.noise(scenarios[0].values).whiten(column[probe.when.rows], np) for probe, column in pairs]
        )
        # Errors move the mode, and what is left of them inflates the noise level.
        return float(max(np.linalg.norm(influence @ white), white @ white / np.sqrt(2 * len(white))))

    return [each._replace(bias=bias) for each in scenarios]


def check_fittable(description: Description) -> None:
    """Everything that stands between a valid experiment and a posterior, before anything compiles."""
    for number, run in enumerate(description.runs, 1):
        if run.readings is None:
            raise InputError(
                f"{description.source}: run.{number}.log: this run has no readings. Add its `log`, or pass --data."
            )
    if description.prior.is_fixed(description) and not any(each.inferred for each in description.quantities().values()):
        raise InputError(
            f"{description.source}: conductivity.atmospheric: every quantity is exact, so there is nothing to "
            "infer. Remove this key, or give it a ±."
        )
    refuse_hopeless(description)
