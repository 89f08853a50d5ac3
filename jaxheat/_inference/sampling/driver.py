"""Sampling until converged. Budgets count steps and never seconds, so a seed fixes the result.

The work goes in small units. After each, `Progress` holds all that is needed to go on to the same draws.
"""

import math
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np

from jaxheat._inference.kernels import kernel_named
from jaxheat._inference.sampling.clock import Clock
from jaxheat._inference.sampling.diagnostics import diagnose
from jaxheat._inference.sampling.kernel import Chains, Kernel, Start, StuckError
from jaxheat._inference.sampling.problem import Problem
from jaxheat._inference.sampling.request import Convergence, Request
from jaxheat._runtime.log import log

_LEAST_DRAWS = 4
_PATIENCE, _DISAPPOINTING = 16_000, 0.05  # steps, before judging that chains mix badly; a share of what was expected


class Progress(NamedTuple):
    attempt: int
    spent: int  # steps, by earlier attempts
    first_budget: int  # it sets this attempt's warm-up and thinning, which a larger one must not change
    rng: dict[str, Any]
    wanted: int  # draws per chain, at the next check
    chains: Any = None  # their snapshot
    warmed: int = 0
    parts: tuple[tuple[dict[str, np.ndarray], np.ndarray], ...] = ()  # each unit's values and log densities


class Outcome(NamedTuple):
    values: dict[str, np.ndarray]  # [chain, draw, ...]
    log_density: np.ndarray
    convergence: Convergence
    exchanged: bool
    log_evidence: tuple[float, float] | None = None  # with its standard error, if the kernel gives it


class Listener(NamedTuple):
    on_unit: Callable[[Progress], object] = lambda _: None
    on_round: Callable[[Mapping[str, float]], object] = lambda _: None  # after each check of convergence


def sample(problem: Problem, request: Request, progress: Progress | None, listener: Listener) -> Outcome:
    """Draws from the requested kernel, or from the first of its attempts that converges."""
    requested = kernel_named(request.kernel)
    kernels = requested.attempts(problem)

    def budget(kernel: Kernel, spent: int) -> int:
        whole, own = (request.max_steps or each.budget(problem, request.ess) for each in (requested, kernel))
        return min(whole - spent, own)

    def fresh(attempt: int, spent: int) -> Progress:
        rng, kernel = np.random.default_rng([request.seed, attempt + 1, 1]), kernels[attempt]
        return Progress(attempt, spent, budget(kernel, spent), dict(rng.bit_generator.state), kernel.first_draws)

    progress = progress or fresh(0, 0)
    while True:
        kernel, spent = kernels[progress.attempt], progress.spent
        last = progress.attempt >= len(kernels) - 1
        try:
            outcome = _Attempt(problem, kernel, request, progress, listener).run(budget(kernel, spent), last)
            spent += outcome.convergence.steps
            if outcome.convergence.converged or budget(requested, spent) < _PATIENCE or last:
                return outcome
        except StuckError:
            if last:
                raise
        progress = fresh(progress.attempt + 1, spent)
        log.info("It mixes badly, so the sampler starts again in another way")


class _Attempt:
    def __init__(
        self, problem: Problem, kernel: Kernel, request: Request, progress: Progress, listener: Listener
    ) -> None:
        self.problem, self.kernel, self.request, self.progress = problem, kernel, request, progress
        self._listener, self._clock, self.rng = listener, Clock(), np.random.default_rng()
        self.rng.bit_generator.state = progress.rng

    def run(self, budget: int, is_last: bool) -> Outcome:
        chains, request = self._tuned(), self.request
        steps_per_draw, expected = chains.count * chains.thinning, chains.steps_for(request.ess)
        # One huge weight can leave chains far slower than their tuning promised. Starting again is then quicker.
        poor = max(self.kernel.poor_mixing, 0.0 if is_last or not expected else _DISAPPOINTING * request.ess / expected)
        most = max(budget // steps_per_draw, _LEAST_DRAWS)
        while True:
            drawn = sum(densities.shape[1] for _, densities in self.progress.parts)
            steps, wanted = drawn * steps_per_draw, min(self.progress.wanted, most)
            if wanted > drawn:
                self._draw(chains, draws := min(wanted - drawn, self.kernel.unit_draws))
                left = max(expected, wanted * steps_per_draw) - steps - draws * steps_per_draw
                self._clock.tick(draws * steps_per_draw, left, "Sampling")
                continue
            outcome = self._judged(chains, steps)
            least, rhat = outcome.convergence.min_ess, outcome.convergence.max_rhat
            trusted = chains.trusted(least)
            shortfall = (
                max(request.ess / trusted, (rhat - 1) / (request.r_hat - 1))
                if math.isfinite(trusted + rhat)
                else math.inf
            )
            hopeless = poor and steps >= _PATIENCE and not trusted >= poor * steps
            done = outcome.convergence.converged or hopeless or drawn >= most
            expected = steps if done else min(shortfall * steps, budget)
            log.info(
                f"{steps:,} steps: ESS {least:,.0f} of {request.ess:,}, R-hat "
                f"{rhat:.3f}{self._clock.left(expected - steps)}"
            )
            self._listener.on_round({"steps": self.progress.spent + steps, "ess": least, "r_hat": rhat})
            if done:
                return outcome._replace(log_evidence=chains.log_evidence() if outcome.convergence.converged else None)
            growth = min(max(1.06 * shortfall, 1.1), self.kernel.most_growth(trusted / steps))
            self._note(wanted=math.ceil(drawn * growth))

    def _tuned(self) -> Chains:
        # Starting has a stream of its own, so that a resumed attempt can start again without disturbing the other.
        request, progress = self.request, self.progress
        starting = np.random.default_rng([request.seed, progress.attempt + 1, 2])
        chains = self.kernel.start(
            self.problem, Start(starting, self.rng, request.chains, progress.first_budget, request.ess)
        )
        chains.restore(chains.snapshot() if progress.chains is None else progress.chains)
        chains.warmed = progress.warmed
        if chains.tuning_left() and not progress.attempt:
            log.info("Tuning the sampler")
        while chains.tuning_left():
            steps = chains.tune(self.kernel.unit_draws)
            self._note(chains=chains.snapshot(), warmed=chains.warmed)
            sampling = max(chains.steps_for(request.ess), progress.wanted * chains.count * chains.thinning)
            self._clock.tick(steps, chains.tuning_left() + sampling, "Tuning")
        return chains

    def _draw(self, chains: Chains, draws: int) -> None:
        points, densities = chains.advance(draws)
        values = self.problem.values(chains.target, points, self.rng)
        self._note(chains=chains.snapshot(), parts=(*self.progress.parts, (values, densities)))

    def _judged(self, chains: Chains, steps: int) -> Outcome:
        parts, densities = zip(*self.progress.parts, strict=True)
        values = {name: np.concatenate([part[name] for part in parts], axis=1) for name in parts[0]}
        log_density, ess, most_rhat = np.hstack(densities), self.request.ess, self.request.r_hat
        self.progress = self.progress._replace(parts=((values, log_density),))
        diagnostics = diagnose(self.problem.monitored(values))
        least = float(np.min([each.ess for each in diagnostics.values()]))
        rhat = float(np.max([each.rhat for each in diagnostics.values()]))
        slowest = min(diagnostics, key=lambda name: np.nan_to_num(diagnostics[name].ess))
        converged = chains.trusted(least) >= ess and rhat <= most_rhat
        convergence = Convergence(self.kernel.name, converged, least, rhat, slowest, ess, steps, most_rhat)
        return Outcome(values, log_density, convergence, self.kernel.exchanges)

    def _note(self, **changes: Any) -> None:
        self.progress = self.progress._replace(rng=dict(self.rng.bit_generator.state), **changes)
        self._listener.on_unit(self.progress)
