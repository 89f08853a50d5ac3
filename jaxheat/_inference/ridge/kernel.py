"""The default kernel: choose how to follow the ridge, adapt the proposal, then freeze it and sample."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from jaxheat._inference.best_fit import with_noise
from jaxheat._inference.modes import mode_of
from jaxheat._inference.posterior import Posterior
from jaxheat._inference.prepare import Prepared
from jaxheat._inference.reflective_hmc import Bouncing
from jaxheat._inference.ridge import chains
from jaxheat._inference.ridge.adapt import effective_count, fit_proposal, tempered
from jaxheat._inference.ridge.proposal import Proposal, standard_proposal
from jaxheat._inference.ridge.sampler import Following, Sampler, Weighted
from jaxheat._inference.sampling.kernel import Chains, Kernel, Start, StuckError
from jaxheat._inference.sampling.problem import Problem
from jaxheat._runtime.arrays import PyTree
from jaxheat._runtime.model_form import SEARCHED

_CHAINS = 4
_MANY_WALLS = 32  # from here on, too few independent proposals meet them all
_ROUNDS, _ROUND_WORK = (1024, 4096), 2e7  # the draws of a round of adaptation, and their work
_MOST_ROUNDS, _USUAL_ROUNDS, _THOROUGH_ROUNDS = 14, 3, 7
_GOOD, _POOR, _GAIN = 0.7, 0.05, 1.15  # efficiencies, and a factor on one that counts as progress
_MOST_STRETCHES, _LEAST_SHARE = 4, 0.05
_BOUNDARY = 0.35  # between two stretches, as a share of the way from the earlier one's centre
_MOST_WORK, _FEWEST_STEPS = 2.5e9, 20_000


class RidgeKernel(Kernel):
    name = "auto"
    steps_per_ess, first_draws, unit_draws = 400, 512, 4096
    poor_mixing = 1 / steps_per_ess

    def __init__(self, thorough: bool = False) -> None:
        self._thorough = thorough

    def attempts(self, problem: Problem) -> Sequence[Kernel]:
        """A second one favours fewer tiers, and adapts for longer. Only a prior with walls has another path."""
        if not problem.wall_count:
            return self, RidgeKernel(thorough=True)
        return (self, Bouncing())[problem.wall_count >= _MANY_WALLS :]

    def budget(self, problem: Problem, ess: int) -> int:
        """A costly solver gets fewer steps, so that a hopeless fit ends in minutes."""
        assert isinstance(problem, Prepared)
        affordable = max(int(_MOST_WORK / problem.searched.work), _FEWEST_STEPS) * max(ess, 1000) // 1000
        return min(super().budget(problem, ess), affordable)

    def start(self, problem: Problem, start: Start) -> Chains:
        assert isinstance(problem, Prepared)
        return RidgeChains(problem, start, self._thorough)

    def most_growth(self, efficiency: float) -> float:
        """Chains that mix well can be trusted to a long extrapolation."""
        return 32 if efficiency > 0.1 else 3


class Stretch(NamedTuple):
    """Of the ridge, around its centre."""

    centre: np.ndarray  # a mode, or a draw that the stretches before it served badly
    following: Following
    proposal: Proposal
    share: float  # of the draws
    pooled: tuple[tuple[np.ndarray, np.ndarray], ...] = ()  # the latest rounds' u, and their log weights


class Adaptation(NamedTuple):
    trying: list[Stretch]
    best: list[Stretch]
    log_weights: np.ndarray  # of the round that the best had
    rounds: int = 0
    stalls: int = 0
    done: bool = False

    @property
    def efficiency(self) -> float:
        return _efficiency(self.log_weights)


class RidgeChains(Chains):
    target: Posterior

    def __init__(self, problem: Prepared, start: Start, thorough: bool = False) -> None:
        # Between walls, a posterior is most nearly Gaussian in the prior's plain coordinates.
        self.target = problem.target(SEARCHED._replace(masked=bool(problem.wall_count)))
        self.count, self._start, self._problem = start.chains or _CHAINS, start, problem
        self._thorough, self._rounds = thorough, _THOROUGH_ROUNDS if thorough else _USUAL_ROUNDS
        self._samplers: dict[bytes, Sampler] = {}
        self._round = int(np.clip(_ROUND_WORK / self.target.work, *_ROUNDS))
        self._adaptation: Adaptation | None = None
        self._visits: chains.Visits | None = None

    def snapshot(self) -> PyTree:
        return self._adaptation, self._visits

    def restore(self, snapshot: PyTree) -> None:
        self._adaptation, self._visits = snapshot

    def tuning_left(self) -> int:
        state = self._adaptation
        return 0 if state and state.done else self._round * max(self._rounds - (state.rounds if state else 0), 1)

    def stop_tuning(self) -> None:
        assert self._adaptation is not None
        self._adaptation = self._adaptation._replace(done=True)

    def steps_for(self, ess: int) -> float:
        return ess / max(self._adaptation.efficiency, 0.01) if self._adaptation else 0.0

    def tune(self, draws: int) -> int:
        state, before = self._adaptation, self.solves
        if state is None:
            modes = zip(self._problem.modes, self._problem.mode_shares, strict=True)
            first = [self._new_stretch(mode.point, share) for mode, share in modes]
            state = Adaptation(first, first, np.full(1, -np.inf))
        self._adaptation = self._adapted(state, self._draw(state.trying, self._round))
        return self.solves - before

    def advance(self, draws: int) -> tuple[np.ndarray, np.ndarray]:
        assert self._adaptation is not None
        best, log_weights = self._adaptation.best, self._adaptation.log_weights
        solved_share = max(np.isfinite(log_weights).mean(), 0.01)

        def propose(count: int) -> Weighted:
            return Weighted(*map(np.concatenate, zip(*self._draw(best, int(count / solved_share)), strict=True)))

        visits = self._visits or chains.start_visits(log_weights, self.count, self.target.layout.size)
        self._visits, points, log_densities = chains.advance(visits, draws, propose, self._start.stream)
        return points, log_densities

    def trusted(self, ess: float) -> float:
        """R-hat and ESS can miss a heavy tail that is met late."""
        return min(ess, 2 * self._visits.effective_weights) if self._visits else ess

    def log_evidence(self) -> tuple[float, float] | None:
        return self._visits.log_evidence() if self._visits else None

    def _sampler(self, centre: np.ndarray) -> Sampler:
        """It depends on the centre alone, so a resumed fit builds the same one."""
        if (key := centre.tobytes()) not in self._samplers:
            problem = self._problem
            fit = next((fit for fit in problem.fits if np.array_equal(fit.at.point, centre)), None)
            fit = fit or with_noise(problem.searched, centre)
            laplace = problem.laplace(self.target, mode_of(fit), np.random.default_rng(0))
            self._samplers[key] = Sampler(self.target, fit, *laplace)
        return self._samplers[key]

    def _new_stretch(self, centre: np.ndarray, share: float) -> Stretch:
        following = self._sampler(centre).choose(self._start.stream, self._thorough)
        following = following._replace(corrections=following.corrections + self._thorough)
        return Stretch(centre, following, standard_proposal(self.target.layout.size), share)

    def _draw(self, stretches: list[Stretch], count: int) -> list[Weighted]:
        """A draw beyond its own stretch has no weight, so that none needs another stretch's density."""
        samplers, whole = [self._sampler(each.centre) for each in stretches], sum(each.share for each in stretches)
        found = [
            sampler.draw(each.following, each.proposal, math.ceil(count * each.share / whole), self._start.stream)
            for sampler, each in zip(samplers, stretches, strict=True)
        ]
        total = sum(len(each.u) for each in found)
        for number, each in enumerate(found):
            own = _owners(samplers, each.points) == number
            log_weights = np.where(own, each.log_weights + np.log(total / len(each.u)), -np.inf)
            found[number] = each._replace(log_weights=log_weights, defects=each.defects[:, :0])
        return found

    def _adapted(self, state: Adaptation, drawn: list[Weighted]) -> Adaptation:
        """It is `done` when another round would gain little, or would cost more than it could save."""
        log_weights, rounds = np.concatenate([each.log_weights for each in drawn]), state.rounds + 1
        if not np.isfinite(log_weights).any():
            raise StuckError
        efficiency, bounded = _efficiency(log_weights), bool(self._problem.wall_count)
        stalls = 0 if efficiency > _GAIN * state.efficiency and efficiency > _POOR / 4 else state.stalls + 1
        # An earlier round may only have been lucky not to meet its tails.
        if efficiency > state.efficiency / 2 or state.efficiency < _POOR:
            state = state._replace(best=[each._replace(pooled=()) for each in state.trying], log_weights=log_weights)
        left, solved = self._start.ess / efficiency, np.isfinite(log_weights).sum()
        cheap = left < 2 * solved and (rounds > 1 or efficiency > _GOOD / 2)
        settled = stalls >= (1 if efficiency > 4 * _POOR else 2) and efficiency > _POOR
        # A round can look efficient and yet miss a tail. That is the usual reason for a second attempt.
        searching = self._thorough and (rounds < self._rounds or not state.trying[-1].pooled)
        if (not searching and (cheap or settled or efficiency > _GOOD)) or rounds >= _MOST_ROUNDS:
            return state._replace(trying=[], rounds=rounds, done=True)
        masses = np.array([np.exp(each.log_weights - log_weights.max()).sum() for each in drawn])
        shares = np.maximum(masses / masses.sum(), _LEAST_SHARE)
        trying = [_refitted(*each, bounded, self._rounds) for each in zip(state.trying, drawn, shares, strict=True)]
        stalled = bool(state.trying[-1].pooled) if self._thorough else stalls >= 2
        if stalled and efficiency < _POOR and not bounded and len(trying) < _MOST_STRETCHES:
            heaviest = np.concatenate([each.points for each in drawn])[log_weights.argmax()]
            trying = [*(each._replace(pooled=()) for each in trying), self._new_stretch(heaviest, 1.0)]
            stalls = 0
        return state._replace(trying=trying, rounds=rounds, stalls=stalls)


def log_evidence(problem: Prepared, rng: np.random.Generator) -> tuple[float, float] | None:
    """With its standard error, for a kernel that has no weights. None if no good proposal is found soon."""
    weighing = RidgeChains(problem, Start(rng, rng))
    try:
        while weighing.tuning_left():
            weighing.tune(0)
        weighing.advance(RidgeKernel.first_draws)
    except StuckError:
        return None
    return weighing.log_evidence()


def _owners(samplers: Sequence[Sampler], points: np.ndarray) -> np.ndarray:
    """Each stretch takes part of the one that held its centre, as in a k-d tree."""
    points = np.vstack([[each.centre for each in samplers], points])
    owners = np.zeros(len(points), int)
    for number, sampler in enumerate(samplers[1:], 1):
        parent = owners[number]
        owners[(owners == parent) & (samplers[parent].beyond(sampler, points) > _BOUNDARY)] = number
    return owners[len(samplers) :]


def _refitted(stretch: Stretch, drawn: Weighted, share: float, bounded: bool, most_pooled: int) -> Stretch:
    """Each round counts by its effective draws. One that has too few is tempered, and counts only if it is the last."""
    least = max(60.0, 2.0 * drawn.u.shape[1])
    earlier = [each for each in stretch.pooled if _efficiency(each[1]) * np.isfinite(each[1]).sum() >= least]
    pooled = (*earlier, (drawn.u, drawn.log_weights))[-most_pooled:]
    u, weights = (
        np.concatenate([each for each, _ in pooled]),
        np.concatenate([tempered(each, least) for _, each in pooled]),
    )
    proposal = fit_proposal(u[weights > 0], weights[weights > 0], bounded) if weights.sum() > 4 else stretch.proposal
    return stretch._replace(proposal=proposal, share=float(share), pooled=pooled)


def _efficiency(log_weights: np.ndarray) -> float:
    """Effective draws per proposal that is solved."""
    finite = log_weights[np.isfinite(log_weights)]
    return effective_count(np.exp(finite - finite.max())) / len(finite) if len(finite) else 0.0
