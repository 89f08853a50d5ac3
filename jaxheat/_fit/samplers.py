"""Starting each kernel on a prepared model, in the form of the model that suits it."""

import math
from typing import Any, Protocol

import jax
import jax.numpy as jnp
import numpy as np

from jaxheat._conductivity.paper.marginal import draw_sigma2
from jaxheat._conductivity.paper.region import Region, flat_walls, region, slacks
from jaxheat._conductivity.paper.stock import StockedExchange
from jaxheat._experiment.priors import paper_setting
from jaxheat._fit.prepare import Prepared, make_target
from jaxheat._kernels import bouncing
from jaxheat._kernels.chains import Whitened, kernel_chains, nuts, twalk_chains
from jaxheat._kernels.independence import Adaptation, start_adaptation
from jaxheat._kernels.modes import Mode
from jaxheat._kernels.paths import Walls
from jaxheat._kernels.proposal import StudentT, first_proposal
from jaxheat._kernels.target import Target
from jaxheat._kernels.warp import linear_warp
from jaxheat._model.posterior import FIELD_SITE_IN_K

NUTS_CHAINS = (4, 1)  # groups, each on a thread, and the chains batched in a group
NUTS_WARMUP = 400
_TWALK_THINNING, _TWALK_WARMUP = 5, 60  # steps per draw and coordinate, and draws


class Chains(Protocol):
    count: int
    thinning: int  # steps per draw

    def advance(self, draws: int) -> tuple[np.ndarray, np.ndarray]: ...

    def snapshot(self) -> Any: ...

    def restore(self, snapshot: Any) -> None: ...


def start_independence(prepared: Prepared, rng: np.random.Generator, retry: bool) -> tuple[Target, Adaptation]:
    """First in k, where most posteriors are nearly Gaussian. A retry suits those that hug the edge of Q."""
    target = make_target(prepared.model.in_form(integrated=True, in_k=not retry))
    shares = [max(np.exp(mode.log_mass - prepared.modes[0].log_mass), 0.05) for mode in prepared.modes]
    parts = [
        StudentT(share, *_laplace(prepared, target, mode, rng))
        for share, mode in zip(shares, prepared.modes, strict=True)
    ]
    return target, start_adaptation(first_proposal(parts))


def start_bouncing(
    prepared: Prepared, starting: np.random.Generator, rng: np.random.Generator
) -> tuple[Target, Chains, int]:
    """In k, where all of Q's walls but H4 are flat and the likelihood is nearly Gaussian."""
    target = make_target(prepared.model.in_form(integrated=True, in_k=True))
    q, layout = region(paper_setting(prepared.description)), target.layout
    knots, (normals, offsets) = layout.unflatten(np.arange(layout.size))[FIELD_SITE_IN_K], flat_walls(q)
    walls = Walls(normals @ np.eye(layout.size)[knots], offsets, jax.tree_util.Partial(_room_under_h4, q, knots))
    noise = [each.name for sensor in prepared.description.sensors for each in (sensor.noise, sensor.correlation)]
    held, factor = np.isin(layout.labels(), noise), whitened(prepared, target, starting).factor
    # A chain that began far out, where the guess at the likelihood is poor, would stay there.
    points = starts(prepared, target, starting, (bouncing.CHAINS, 1), scale=0.05)[:, 0]
    return target, bouncing.BouncingChains(target, walls, held, points, factor, rng), bouncing.WARMUP


def _room_under_h4(q: Region, knots: np.ndarray, point: jax.Array) -> jax.Array:
    return slacks(q, jnp.log(point[knots]) - q.u0)[-1]


def start_twalk(prepared: Prepared, rng: np.random.Generator, budget: int) -> tuple[Target, Chains, int]:
    """The last item is the number of draws to discard."""
    target = make_target(prepared.model.in_form(integrated=False, in_k=True))
    frame, shape = whitened(prepared, target, rng), walkers(prepared)
    thinning = max(min(_TWALK_THINNING * target.layout.size, budget // (math.prod(shape) * _TWALK_WARMUP)), 1)
    pairs = starts(prepared, target, rng, (*shape, 2))
    return target, twalk_chains(frame, pairs, exchanged(prepared), thinning, rng), _TWALK_WARMUP


def start_nuts(prepared: Prepared, rng: np.random.Generator, budget: int) -> tuple[Target, Chains, int]:
    target = make_target(prepared.model.in_form(integrated=True, in_k=False))
    warmup = min(NUTS_WARMUP, max(budget // math.prod(NUTS_CHAINS), 20))
    points = starts(prepared, target, rng, NUTS_CHAINS)
    return (
        target,
        kernel_chains(nuts(target.layout.size), whitened(prepared, target, rng), points, warmup, 1, rng),
        warmup,
    )


def walkers(prepared: Prepared) -> tuple[int, int]:
    """Like `NUTS_CHAINS`. The paper's model solves so fast that a small batch would be mostly overhead."""
    return 2, 8 if prepared.model.field is None else 16


def exchanged(prepared: Prepared) -> StockedExchange | None:
    return None if prepared.model.field is None else StockedExchange(prepared.model.field)


def whitened(prepared: Prepared, target: Target, rng: np.random.Generator) -> Whitened:
    """By the best mode. σ2 keeps an axis of its own, since only steps that move it need an auxiliary draw."""
    centre, spread = _laplace(prepared, target, prepared.modes[0], rng)
    others, factor = np.flatnonzero(np.array(target.layout.labels()) != "sigma2"), np.eye(len(centre))
    factor[np.ix_(others, others)] = linear_warp(centre[others], spread[others]).factor
    return Whitened(target.model, centre, factor, target.layout)


def _laplace(prepared: Prepared, target: Target, mode: Mode, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """A mode's centre and factor, carried to the target's coordinates along the map's tangent."""
    nearby = mode.point + np.vstack([np.zeros(len(mode.point)), 1e-4 * mode.factor.T])
    centre, *moved = carry(prepared, target, nearby, rng)
    return centre, (np.array(moved) - centre).T / 1e-4


def complete(prepared: Prepared, values: dict[str, np.ndarray], rng: np.random.Generator) -> dict[str, np.ndarray]:
    """With σ2 drawn, if it was integrated out."""
    if prepared.model.field is None or "sigma2" in values:
        return values
    return values | {"sigma2": draw_sigma2(paper_setting(prepared.description), values["conductivity"], rng)}


def starts(
    prepared: Prepared, target: Target, rng: np.random.Generator, shape: tuple[int, ...], scale: float = 0.5
) -> np.ndarray:
    """Points as [group, chain, ..., coordinate]. Every mode with real mass gets a chain, so that R-hat can see it."""
    modes = [mode for mode in prepared.modes if mode.log_mass > prepared.modes[0].log_mass - 5]
    near = [modes[chain % len(modes)].draw(rng, math.prod(shape[2:]), scale) for chain in range(math.prod(shape[:2]))]
    return carry(prepared, target, np.vstack(near), rng).reshape(*shape, -1)


def carry(prepared: Prepared, target: Target, points: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Points in the modes' coordinates, in those of `target`."""
    if target.layout == prepared.searched.layout:
        return points
    values = complete(prepared, prepared.searched.constrain(points), rng)
    return target.unconstrain(values | {FIELD_SITE_IN_K: values["conductivity"][:, 1:]})
