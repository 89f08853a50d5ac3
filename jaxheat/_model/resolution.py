"""Choosing the modes or points and the time steps, by refining until the temperatures stop moving."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from jaxheat._experiment.description.description import Description, Run
from jaxheat._experiment.description.prior import RATIOS, Entries
from jaxheat._heat.steps import even_nodes, graded_nodes, halved
from jaxheat._model.discretise import Resolution
from jaxheat._model.forcing import forcing
from jaxheat._model.refinement import refine
from jaxheat._model.trials import BIAS, CoarseTrials, CorrectedTrials, Scenario, Trials
from jaxheat._runtime.arrays import Draws

_ROUGH_LEVEL = 8.0
_FOODS = (0.1, 3.0)  # W/(m K), from fats to ice
_ANY_MATTER, _WIDENING, _BEYOND_TYPICAL = (1e-3, 1e4), 1.5, 1e-3  # W/(m K); per trial; of the span


class Choice(NamedTuple):
    resolution: Resolution
    error: float  # estimated, as a share of the span, leaving out the first readings after a jump
    start: tuple[int, float] | None = None  # the size and level from which to start, for a nearby fit or a like run


def as_fine_as_affordable(description: Description) -> Callable[[np.ndarray], float] | None:
    """A `Scenario.bias` for synthetic data, which should be as fine as any fit to them."""
    if (kelvin := description.solver.affordable_error(len(description.sample.axes))) is None:
        return None
    return lambda errors: BIAS * np.abs(errors).max() / kelvin if kelvin else np.inf


def typical_range(description: Description) -> tuple[float, float]:
    """For when k is not known yet: the range of foods, and any k that the experiment states."""
    conductivity = description.conductivity
    stated = [] if conductivity.assumed is None else list(conductivity.assumed[1])
    stated += [] if conductivity.atmospheric.unknown else [conductivity.atmospheric.value]
    return min([_FOODS[0], *(k / 2 for k in stated)]), max([_FOODS[1], *(k * 2 for k in stated)])


def typical_scenarios(description: Description, run: Run) -> list[Scenario]:
    curves = [partial(np.full_like, fill_value=k) for k in np.geomspace(*typical_range(description), 4)]
    curves += [over_time(run, description.entries, k) for k in description.prior.rough_curves(description)]
    return [Scenario(description.central_values(), curve) for curve in curves]


def fitted_scenarios(description: Description, run: Run, draws: Draws) -> list[Scenario]:
    """One for each of a few posterior draws, the first of which should be the best fit."""
    found = []
    for row, k in enumerate(draws["conductivity"]):
        values: dict[str, Any] = description.central_values()
        values |= {name: float(draws[name][row]) for name in values if name in draws}
        values |= {RATIOS: draws[RATIOS][row]} if RATIOS in draws else {}
        own = k * np.prod([values[each.name] for each in run.specimen.ratios])
        found.append(Scenario(values, over_time(run.with_clocks(values), description.entries, own), fitted=True))
    return found


def over_time(run: Run, entries: Entries, conductivity: np.ndarray) -> Any:
    """k as a function of time, from its entries."""
    if entries.times is None:
        return lambda times: np.exp(np.interp(run.pressure.at(times), entries.pressures, np.log(conductivity)))
    return lambda times: np.exp(np.interp(times, entries.times, np.log(conductivity)))


def rough_resolution(description: Description, run: Run) -> Resolution:
    """Unchecked, and good enough to find where the posterior lies."""
    solver, pull = description.solver, forcing(description, run)
    nodes = even_nodes(pull, solver.steps) if solver.steps else graded_nodes(pull, run.elapsed, _ROUGH_LEVEL)
    return Resolution(solver.size or solver.rough_size(len(run.sizes)), nodes, pull)


def is_corrected(description: Description) -> bool:
    """Whether a fit samples a coarse solution, corrected to match a fine one at the best fit."""
    return description.solver.costly or description.sample.is_finite or bool(description.model_error)


def choose_resolution(
    description: Description, run: Run, scenarios: Sequence[Scenario], earlier: Choice | None = None
) -> Choice:
    """The coarsest resolution that is accurate in every scenario. What `[numerics]` states is kept.

    A fit that `is_corrected` gets a far coarser one, which the correction makes as accurate over the posterior.
    """
    clocked = run.with_clocks(scenarios[0].values)
    solver, rough = description.solver, rough_resolution(description, clocked)
    run = clocked if run.start else run
    trials, sizes = Trials(description, run, scenarios, rough.pull), solver.sizes(len(run.sizes))
    if not (trials.correcting and is_corrected(description) and scenarios[0].fitted):
        size, level = earlier.start if earlier and earlier.start else (0, _ROUGH_LEVEL)
        nodes = rough.nodes if level == _ROUGH_LEVEL else graded_nodes(rough.pull, run.elapsed, level)
        return _refined(trials, [each for each in sizes if each >= size], level, nodes)[0]
    reference = CorrectedTrials(description, run, scenarios[:1], rough.pull)
    size, level = earlier.start if earlier and earlier.start else (rough.size * (1 + solver.costly), _ROUGH_LEVEL)
    fine, _ = _refined(
        reference, [each for each in sizes if each >= size], level, graded_nodes(rough.pull, run.elapsed, level)
    )
    trials, sizes = (
        CoarseTrials(description, run, scenarios, rough.pull),
        [each for each in sizes if each >= rough.size],
    )
    coarse, passed = _refined(trials, sizes, _ROUGH_LEVEL, rough.nodes)
    exact = reference.solve(fine.resolution)[0] + fine.resolution.correction
    corrected = coarse.resolution._replace(correction=exact - trials.solve(coarse.resolution)[0])
    return Choice(corrected, fine.error if passed else max(fine.error, coarse.error), fine.start)


def _refined(trials: Trials, sizes: Sequence[int], level: float, nodes: np.ndarray) -> tuple[Choice, bool]:
    """From `level`, which has these `nodes`; and whether it passed."""
    trials.nodes[level] = nodes
    size, level, in_space, in_time = refine(trials, trials.description.solver, sizes, level)
    correction = -(in_space.errors + in_time.errors) if trials.correcting else None
    resolution = trials.at(size, trials.nodes[level])._replace(correction=correction)
    return Choice(resolution, in_space.error + in_time.error, (size, level)), max(in_space.excess, in_time.excess) <= 1


def resolved_range(description: Description, run: Run, resolution: Resolution) -> tuple[float, float]:
    """The typical range of k, widened for as long as a finer solve bears out `resolution` at every reading."""
    finer = resolution._replace(
        size=description.solver.finer(resolution.size)[0], nodes=halved(halved(resolution.nodes))
    )

    def error(k: float) -> float:
        scenario = Scenario(description.central_values(), partial(np.full_like, fill_value=k))
        trials = Trials(description, run, [scenario], resolution.pull)
        found, exact = trials.solve(resolution)[0], trials.solve(finer)[0]
        return float(np.abs(found - exact).max() / max(np.ptp(exact), resolution.pull.span, 1e-3))

    def widened(k: float, factor: float) -> float:
        while _ANY_MATTER[0] < k < _ANY_MATTER[1] and error(k * factor) <= _BEYOND_TYPICAL:
            k *= factor
        return k

    lowest, highest = typical_range(description)
    return widened(lowest, 1 / _WIDENING), widened(highest, _WIDENING)


def solve_scenario(description: Description, run: Run, resolution: Resolution, scenario: Scenario) -> np.ndarray:
    """[reading, probe], without the probes' offsets."""
    solved = Trials(description, run, [scenario], resolution.pull).solve(resolution)[0]
    return solved if resolution.correction is None else solved + resolution.correction
