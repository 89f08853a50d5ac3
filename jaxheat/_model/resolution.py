"""Choosing the modes or points and the time steps, by refining until the temperatures stop moving."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from jaxheat._experiment.description.description import Description
from jaxheat._experiment.description.prior import RATIOS, Entries
from jaxheat._experiment.description.run import Run
from jaxheat._heat.steps import even_nodes, graded_nodes, halved
from jaxheat._model.discretise import Resolution
from jaxheat._model.forcing import forcing
from jaxheat._model.refinement import refine
from jaxheat._model.trials import BIAS, CoarseTrials, CorrectedTrials, Scenario, Trials
from jaxheat._runtime.arrays import Draws

_ROUGH_LEVEL = 8.0  # of `graded_nodes`, from which every refinement starts
_FOODS = (0.1, 3.0)  # W/(m K), from fats to ice
_ANY_MATTER = (1e-3, 1e4)  # W/(m K): where `resolved_range` stops
_WIDENING = 1.5  # its factor on k, per trial
_BEYOND_TYPICAL = 1e-3  # of the span: the error that it allows


class ResolutionChoice(NamedTuple):
    resolution: Resolution
    error: float  # estimated, as a share of the span, leaving out the first readings after a jump
    start: tuple[int, float] | None = None  # the size and level from which to start, for a nearby fit or a like run


def synthetic_data_bias(description: Description) -> Callable[[np.ndarray], float] | None:
    """A `Scenario.bias` for synthetic data, which should be as fine as any fit to them."""
    if (kelvin := description.solver.affordable_error(len(description.sample.axes))) is None:
        return None
    return lambda errors: BIAS * np.abs(errors).max() / kelvin if kelvin else np.inf


def _typical_range(description: Description) -> tuple[float, float]:
    """The range of k in foods, widened to cover any k that the experiment states."""
    conductivity = description.conductivity
    known = [] if conductivity.assumed is None else list(conductivity.assumed[1])
    if not conductivity.atmospheric.unknown:
        known.append(conductivity.atmospheric.value)
    return min([_FOODS[0], *(k / 2 for k in known)]), max([_FOODS[1], *(k * 2 for k in known)])


def typical_scenarios(description: Description, run: Run) -> list[Scenario]:
    """Scenarios for use before a fit: four constant k across the typical range, and the prior's rough curves."""
    curves = [partial(np.full_like, fill_value=k) for k in np.geomspace(*_typical_range(description), 4)]
    curves += [
        _conductivity_over_time(run, description.entries, k) for k in description.prior.rough_curves(description)
    ]
    return [Scenario(description.central_values(), curve) for curve in curves]


def fitted_scenarios(description: Description, run: Run, draws: Draws) -> list[Scenario]:
    """A scenario for each of a few posterior draws, the first of which should be the best fit."""
    scenarios = []
    for row, k in enumerate(draws["conductivity"]):
        values: dict[str, Any] = description.central_values()
        values |= {name: float(draws[name][row]) for name in values if name in draws}
        if RATIOS in draws:
            values[RATIOS] = draws[RATIOS][row]
        specimen_k = k * np.prod([values[ratio.name] for ratio in run.specimen.ratios])
        over_time = _conductivity_over_time(run.with_clocks(values), description.entries, specimen_k)
        scenarios.append(Scenario(values, over_time, fitted=True))
    return scenarios


def _conductivity_over_time(run: Run, entries: Entries, conductivity: np.ndarray) -> Any:
    """k as a function of time, from its entries."""
    if entries.times is None:
        return lambda times: np.exp(np.interp(run.pressure.at(times), entries.pressures, np.log(conductivity)))
    return lambda times: np.exp(np.interp(times, entries.times, np.log(conductivity)))


def rough_resolution(description: Description, run: Run) -> Resolution:
    """A resolution whose error is unchecked, but which is good enough to find where the posterior lies."""
    solver, run_forcing = description.solver, forcing(description, run)
    nodes = (
        even_nodes(run_forcing, solver.steps) if solver.steps else graded_nodes(run_forcing, run.elapsed, _ROUGH_LEVEL)
    )
    return Resolution(solver.size or solver.rough_size(len(run.sizes)), nodes, run_forcing)


def is_corrected(description: Description) -> bool:
    """Whether a fit samples a coarse solution, corrected to match a fine one at the best fit."""
    return description.solver.costly or description.sample.is_finite or bool(description.model_error)


def choose_resolution(
    description: Description, run: Run, scenarios: Sequence[Scenario], earlier: ResolutionChoice | None = None
) -> ResolutionChoice:
    """The coarsest resolution that is accurate in every scenario. What `[numerics]` states is kept.

    A fit that `is_corrected` gets a far coarser one, which the correction makes as accurate over the posterior.
    """
    clocked = run.with_clocks(scenarios[0].values)
    solver, rough = description.solver, rough_resolution(description, clocked)
    run = clocked if run.start else run
    trials, sizes = Trials(description, run, scenarios, rough.forcing), solver.sizes(len(run.sizes))
    if not (trials.correcting and is_corrected(description) and scenarios[0].fitted):
        size, level = earlier.start if earlier and earlier.start else (0, _ROUGH_LEVEL)
        nodes = rough.nodes if level == _ROUGH_LEVEL else graded_nodes(rough.forcing, run.elapsed, level)
        return _refined(trials, [larger for larger in sizes if larger >= size], level, nodes)[0]
    reference = CorrectedTrials(description, run, scenarios[:1], rough.forcing)
    first_size = 2 * rough.size if solver.costly else rough.size
    size, level = earlier.start if earlier and earlier.start else (first_size, _ROUGH_LEVEL)
    nodes = graded_nodes(rough.forcing, run.elapsed, level)
    fine, _ = _refined(reference, [larger for larger in sizes if larger >= size], level, nodes)
    trials = CoarseTrials(description, run, scenarios, rough.forcing)
    coarse, passed = _refined(trials, [larger for larger in sizes if larger >= rough.size], _ROUGH_LEVEL, rough.nodes)
    exact = reference.solve(fine.resolution)[0] + fine.resolution.correction
    corrected = coarse.resolution._replace(correction=exact - trials.solve(coarse.resolution)[0])
    return ResolutionChoice(corrected, fine.error if passed else max(fine.error, coarse.error), fine.start)


def _refined(trials: Trials, sizes: Sequence[int], level: float, nodes: np.ndarray) -> tuple[ResolutionChoice, bool]:
    """Refine from `level`, which has these `nodes`. Returns the choice, and whether it met the tolerances."""
    trials.nodes[level] = nodes
    size, level, in_space, in_time = refine(trials, trials.description.solver, sizes, level)
    correction = -(in_space.errors + in_time.errors) if trials.correcting else None
    resolution = trials.resolution_at(size, trials.nodes[level])._replace(correction=correction)
    passed = max(in_space.excess, in_time.excess) <= 1
    return ResolutionChoice(resolution, in_space.error + in_time.error, (size, level)), passed


def resolved_range(description: Description, run: Run, resolution: Resolution) -> tuple[float, float]:
    """The typical range of k, widened for as long as a finer solve bears out `resolution` at every reading."""
    finer = resolution._replace(
        size=description.solver.finer(resolution.size)[0], nodes=halved(halved(resolution.nodes))
    )

    def error(k: float) -> float:
        scenario = Scenario(description.central_values(), partial(np.full_like, fill_value=k))
        trials = Trials(description, run, [scenario], resolution.forcing)
        solved, exact = trials.solve(resolution)[0], trials.solve(finer)[0]
        return float(np.abs(solved - exact).max() / max(np.ptp(exact), resolution.forcing.span, 1e-3))

    def widened(k: float, factor: float) -> float:
        while _ANY_MATTER[0] < k < _ANY_MATTER[1] and error(k * factor) <= _BEYOND_TYPICAL:
            k *= factor
        return k

    lowest, highest = _typical_range(description)
    return widened(lowest, 1 / _WIDENING), widened(highest, _WIDENING)


def solve_scenario(description: Description, run: Run, resolution: Resolution, scenario: Scenario) -> np.ndarray:
    """The corrected temperatures [reading, probe], without the probes' offsets."""
    solved = Trials(description, run, [scenario], resolution.forcing).solve(resolution)[0]
    return solved if resolution.correction is None else solved + resolution.correction
