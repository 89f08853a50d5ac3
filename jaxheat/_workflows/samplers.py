"""Starting each kernel on a prepared model, in the form of the model that suits it."""

from typing import Protocol

import numpy as np

from jaxheat._experiment.priors import paper_setting
from jaxheat._kernels.chains import nuts_chains, twalk_chains
from jaxheat._kernels.independence import IndependenceChains, adapt
from jaxheat._kernels.proposal import StudentT, first_proposal
from jaxheat._kernels.target import Target
from jaxheat._model.gmrf.marginal import draw_sigma2
from jaxheat._model.posterior import FIELD_SITE_IN_K
from jaxheat._workflows.checks import log
from jaxheat._workflows.prepare import Prepared, make_target

_NUTS_CHAINS, _NUTS_WARMUP = 4, 400
_TWALK_GROUPS, _TWALK_CHAINS_PER_GROUP = 2, 8
_TWALK_THINNING, _TWALK_WARMUP = 8, 60  # steps per draw and coordinate, and draws


class Chains(Protocol):
    count: int
    thinning: int  # steps per draw

    def advance(self, draws: int) -> tuple[np.ndarray, np.ndarray]: ...


def start_independence(prepared: Prepared, rng: np.random.Generator, effort: int) -> tuple[Target, Chains]:
    log.info("Tuning the proposal")
    target = make_target(prepared.model.in_form(integrated=True, in_k=True))
    size, parts = target.layout.size, []
    for mode in prepared.modes:
        # The Laplace approximation, carried to the target's coordinates by the map's tangent.
        nearby = mode.point + np.vstack([np.zeros(size), 1e-4 * mode.factor.T])
        centre, *moved = carry(prepared, target, nearby, rng)
        share = max(np.exp(mode.log_mass - prepared.modes[0].log_mass), 0.05)
        parts.append(StudentT(share, centre, (np.array(moved) - centre).T / 1e-4))
    return target, IndependenceChains(target, adapt(target, first_proposal(parts), rng, effort), rng)


def start_twalk(prepared: Prepared, rng: np.random.Generator, budget: int) -> tuple[Target, Chains]:
    log.info("Warming up the t-walk")
    target = make_target(prepared.model.in_form(integrated=False, in_k=True))
    count = _TWALK_GROUPS * _TWALK_CHAINS_PER_GROUP
    starts = carry(prepared, target, _starts(prepared, rng, count, 2).reshape(2 * count, -1), rng)
    pairs = starts.reshape(_TWALK_GROUPS, _TWALK_CHAINS_PER_GROUP, 2, -1)
    thinning = max(min(_TWALK_THINNING * target.layout.size, budget // (count * _TWALK_WARMUP)), 1)
    chains = twalk_chains(target, pairs, () if prepared.model.field is None else (FIELD_SITE_IN_K,), thinning, rng)
    chains.advance(_TWALK_WARMUP)
    return target, chains


def start_nuts(prepared: Prepared, rng: np.random.Generator, budget: int) -> tuple[Target, Chains]:
    log.info("Warming up NUTS")
    target = make_target(prepared.model.in_form(integrated=True, in_k=False))
    warmup = min(_NUTS_WARMUP, max(budget // _NUTS_CHAINS, 20))
    chains = nuts_chains(target, _starts(prepared, rng, _NUTS_CHAINS, 1)[:, 0], prepared.modes[0].factor, warmup, rng)
    chains.advance(warmup)
    return target, chains


def complete(prepared: Prepared, values: dict[str, np.ndarray], rng: np.random.Generator) -> dict[str, np.ndarray]:
    """With σ2 drawn, if it was integrated out."""
    if prepared.model.field is None or "sigma2" in values:
        return values
    return values | {"sigma2": draw_sigma2(paper_setting(prepared.description), values["conductivity"], rng)}


def _starts(prepared: Prepared, rng: np.random.Generator, chains: int, each: int) -> np.ndarray:
    """[chain, point, coordinate]. Every mode with real mass gets a chain, so that R-hat can see it."""
    modes = [mode for mode in prepared.modes if mode.log_mass > prepared.modes[0].log_mass - 5]
    return np.array([modes[chain % len(modes)].draw(rng, each, 0.5) for chain in range(chains)])


def carry(prepared: Prepared, target: Target, points: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Points in the modes' coordinates, in those of `target`."""
    if prepared.model.field is None:
        return points
    values = complete(prepared, prepared.searched.constrain(points), rng)
    return target.unconstrain(values | {FIELD_SITE_IN_K: values["conductivity"][:, 1:]})
