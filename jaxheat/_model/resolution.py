"""Choosing the modes or points and the time steps, by refining until the temperatures stop moving."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxheat._cache.decorators import compiled
from jaxheat._description.description import Description, Run
from jaxheat._experiment.priors import Entries
from jaxheat._model.discretise import Resolution, RunInputs, discretise, forcing, needed_sizes, step_middles
from jaxheat._model.material import material
from jaxheat._physics.plan import Sizes
from jaxheat._physics.solver import Conditions, temperatures
from jaxheat._physics.steps import Forcing, damped, even_nodes, graded_nodes, halved

ACCURACY = 1e-4  # of the run's temperature span, at every reading
_SHARE = 0.3  # of that for space, and the same for time; the rest covers the estimates' own error
_EARLY_READINGS, _EARLY_ALLOWANCE = 5, 30.0  # just after a jump, the boundary layer is too thin to afford
_BIAS = 0.03  # in posterior standard deviations, for space and again for time
_UNCANCELLED = 0.1  # of an error, after its estimate is taken off
_FINEST = 1e-6  # of the span: noise-free data must not ask for endless refinement
_SIZES = {
    "modal": (6, 8, 10, 12, 14, 16, 20, 24, 28, 32, 40, 48, 64, 80, 96, 128),
    "finite-difference": (27, 52, 102, 202, 402, 802, 1602),
}
_ROUGH_LEVEL, _ROUGH_POINTS = 8.0, 52
# By the number of axes: the rough choice, the most, and what trials are padded to.
_ROUGH_MODES, _MOST_MODES = {1: 16, 2: 12, 3: 10}, {1: 128, 2: 128, 3: 48}
_TRIAL_MODES = {1: (32, 64, 192), 2: (26, 54, 106, 170), 3: (18, 26, 42, 64)}
_CAN_KELVIN = 1e-3
_FOODS = (0.1, 3.0)  # W/(m K), from fats to ice
_ANY_MATTER, _WIDENING, _BEYOND_TYPICAL = (1e-3, 1e4), 1.5, 1e-3  # W/(m K); per trial; of the span
_MOST_STEPS, _MOST_REFINEMENTS = 200_000, 30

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


class _Verdict(NamedTuple):
    excess: float  # the error over its tolerance
    error: float
    at_first: np.ndarray  # the estimated errors in the first scenario


def as_fine_as_affordable(description: Description) -> Callable[[np.ndarray], float] | None:
    """A `Scenario.bias` for synthetic data, which should be as fine as any fit to them."""
    if description.numerics.method != "modal" or len(description.sample.axes) == 3:
        return None
    return lambda errors: _BIAS * np.abs(errors).max() / _CAN_KELVIN if description.sample.is_finite else np.inf


def typical_range(description: Description) -> tuple[float, float]:
    """For when k is not known yet: the range of foods, and any k that the experiment states."""
    conductivity = description.conductivity
    stated = [] if conductivity.assumed is None else list(conductivity.assumed[1])
    stated += [] if conductivity.atmospheric.unknown else [conductivity.atmospheric.value]
    return min([_FOODS[0], *(k / 2 for k in stated)]), max([_FOODS[1], *(k * 2 for k in stated)])


def typical_scenarios(description: Description) -> list[Scenario]:
    conductivity, values = description.conductivity, description.central_values()
    curves = [partial(np.full_like, fill_value=k) for k in np.geomspace(*typical_range(description), 4)]
    if conductivity.prior == "paper" and conductivity.pieces:  # the roughest curves that the prior makes likely
        knots = np.linspace(0, description.runs[0].duration, conductivity.pieces + 1)
        zigzag = conductivity.atmospheric.value * 3.0 ** (np.arange(len(knots)) % 2)
        curves.append(over_time(description.runs[0], Entries(knots, knots), zigzag))
    return [Scenario(values, curve) for curve in curves]


def over_time(run: Run, entries: Entries, conductivity: np.ndarray) -> Any:
    """k as a function of time, from its entries."""
    if entries.times is None:
        return lambda times: np.exp(np.interp(run.pressure.at(times), entries.pressures, np.log(conductivity)))
    return lambda times: np.exp(np.interp(times, entries.times, np.log(conductivity)))


def rough_resolution(description: Description, run: Run) -> Resolution:
    """Unchecked, and good enough to find where the posterior lies."""
    numerics, pull = description.numerics, forcing(description, run)
    nodes = even_nodes(pull, numerics.steps) if numerics.steps else graded_nodes(pull, run.times, _ROUGH_LEVEL)
    size = _ROUGH_MODES[len(run.sizes)] if numerics.method == "modal" else _ROUGH_POINTS
    return Resolution(numerics.size or size, nodes, pull)


def choose_resolution(description: Description, run: Run, scenarios: Sequence[Scenario]) -> Choice:
    """The coarsest resolution that is accurate in every scenario. What `[numerics]` states is kept."""
    rough = rough_resolution(description, run.with_clocks(scenarios[0].values))
    trials, numerics = _Trials(description, run, scenarios, rough.pull), description.numerics
    level, nodes = _ROUGH_LEVEL, rough.nodes
    size, in_space = trials.choose_size(nodes)
    in_time = trials.judge_steps(size, nodes)
    for _ in range(0 if numerics.steps else _MOST_REFINEMENTS):
        if in_time.excess <= 1:
            break
        level *= float(np.clip(1.05 * np.sqrt(in_time.excess), 1.15, 4.0))
        finer = graded_nodes(trials.pull, run.times, level)
        if len(finer) > max(_MOST_STEPS, 4 * len(trials.pull.breaks)):
            break
        nodes = finer
        in_time = trials.judge_steps(size, nodes)
    if level > _ROUGH_LEVEL:  # coarse steps ring, which can hide an error in space or fake one
        earlier_size, (size, in_space) = size, trials.choose_size(nodes)
        if size != earlier_size:
            in_time = trials.judge_steps(size, nodes)
    correction = -(in_space.at_first + in_time.at_first) if trials.correcting else None
    return Choice(Resolution(size, nodes, rough.pull, correction), in_space.error + in_time.error)


def resolved_range(description: Description, run: Run, resolution: Resolution) -> tuple[float, float]:
    """The typical range of k, widened for as long as a finer solve bears out `resolution` at every reading."""
    finer = resolution._replace(size=_finer(description, resolution.size)[0], nodes=halved(halved(resolution.nodes)))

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


def _finer(description: Description, size: int) -> tuple[int, float]:
    """A size to compare with, and the factor from their difference to the error.

    Modes converge far faster than any power, and points as the square of their spacing.
    """
    return (size + max(size // 3, 4), 1.1) if description.numerics.method == "modal" else (2 * size - 2, 4 / 3)


def solve_scenario(description: Description, run: Run, resolution: Resolution, scenario: Scenario) -> np.ndarray:
    """[reading, probe], without the probes' offsets."""
    solved = _Trials(description, run, [scenario], resolution.pull).solve(resolution)[0]
    return solved if resolution.correction is None else solved + resolution.correction


class _Trials:
    def __init__(self, description: Description, run: Run, scenarios: Sequence[Scenario], pull: Forcing) -> None:
        self.description, self.run, self.scenarios, self.pull = description, run, scenarios, pull
        self._conditions: list[Conditions] = []
        numerics = description.numerics
        self.correcting = scenarios[0].fitted and numerics.size is None and numerics.steps is None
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
        modes = next((each for each in _TRIAL_MODES[len(self.run.sizes)] if each >= resolution.size), resolution.size)
        steps = 1024
        while steps < needed.steps:
            steps *= 4
        if description.numerics.method != "modal":
            steps = 1 << needed.steps.bit_length()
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

    def choose_size(self, nodes: np.ndarray) -> tuple[int, _Verdict]:
        numerics = self.description.numerics
        most = _MOST_MODES[len(self.run.sizes)] if numerics.method == "modal" else np.inf
        for size in [numerics.size] if numerics.size else (each for each in _SIZES[numerics.method] if each <= most):
            finer, factor = _finer(self.description, size)
            verdict = self._judge(Resolution(size, nodes, self.pull), Resolution(finer, nodes, self.pull), factor)
            if verdict.excess <= 1:
                break
        return size, verdict

    def judge_steps(self, size: int, nodes: np.ndarray) -> _Verdict:
        return self._judge(Resolution(size, nodes, self.pull), Resolution(size, halved(nodes), self.pull), 4 / 3)

    def _judge(self, coarse: Resolution, fine: Resolution, factor: float) -> _Verdict:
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
        return _Verdict(float(excess), float(largest), errors[0])
