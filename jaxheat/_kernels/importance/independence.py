"""The default kernel's independent proposals, and how their distribution is adapted before it is frozen.

Proposals do not depend on the chains, so they are solved in batches. Those outside the prior's support
are dropped unsolved. That restricts the proposal to the support, and its new normaliser cancels.
"""

from typing import NamedTuple

import numpy as np

from jaxheat._kernels.importance.proposal import Proposal, fit_proposal, log_sum, with_scouts
from jaxheat._kernels.importance.warp import effective_count
from jaxheat._kernels.kernel import StuckError
from jaxheat._kernels.target import Target

_MOST_ROUNDS = 40
_POOLED_ROUNDS = 3
_MOST_PARTS = 8
_GOOD, _FAIR = 0.6, 0.3  # effective points per solve: enough to stop at once, or to add no more parts
_LEAST_SURVIVAL = 2e-3  # of proposals, past the prior's mask
_SETTLED, _QUIET_ROUNDS = 1.03, 4  # a ridge has ended when it grows by less than this for this long
_BLOCK = 65_536


class Batch(NamedTuple):
    proposal: Proposal
    points: np.ndarray
    log_densities: np.ndarray
    log_weights: np.ndarray
    drawn: float  # with those that the mask dropped

    @property
    def efficiency(self) -> float:
        return effective_count(np.exp(self.log_weights - self.log_weights.max())) / len(self.points)


def solve_batch(target: Target, proposal: Proposal, count: int, rng: np.random.Generator) -> Batch:
    kept, drawn, alive = [], 0, 0
    while alive < count:
        if drawn >= _BLOCK and alive < _LEAST_SURVIVAL * drawn:
            raise StuckError
        size = min(int((count - alive) * (drawn + 1) / (alive + 1) * 1.05) + 64, _BLOCK)
        points = proposal.draw(rng, size)
        kept.append(points[np.isfinite(target.log_prior(points))])
        drawn, alive = drawn + size, alive + len(kept[-1])
    points = np.concatenate(kept)[:count]
    log_densities = target.log_density(points)
    if not np.isfinite(log_densities).any():
        raise StuckError
    return Batch(proposal, points, log_densities, log_densities - proposal.log_density(points), drawn * count / alive)


class Adaptation(NamedTuple):
    proposal: Proposal  # the next to try
    parts: int
    longest: np.ndarray  # per coordinate, the longest ridge that it has led
    best: Batch | None = None
    batches: tuple[Batch, ...] = ()
    rounds: int = 0
    stalls: float = 0.0
    exploring: int = 0
    done: bool = False


def start_adaptation(proposal: Proposal) -> Adaptation:
    return Adaptation(proposal, len(proposal.parts), np.zeros(len(proposal.warp.centre)))


def adapt_once(target: Target, state: Adaptation, rng: np.random.Generator, effort: int, ess: float) -> Adaptation:
    """Refit the proposal to its own tempered weights. It is `done` when more would not pay, on the way to `ess`."""
    size, best, parts, rounds = target.layout.size, state.best, state.parts, state.rounds + 1
    count = 256 * effort * max(4, size * (parts + 1) // 3)
    tried = with_scouts(state.proposal) if state.exploring > 1 else state.proposal
    batch = solve_batch(target, tried, min(count, 32_768), rng)
    batches = (*state.batches, batch)[-_POOLED_ROUNDS:]
    points, weights, log_densities, power = _pool(batches, 20 * size * parts)
    gained = best is None or batch.efficiency > 1.15 * best.efficiency
    stalls = 0.0 if gained else state.stalls + (1 if power == 1 else 0.5)
    if best is None or state.exploring or batch.efficiency > best.efficiency:
        best = batch
    if stalls >= 2 and parts < _MOST_PARTS and best.efficiency < _FAIR:
        parts, stalls = min(2 * parts, _MOST_PARTS), 0.0
    proposal = fit_proposal(points, weights, log_densities, state.proposal, parts)

    # A proposal can be efficient on part of a curved ridge, so go on while more of it turns up.
    exploring, longest = max(state.exploring - 1, 0), state.longest.copy()
    for bend in proposal.warp.bends:
        if bend.high - bend.low > _SETTLED * longest[bend.lead]:
            exploring, longest[bend.lead] = _QUIET_ROUNDS, bend.high - bend.low
    # A posterior that needs a shear has many unknowns, so its rounds are long and gain little.
    affordable = power == 1 and best.efficiency >= max(_FAIR / 2, ess / count) / (2 if proposal.shear else 1)
    settled = affordable or best.efficiency >= _GOOD or stalls >= (1 if best.efficiency >= _FAIR else 2)
    done = rounds == _MOST_ROUNDS or (settled and not exploring)
    return Adaptation(proposal, parts, longest, best, () if done else batches, rounds, stalls, exploring, done)


def _pool(batches: tuple[Batch, ...], least_count: float) -> tuple[np.ndarray, np.ndarray, np.ndarray, float]:
    """All points, weighed against all their proposals and tempered until enough of them count."""
    points = np.concatenate([batch.points for batch in batches])
    log_densities = np.concatenate([batch.log_densities for batch in batches])
    points, log_densities = points[np.isfinite(log_densities)], log_densities[np.isfinite(log_densities)]
    log_weights = log_densities - log_sum(np.array([b.proposal.log_density(points) + np.log(b.drawn) for b in batches]))
    log_weights -= log_weights.max()
    power = tempering(log_weights, least_count)
    return points, np.exp(power * log_weights), log_densities, power


def tempering(log_weights: np.ndarray, least_count: float) -> float:
    """A power, up to 1, at which so many of the weights count. The largest is 1."""
    power = 1.0
    while effective_count(np.exp(power * log_weights)) < min(least_count, np.isfinite(log_weights).sum() / 4):
        power *= 0.8
    return power
