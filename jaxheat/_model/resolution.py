"""Choosing the modes or points and the time steps, by refining until the temperatures stop moving."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxheat._cache.decorators import compiled
from jaxheat._core.arrays import Draws
from jaxheat._description.description import Description, Run
from jaxheat._description.prior import RATIOS, Entries
from jaxheat._description.solver import ACCURACY
from jaxheat._model.discretise import Resolution, RunInputs, discretise, forcing, needed_sizes, step_middles
from jaxheat._model.material import material
from jaxheat._model.refinement import Verdict, refine
from jaxheat._physics.plan import Sizes
from jaxheat._physics.solver import Conditions, temperatures
from jaxheat._physics.steps import Forcing, damped, even_nodes, graded_nodes, halved

_SHARE = 0.3  # of the `ACCURACY` for space, and the same for time; the rest covers the estimates' own error
_EARLY_READINGS, _EARLY_ALLOWANCE = 5, 30.0  # just after a jump, the boundary layer is too thin to afford
_BIAS = 0.03  # in posterior standard deviations, for space and again for time
_UNCANCELLED = 0.1  # of an error, after its estimate is taken off
_FINEST = 1e-6  # of the span: noise-free data must not ask for endless refinement
_ROUGH_LEVEL = 8.0
_FOODS = (0.1, 3.0)  # W/(m K), from fats to ice
_ANY_MATTER, _WIDENING, _BEYOND_TYPICAL = (1e-3, 1e4), 1.5, 1e-3  # W/(m K); per trial; of the span
_MOST_STEPS = 200_000

_conditions, _temperatures = compiled(RunInputs.conditions), compiled(temperatures)


class Scenario(NamedTuple):
    """Values that the resolution must suit. `bias` is how far errors [reading, sensor] move a fit, in its sd."""

    values: Mapping[str, float]
    conductivity: Callable[[np.ndarray], np.ndarray]  # of time
    bias: Callable[[np.ndarray], float] | None = None
    fitted: bool = False  # it is of the posterior, and the first such is the best fit


class Choice(NamedTuple):
    resolution: Resolution
    error: float  # estimated, as a share of the span, leaving out the first readings after a jump


def as_fine_as_affordable(description: Description) -> Callable[[np.ndarray], float] | None:
    """A `Scenario.bias` for synthetic data, which should be as fine as any fit to them."""
    if (kelvin := description.solver.affordable_error(len(description.sample.axes))) is None:
        return None
    return lambda errors: _BIAS * np.abs(errors).max() / kelvin if kelvin else np.inf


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
        found.append(Scenario(values, over_time(run.with_clocks(values), description.entries, k), fitted=True))
    return found


def over_time(run: Run, entries: Entries, conductivity: np.ndarray) -> Any:
    """k as a function of time, from its entries."""
    if entries.times is None:
        return lambda times: np.exp(np.interp(run.pressure.at(times), entries.pressures, np.log(conductivity)))
    return lambda times: np.exp(np.interp(times, entries.times, np.log(conductivity)))


def rough_resolution(description: Description, run: Run) -> Resolution:
    """Unchecked, and good enough to find where the posterior lies."""
    solver, pull = description.solver, forcing(description, run)
    nodes = even_nodes(pull, solver.steps) if solver.steps else graded_nodes(pull, run.times, _ROUGH_LEVEL)
    return Resolution(solver.size or solver.rough_size(len(run.sizes)), nodes, pull)


def choose_resolution(description: Description, run: Run, scenarios: Sequence[Scenario]) -> Choice:
    """The coarsest resolution that is accurate in every scenario. What `[numerics]` states is kept."""
    rough = rough_resolution(description, run.with_clocks(scenarios[0].values))
    trials, solver = _Trials(description, run, scenarios, rough.pull), description.solver
    trials.nodes[_ROUGH_LEVEL] = rough.nodes
    size, level, in_space, in_time = refine(trials, solver, solver.sizes(len(run.sizes)), _ROUGH_LEVEL)
    correction = -(in_space.errors + in_time.errors) if trials.correcting else None
    return Choice(Resolution(size, trials.nodes[level], rough.pull, correction), in_space.error + in_time.error)


def resolved_range(description: Description, run: Run, resolution: Resolution) -> tuple[float, float]:
    """The typical range of k, widened for as long as a finer solve bears out `resolution` at every reading."""
    finer = resolution._replace(
        size=description.solver.finer(resolution.size)[0], nodes=halved(halved(resolution.nodes))
    )

    def error(k: float) -> float:
        scenario = Scenario(description.central_values(), partial(np.full_like, fill_value=k))
        trials = _Trials(description, run, [scenario], resolution.pull)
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
    solved = _Trials(description, run, [scenario], resolution.pull).solve(resolution)[0]
    return solved if resolution.correction is None else solved + resolution.correction


class _Trials:
    def __init__(self, description: Description, run: Run, scenarios: Sequence[Scenario], pull: Forcing) -> None:
        self.description, self.run, self.scenarios, self.pull = description, run, scenarios, pull
        self._conditions: list[Conditions] = []
        self.correcting = scenarios[0].fitted and not (description.solver.size or description.solver.steps)
        self.nodes: dict[float, np.ndarray] = {}  # by level
        self._solved: dict[tuple[int, bytes], np.ndarray] = {}

    def solve(self, resolution: Resolution) -> np.ndarray:
        """[scenario, reading, sensor]."""
        key = (resolution.size, resolution.nodes.tobytes())
        if key not in self._solved:
            self._solved[key] = self._solve(resolution)
        return self._solved[key]

    def _solve(self, resolution: Resolution) -> np.ndarray:
        """Generous padding lets most trials, of most runs, share one compiled solver."""
        description, needed = self.description, needed_sizes(self.description, self.run, resolution)
        modes, steps = description.solver.padded_trial(len(self.run.sizes), resolution.size, needed.steps)
        readings = 1 << (needed.readings - 1).bit_length()
        moments = readings if needed.moments == needed.readings else readings + 2 * steps
        inputs, placed = discretise(description, self.run, resolution, Sizes(modes, steps, readings, moments, 4))
        middles, plan = step_middles(inputs, placed), jax.device_put(inputs.plan)
        if not self._conditions:
            unplanned = replace(inputs, plan=None, correction=None)  # type: ignore[arg-type]
            self._conditions = [
                _conditions(unplanned, material(description), dict(s.values), None) for s in self.scenarios
            ]
        solved = [
            _temperatures(plan, conditions._replace(conductivity=scenario.conductivity(middles)))
            for conditions, scenario in zip(self._conditions, self.scenarios, strict=True)
        ]
        return np.array(solved)[:, : len(self.run.times)]

    def next_level(self, level: float, excess: float) -> float | None:
        level *= float(np.clip(1.05 * np.sqrt(excess), 1.15, 4.0))
        self.nodes[level] = graded_nodes(self.pull, self.run.times, level)
        return level if len(self.nodes[level]) <= max(_MOST_STEPS, 4 * len(self.pull.breaks)) else None

    def judge(self, size: int, level: float, finer_size: int, halve: bool, factor: float) -> Verdict:
        """Its `errors` are those of the first scenario, as [reading, sensor]."""
        coarse = Resolution(size, self.nodes[level], self.pull)
        fine = Resolution(finer_size, halved(coarse.nodes) if halve else coarse.nodes, self.pull)
        times = self.run.times
        first = np.searchsorted(times, damped(coarse.nodes, self.pull).jumps, "right")
        early = np.isin(np.arange(len(times)), first[:, None] + np.arange(_EARLY_READINGS))[:, None]
        used = (times >= self.run.ignore_before)[:, None]
        excess = largest = 0.0
        errors = factor * (self.solve(coarse) - self.solve(fine)) * used
        for scenario, error, exact in zip(self.scenarios, errors, self.solve(fine), strict=True):
            span = max(np.ptp(exact, axis=0).max(), 0.1 * self.pull.span, 1e-3)
            relative = np.abs(error) / span
            largest = max(largest, np.where(early, 0.0, relative).max())
            excess = max(excess, np.where(early, relative / _EARLY_ALLOWANCE, relative).max() / (_SHARE * ACCURACY))
            if scenario.bias:
                left = error - (1 - _UNCANCELLED) * errors[0] * self.correcting
                excess = max(excess, min(scenario.bias(left) / _BIAS, np.sqrt(np.mean(left**2)) / span / _FINEST))
        return Verdict(float(excess), float(largest), errors[0])
