"""Solves of one run at several resolutions, and the verdict on each."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import jax
import numpy as np

from jaxheat._experiment.description.description import Description, Run
from jaxheat._experiment.description.solver import ACCURACY
from jaxheat._heat.conditions import Conditions
from jaxheat._heat.plan import Sizes
from jaxheat._heat.solver import temperatures
from jaxheat._heat.steps import Forcing, damped, graded_nodes, halved
from jaxheat._model.discretise import Resolution, RunInputs, discretise, needed_sizes, step_middles
from jaxheat._model.material import material
from jaxheat._model.refinement import Verdict
from jaxheat._runtime.cache.decorators import compiled

BIAS = 0.03  # in posterior standard deviations, for space and again for time
_SHARE = 0.3  # of the `ACCURACY` for space, and the same for time; the rest covers the estimates' own error
_EARLY_READINGS, _EARLY_ALLOWANCE = 5, 30.0  # just after a jump, the boundary layer is too thin to afford
_UNCANCELLED = 0.1  # of an error, after its estimate is taken off
_FINEST = 1e-6  # of the span: noise-free data must not ask for endless refinement
_DISTORTION = 0.15  # in posterior standard deviations: how far a corrected solution may misplace a posterior draw
_MOST_STEPS = 200_000

_conditions, _temperatures = compiled(RunInputs.conditions), compiled(temperatures)


class Scenario(NamedTuple):
    """Values that the resolution must suit. `bias` is how far errors [reading, sensor] move a fit, in its sd."""

    values: Mapping[str, float]
    conductivity: Callable[[np.ndarray], np.ndarray]  # of time
    bias: Callable[[np.ndarray], float] | None = None
    fitted: bool = False  # it is of the posterior, and the first such is the best fit


class Trials:
    """They pass when the temperatures are accurate in every scenario."""

    counted = 1.0  # the share of an error that is held to the `ACCURACY`

    def __init__(self, description: Description, run: Run, scenarios: Sequence[Scenario], pull: Forcing) -> None:
        self.description, self.run, self.scenarios, self.pull = description, run, scenarios, pull
        # To a power of two, so that similar fits share a mesh.
        least = min(
            each.conductivity(run.times[[0, -1]]).min() for each in scenarios[: 1 if scenarios[0].fitted else None]
        )
        self.conductivity = 2.0 ** round(np.log2(least))
        self._conditions: list[Conditions] = []
        lone = len(scenarios) == 1 and description.solver.costly  # its estimated error is exactly that scenario's
        self.correcting = (scenarios[0].fitted or lone) and not (description.solver.size or description.solver.steps)
        self.nodes: dict[float, np.ndarray] = {}  # by level
        self._solved: dict[tuple[int, bytes], np.ndarray] = {}

    def solve(self, resolution: Resolution) -> np.ndarray:
        """[scenario, reading, sensor]."""
        key = (resolution.size, resolution.nodes.tobytes())
        if key not in self._solved:
            self._solved[key] = self._solve(resolution)
        return self._solved[key]

    def at(self, size: int, nodes: np.ndarray) -> Resolution:
        return Resolution(size, nodes, self.pull, None, self.conductivity)

    def _solve(self, resolution: Resolution) -> np.ndarray:
        """Generous padding lets most trials, of most runs, share one compiled solver."""
        description, needed = self.description, needed_sizes(self.description, self.run, resolution)
        modes, steps = description.solver.padded_trial(len(self.run.sizes), resolution.size, needed.steps)
        readings = 1 << (needed.readings - 1).bit_length()
        moments = readings if needed.moments == needed.readings else readings + 2 * steps
        inputs, placed = discretise(description, self.run, resolution, Sizes(modes, steps, readings, moments, 4))
        middles, plan = step_middles(inputs, placed), jax.device_put(inputs.plan)
        if not self._conditions:
            names, aliases = inputs.names.by_role()
            unplanned = replace(inputs, plan=None, correction=None, times=None, delay=None, rates=None, names=names)  # type: ignore[arg-type]
            aliased = (
                {**s.values, **{new: s.values[old] for old, new in aliases.items() if old in s.values}}
                for s in self.scenarios
            )
            self._conditions = [_conditions(unplanned, material(description), values, None) for values in aliased]
        solved = [
            _temperatures(plan, conditions._replace(conductivity=scenario.conductivity(middles)))
            for conditions, scenario in zip(self._conditions, self.scenarios, strict=True)
        ]
        pairs = zip(np.array(solved), self.scenarios, strict=True)
        return np.array([inputs.at_readings(s.values, each, np)[: len(self.run.times)] for each, s in pairs])

    def next_level(self, level: float, excess: float) -> float | None:
        level *= float(np.clip(1.05 * np.sqrt(excess), 1.15, 4.0))
        self.nodes[level] = graded_nodes(self.pull, self.run.elapsed, level)
        return level if len(self.nodes[level]) <= max(_MOST_STEPS, 4 * len(self.pull.breaks)) else None

    def judge(self, size: int, level: float, finer_size: int, halve: bool, factor: float) -> Verdict:
        """Its `errors` are those of the first scenario, as [reading, sensor]."""
        coarse = self.at(size, self.nodes[level])
        fine = self.at(finer_size, halved(coarse.nodes) if halve else coarse.nodes)
        times = self.run.times
        first = np.searchsorted(self.run.elapsed, damped(coarse.nodes, self.pull).jumps, "right")
        early = np.isin(np.arange(len(times)), first[:, None] + np.arange(_EARLY_READINGS))[:, None]
        errors = factor * (self.solve(coarse) - self.solve(fine)) * (times >= self.run.ignore_before)[:, None]
        spans = (max(np.ptp(exact, axis=0).max(), 0.1 * self.pull.span, 1e-3) for exact in self.solve(fine))
        weighed = [self._weigh(*each, errors[0], early) for each in zip(self.scenarios, errors, spans, strict=True)]
        excess, largest = np.max(weighed, axis=0)
        return Verdict(float(excess), float(largest), errors[0])

    def _weigh(
        self, scenario: Scenario, error: np.ndarray, span: float, first: np.ndarray, early: np.ndarray
    ) -> tuple[float, float]:
        """The excess, and the error as a share of the span. `first` is the first scenario's error."""
        relative = self.counted * np.abs(error) / span
        excess = np.where(early, relative / _EARLY_ALLOWANCE, relative).max() / (_SHARE * ACCURACY)
        left = error - (1 - _UNCANCELLED) * first * self.correcting
        return max(excess, _bias(scenario, left, span) / BIAS), np.where(early, 0.0, relative).max()


class CorrectedTrials(Trials):
    """Of the best fit alone, whose estimated error is taken off. Near a corner that estimate is only rough."""

    counted = 0.25


class CoarseTrials(Trials):
    """They pass when the error is the same across the posterior, so that one correction cancels it."""

    def _weigh(
        self, scenario: Scenario, error: np.ndarray, span: float, first: np.ndarray, early: np.ndarray
    ) -> tuple[float, float]:
        left = error - first
        return _bias(scenario, left, span) / _DISTORTION, np.where(early, 0.0, np.abs(left)).max() / span


def _bias(scenario: Scenario, error: np.ndarray, span: float) -> float:
    return min(scenario.bias(error), BIAS * np.sqrt(np.mean(error**2)) / span / _FINEST) if scenario.bias else 0.0
