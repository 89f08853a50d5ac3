"""Sampling until converged. Budgets count steps and never seconds, so a seed fixes the result.

The work goes in small units. After each, `Progress` holds all that is needed to go on to the same draws.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from jaxheat._core.log import log
from jaxheat._fit import samplers
from jaxheat._fit.prepare import Prepared
from jaxheat._kernels.diagnostics import Diagnostic, diagnose
from jaxheat._kernels.importance import ImportanceChains
from jaxheat._kernels.independence import Adaptation, StuckError, adapt_once
from jaxheat._kernels.target import Target
from jaxheat._results.sampled import MAX_RHAT, Convergence

STEPS_PER_ESS = {"auto": 400, "twalk": 20_000, "nuts": 20}  # the default budget
_ATTEMPTS = {"auto": ("auto", "auto", "nuts"), "twalk": ("twalk",), "nuts": ("nuts",)}
_MANY_PIECES = 16  # of the paper's prior. From here on, the default kernel's first attempt is to bounce
_FIRST_DRAWS = {"auto": 1024, "bouncing": 384, "twalk": 128, "nuts": 250}  # per chain
_UNIT_DRAWS = {"auto": 4096, "bouncing": 128, "twalk": 32, "nuts": 32}
_LEAST_DRAWS, _RETRY_EFFORT = 4, 3
_POOR_MIXING = {"auto": 0.01, "bouncing": 0.003}  # effective draws per step
_PATIENCE = 30_000  # steps, before judging that


class Request(NamedTuple):
    kernel: str = "auto"
    seed: int = 0
    ess: int = 1000
    max_steps: int | None = None

    def budget(self, kernel: str) -> int:
        return self.max_steps or STEPS_PER_ESS[kernel] * max(self.ess, 1000)


class Progress(NamedTuple):
    attempt: int
    spent: int  # steps, by earlier attempts
    first_budget: int  # it sets this attempt's warm-up and thinning, which a larger one must not change
    rng: dict[str, Any]
    wanted: int  # draws per chain, at the next check
    adaptation: Adaptation | None = None
    chains: Any = None  # their snapshot
    warmed: int = 0
    parts: tuple[tuple[dict[str, np.ndarray], np.ndarray], ...] = ()  # each unit's values and log densities


class Draws(NamedTuple):
    values: dict[str, np.ndarray]  # [chain, draw, ...]
    log_density: np.ndarray
    convergence: Convergence


Report = Callable[[Progress], None]


def sample(prepared: Prepared, request: Request, progress: Progress | None, report: Report) -> Draws:
    """Draws from the kernel. If the default one mixes badly it is tuned again, and then NUTS takes over."""
    attempts = _ATTEMPTS[request.kernel]
    progress = progress or _fresh(prepared, request, 0, 0)
    while True:
        steps = 0
        try:
            draws = _Attempt(prepared, request, progress, report).run()
            steps = draws.convergence.steps
            spent = request.budget(request.kernel) - progress.spent - steps < _PATIENCE
            if draws.convergence.converged or spent or progress.attempt == len(attempts) - 1:
                return draws
        except StuckError:
            pass
        progress = _fresh(prepared, request, progress.attempt + 1, progress.spent + steps)
        log.info(
            "Tuning the proposal again"
            if progress.attempt == 1
            else "The batched kernel mixes badly here, so NUTS takes over"
        )


def _fresh(prepared: Prepared, request: Request, attempt: int, spent: int) -> Progress:
    rng, kernel = np.random.default_rng([request.seed, attempt + 1, 1]), _ATTEMPTS[request.kernel][attempt]
    first_draws = _FIRST_DRAWS[_method(prepared, kernel, attempt)]
    return Progress(attempt, spent, _left(request, kernel, spent), dict(rng.bit_generator.state), first_draws)


def _method(prepared: Prepared, kernel: str, attempt: int) -> str:
    field = prepared.model.field
    many_walls = field is not None and field.sampler.region.pieces >= _MANY_PIECES
    return "bouncing" if (kernel, attempt) == ("auto", 0) and many_walls else kernel


def _left(request: Request, kernel: str, spent: int) -> int:
    return min(request.budget(request.kernel) - spent, request.budget(kernel))


class _Attempt:
    def __init__(self, prepared: Prepared, request: Request, progress: Progress, report: Report) -> None:
        self.prepared, self.request, self.progress, self._report = prepared, request, progress, report
        self.kernel, self.rng = _ATTEMPTS[request.kernel][progress.attempt], np.random.default_rng()
        self.method = _method(prepared, self.kernel, progress.attempt)
        self.rng.bit_generator.state = progress.rng

    def run(self) -> Draws:
        target, chains = self._warmed_up()
        steps_per_draw = chains.count * chains.thinning
        most = max(_left(self.request, self.kernel, self.progress.spent) // steps_per_draw, _LEAST_DRAWS)
        while True:
            drawn = sum(densities.shape[1] for _, densities in self.progress.parts)
            if (missing := min(self.progress.wanted, most) - drawn) > 0:
                self._draw(target, chains, min(missing, _UNIT_DRAWS[self.method]))
                continue
            draws, trusted = self._judged(chains, drawn * steps_per_draw)
            ess, rhat, steps = self.request.ess, draws.convergence.max_rhat, draws.convergence.steps
            hopeless = self.kernel == "auto" and steps >= _PATIENCE and not trusted >= _POOR_MIXING[self.method] * steps
            if draws.convergence.converged or hopeless or drawn >= most:
                return draws
            shortfall = max(ess / trusted, (rhat - 1) / (MAX_RHAT - 1)) if math.isfinite(trusted + rhat) else math.inf
            # A kernel that mixes well can be trusted to a long extrapolation.
            furthest = 1.6 if self.kernel != "auto" else 32 if trusted > 0.1 * steps else 3
            self._note(wanted=math.ceil(drawn * min(max(1.06 * shortfall, 1.1), furthest)))

    def _warmed_up(self) -> tuple[Target, samplers.Chains]:
        # Starting has a stream of its own, so that a resumed attempt can start again without disturbing the other.
        starting, saved = np.random.default_rng([self.request.seed, self.progress.attempt + 1, 2]), self.progress.chains
        chains: samplers.Chains
        if self.method == "bouncing":
            target, chains, warmup = samplers.start_bouncing(self.prepared, starting, self.rng)
        elif self.kernel == "auto":
            target, adaptation = self._adapted(starting)
            assert adaptation.best is not None
            chains, warmup = ImportanceChains(target, adaptation.best, self.rng), 0
        else:
            start = samplers.start_twalk if self.kernel == "twalk" else samplers.start_nuts
            target, chains, warmup = start(self.prepared, starting, self.progress.first_budget)
        chains.restore(chains.snapshot() if saved is None else saved)
        while (warmed := self.progress.warmed) < warmup:
            chains.advance(draws := min(warmup - warmed, _UNIT_DRAWS[self.method]))
            self._note(chains=chains.snapshot(), warmed=warmed + draws)
            log.info(f"{warmed + draws} of {warmup} warm-up draws")
        return target, chains

    def _adapted(self, starting: np.random.Generator) -> tuple[Target, Adaptation]:
        retry = self.progress.attempt > 0
        target, first = samplers.start_independence(self.prepared, starting.spawn(1)[0], retry)
        adaptation = self.progress.adaptation or first
        if not (adaptation.done or retry):
            log.info("Tuning the proposal")
        while not adaptation.done:
            effort, ess = (_RETRY_EFFORT, math.inf) if retry else (1, self.request.ess)
            self._note(adaptation=(adaptation := adapt_once(target, adaptation, self.rng, effort, ess)))
        return target, adaptation

    def _draw(self, target: Target, chains: samplers.Chains, draws: int) -> None:
        points, densities = chains.advance(draws)
        flat = samplers.complete(self.prepared, target.constrain(points.reshape(-1, points.shape[-1])), self.rng)
        values = {name: each.reshape(*densities.shape, *each.shape[1:]) for name, each in flat.items()}
        self._note(chains=chains.snapshot(), parts=(*self.progress.parts, (values, densities)))

    def _judged(self, chains: samplers.Chains, steps: int) -> tuple[Draws, float]:
        """The draws so far, and the ESS that can be trusted."""
        parts, densities = zip(*self.progress.parts, strict=True)
        values = {name: np.concatenate([part[name] for part in parts], axis=1) for name in parts[0]}
        log_density, ess = np.hstack(densities), self.request.ess
        self.progress = self.progress._replace(parts=((values, log_density),))
        diagnostics = diagnose(_sampled(values))
        least = float(np.min([each.ess for each in diagnostics.values()]))
        rhat = float(np.max([each.rhat for each in diagnostics.values()]))
        # Few effective weights mean a heavy tail, which R-hat and ESS can miss when it is met late.
        trusted = min(least, 2 * chains.effective_weights) if isinstance(chains, ImportanceChains) else least
        log.info(f"{steps:,} steps: ESS {least:,.0f} of {ess:,}, R-hat {rhat:.3f}")
        slowest = min(diagnostics, key=lambda name: _slowness(diagnostics[name]))
        convergence = Convergence(self.kernel, trusted >= ess and rhat <= MAX_RHAT, least, rhat, slowest, ess, steps)
        return Draws(values, log_density, convergence), trusted

    def _note(self, **changes: Any) -> None:
        self.progress = self.progress._replace(rng=dict(self.rng.bit_generator.state), **changes)
        self._report(self.progress)


def _sampled(values: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
    """Every quantity that varies, one scalar each."""
    found = {name: each for name, each in values.items() if each.ndim == 2}
    knots = values["conductivity"]
    return found | {f"k at knot {knot}": knots[..., knot] for knot in range(1, knots.shape[-1])}


def _slowness(diagnostic: Diagnostic) -> float:
    return 0.0 if math.isnan(diagnostic.ess) else diagnostic.ess
