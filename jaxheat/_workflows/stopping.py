"""Sampling until converged. Budgets count steps and never seconds, so a seed fixes the result."""

import math
from typing import NamedTuple

import numpy as np

from jaxheat._kernels.diagnostics import Diagnostic, diagnose
from jaxheat._kernels.independence import IndependenceChains, StuckError
from jaxheat._kernels.target import Target
from jaxheat._results.sampled import MAX_RHAT, Convergence
from jaxheat._workflows import samplers
from jaxheat._workflows.checks import log
from jaxheat._workflows.prepare import Prepared

STEPS_PER_ESS = {"auto": 400, "twalk": 20_000, "nuts": 20}  # the default budget
_FIRST_DRAWS = {"auto": 1024, "twalk": 128, "nuts": 250}  # per chain
_LEAST_DRAWS = 4
_POOR_MIXING, _PATIENCE = 0.01, 30_000  # effective draws per step, and the steps before judging that


class Draws(NamedTuple):
    values: dict[str, np.ndarray]  # [chain, draw, ...]
    log_density: np.ndarray
    convergence: Convergence


def sample(prepared: Prepared, kernel: str, ess: int, max_steps: int | None, rng: np.random.Generator) -> Draws:
    """Draws from `kernel`. If the default one mixes badly it is tuned again, and then NUTS takes over."""

    def budget(name: str) -> int:
        return max_steps or STEPS_PER_ESS[name] * max(ess, 1000)

    left = budget(kernel)
    if kernel == "auto":
        for retry in (False, True):
            try:
                started = samplers.start_independence(prepared, rng, retry, ess)
                draws = _until_converged(prepared, kernel, *started, ess, left, rng)
            except StuckError:
                continue
            left -= draws.convergence.steps
            if draws.convergence.converged or left < _PATIENCE:
                return draws
        log.info("The batched kernel mixes badly here, so NUTS takes over")
        kernel, left = "nuts", min(left, budget("nuts"))
    start = samplers.start_twalk if kernel == "twalk" else samplers.start_nuts
    return _until_converged(prepared, kernel, *start(prepared, rng, left), ess, left, rng)


def _until_converged(
    prepared: Prepared,
    kernel: str,
    target: Target,
    chains: samplers.Chains,
    ess: int,
    budget: int,
    rng: np.random.Generator,
) -> Draws:
    steps_per_draw = chains.count * chains.thinning
    most = max(budget // steps_per_draw, _LEAST_DRAWS)
    values: dict[str, np.ndarray] = {}
    log_density, wanted = np.empty((chains.count, 0)), _FIRST_DRAWS[kernel]
    while True:
        points, densities = chains.advance(min(wanted, most) - log_density.shape[1])
        log_density = np.hstack([log_density, densities])
        flat = samplers.complete(prepared, target.constrain(points.reshape(-1, points.shape[-1])), rng)
        for name, each in flat.items():
            each = each.reshape(*densities.shape, *each.shape[1:])
            values[name] = np.concatenate([values[name], each], axis=1) if name in values else each
        drawn = log_density.shape[1]

        diagnostics = diagnose(_sampled(prepared, values))
        least = float(np.min([each.ess for each in diagnostics.values()]))
        rhat = float(np.max([each.rhat for each in diagnostics.values()]))
        # Few effective weights mean a heavy tail, which R-hat and ESS can miss when it is met late.
        trusted = min(least, 2 * chains.effective_weights) if isinstance(chains, IndependenceChains) else least
        steps = drawn * steps_per_draw
        log.info(f"{steps:,} steps: ESS {least:,.0f} of {ess:,}, R-hat {rhat:.3f}")
        converged = trusted >= ess and rhat <= MAX_RHAT
        hopeless = kernel == "auto" and steps >= _PATIENCE and not trusted >= _POOR_MIXING * steps
        if converged or hopeless or drawn >= most:
            slowest = min(diagnostics, key=lambda name: _slowness(diagnostics[name]))
            return Draws(values, log_density, Convergence(kernel, converged, least, rhat, slowest, ess, steps))
        shortfall = max(ess / trusted, (rhat - 1) / (MAX_RHAT - 1)) if math.isfinite(trusted + rhat) else math.inf
        # A kernel that mixes well can be trusted to a long extrapolation.
        furthest = 32 if kernel == "auto" and trusted > 0.1 * steps else 3 if kernel == "auto" else 1.6
        wanted = math.ceil(drawn * min(max(1.06 * shortfall, 1.1), furthest))


def _sampled(prepared: Prepared, values: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
    """Every quantity that varies, one scalar each."""
    found = {name: each for name, each in values.items() if each.ndim == 2}
    knots = values["conductivity"]
    return found | {f"k at knot {knot}": knots[..., knot] for knot in range(1, knots.shape[-1])}


def _slowness(diagnostic: Diagnostic) -> float:
    return 0.0 if math.isnan(diagnostic.ess) else diagnostic.ess
