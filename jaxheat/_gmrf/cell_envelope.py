"""An envelope over a grid of cells, which is tight when Q and not the Gaussian shapes the field.

On each pair of cells the Gaussian is bounded by its largest value, at a rung s_j ≥ s. H4's indicator is
bounded by exp(λ (budget − sum at the cells' lower corners)), and H5 is relaxed to whole cells. That is
a second-order Markov chain, so one backward cumulative sum per knot lets us sample it forwards.
"""

from collections.abc import Callable
from functools import cache
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import scipy  # which imports `optimize` on first use, and a cached envelope needs none

from jaxheat._gmrf.admissible_set import Region, energy, mean_growth
from jaxheat._runtime.arrays import PyTree

_CELLS = 160
_MOST_RUNGS, _MOST_STRIDES = 28, 40
_FLOOR = 1e-140  # raising a term keeps the envelope a bound, and underflow would not


class CellEnvelope(NamedTuple):
    edges: np.ndarray
    guide: np.ndarray  # the cell at each of many even steps, finer than any cell, which spares a search
    rungs: np.ndarray  # rising; the last is infinite
    log_masses: np.ndarray  # per rung: of a bound on exp(−(energy − lowest) / s²)
    cumulative: np.ndarray  # [rung, knot, previous cell, edge]: the chance of lying below each edge


def cell_envelope(q: Region, mode: np.ndarray, rival: Callable[[float], float]) -> CellEnvelope:
    """Rungs from infinity down to where `rival`, another envelope's log mass at s, takes over."""
    chain = _Chain(q, mode)
    # Between rungs the mass falls by this much, which is the most that thinning from a rung can cost.
    drop = max(1.2, q.pieces / 10)
    rungs: list[float] = []
    masses: list[float] = []
    tables = []
    s, step, tilt = np.inf, 0.5, chain.flat_tilt * 0.7
    while len(rungs) < _MOST_RUNGS:
        tilt = chain.best_tilt(s, tilt)
        mass, table = chain.build(s, tilt)
        if len(rungs) > 1:
            step = min(0.5, drop * step / max(masses[-1] - mass, 1e-9))
        rungs.append(s)
        masses.append(mass)
        tables.append(table)
        if len(rungs) > 1 and (rival(s) < mass or s < chain.widths[0]):
            break
        s = min(s * np.exp(-step), chain.first_rung)
    steps = np.linspace(0, chain.edges[-1], 256 * (q.pieces + 16))
    guide = (np.searchsorted(chain.edges, steps) - 1).clip(0, _CELLS - 1).astype(np.int32)
    return CellEnvelope(chain.edges, guide, np.array(rungs[::-1]), np.array(masses[::-1]), np.array(tables[::-1]))


def rung_for(e: CellEnvelope, s: jax.Array) -> jax.Array:
    return jnp.sum(e.rungs < s)


def propose(e: CellEnvelope, q: Region, rung: jax.Array, uniforms: jax.Array) -> tuple[jax.Array, jax.Array]:
    """Proposals [count, knot] from `uniforms` [knot, count], and their log densities.

    Each knot is drawn below its true H5 limit. That wastes no proposal on the relaxation, and the smaller
    mass below the limit only lowers the chance of acceptance by as much.
    """
    edges, guide, table = jnp.asarray(e.edges), jnp.asarray(e.guide), jnp.ravel(e.cumulative)

    def step(carry: PyTree, inputs: PyTree) -> tuple[PyTree, PyTree]:
        (two_back, one_back, previous_cell), (knot, rise, uniform) = carry, inputs
        row = ((rung.astype(jnp.int32) * q.pieces + knot) * _CELLS + previous_cell) * (_CELLS + 1)

        def corners(cell: jax.Array) -> tuple[jax.Array, jax.Array, jax.Array]:
            low, below = _take(edges, cell), _take(table, row + cell)
            return low, below, (_take(table, row + cell + 1) - below) / (_take(edges, cell + 1) - low)

        limit = jnp.fmin(two_back + rise, edges[-1])
        cell = _take(guide, (limit * ((len(guide) - 1) / edges[-1])).astype(jnp.int32).clip(0))
        low, below, density = corners(cell + (_take(edges, cell + 1) < limit))
        allowed = below + (limit - low) * density

        level, cell = uniform * allowed, jnp.zeros_like(cell)
        for bit in reversed(range((_CELLS - 1).bit_length())):
            trial = jnp.minimum(cell + (1 << bit), _CELLS - 1)
            cell = jnp.where(_take(table, row + trial) < level, trial, cell)
        low, below, density = corners(cell)
        v = low + (level - below) / density
        return (one_back, v, cell), (v, density / allowed)

    zeros = jnp.zeros(uniforms.shape[1])
    inputs = (jnp.arange(q.pieces, dtype=jnp.int32), q.rises, uniforms)
    v, densities = jax.lax.scan(step, (zeros, zeros, zeros.astype(jnp.int32)), inputs)[1]
    return v.T, jnp.log(densities).sum(axis=0)


def _take(array: jax.Array, index: jax.Array) -> jax.Array:
    return array.at[index].get(mode="promise_in_bounds", wrap_negative_indices=False)


class _Chain:
    def __init__(self, q: Region, mode: np.ndarray) -> None:
        self.q, self.lowest_energy = q, energy(q, mode, np)
        n = q.pieces
        # Cells are even up to the values that H4 or the mode makes typical, and widen through the tail beyond.
        level = np.log(q.budget / n)
        typical = max(min(3 * level, level + 0.5), mode.max())
        highest = scipy.optimize.brentq(lambda v: mean_growth(0.0, v, np) + n - 1 - q.budget, 0, q.rises[0]) * (
            1 + 1e-6
        )
        fine = np.linspace(0, highest, 8192)
        share = np.cumsum(1 / (1 + (fine / typical) ** 3))
        self.edges = np.interp(np.linspace(share[0], share[-1], _CELLS + 1), share, fine)
        low, high = self.edges[:-1], self.edges[1:]
        self.widths = high - low
        self.first_rung = typical
        self.flat_tilt = n / (q.budget - n)  # about right for a uniform field
        self.gaps = np.maximum(np.maximum(low[None] - high[:, None], low[:, None] - high[None]), 0) ** 2 / 2
        self.last_gaps = np.maximum(np.maximum(low + q.u0, -q.u0 - high), 0) ** 2 / 2
        self.growth = mean_growth(low[:, None], low[None], np) - 1
        # [knot, cell two back]: the upper edge of the last cell that H5 can reach
        self.last_cell = np.searchsorted(low, high[None] + q.rises[:, None])

    def best_tilt(self, s: float, guess: float) -> float:
        """λ, which makes the envelope's mass least. The mass is convex in it, and nearly flat at its least."""
        stride = 0.15 * self.flat_tilt + 0.1 * guess
        mass = cache(lambda strides: self.build(s, max(guess + strides * stride, 0.0), keep=False)[0])
        direction, strides = (1 if guess == 0 or mass(1) < mass(0) else -1), 0
        while abs(strides) < _MOST_STRIDES and mass(strides + direction) < mass(strides):
            strides += direction
        return max(guess + strides * stride, 0.0)

    def build(self, s: float, tilt: float, keep: bool = True) -> tuple[float, np.ndarray]:
        """The log mass and the table. Each row has its own scale, since their sizes differ beyond floats."""
        q, n = self.q, self.q.pieces
        log_links = -self.gaps / s**2 - tilt * self.growth + np.log(self.widths)
        # The mass of all that follows [previous cell, cell] is `onward` times exp(`log_scales`) of the cell.
        onward, log_scales = np.ones((1, 1)), -self.last_gaps / s**2
        table = np.zeros((n if keep else 1, _CELLS, _CELLS + 1))
        for knot in reversed(range(n)):
            exponents = log_links + log_scales
            log_scales = exponents.max(axis=1)
            terms = np.exp(np.maximum(exponents - log_scales[:, None], np.log(_FLOOR))) * onward
            cumulative = table[knot if keep else 0]
            np.cumsum(np.maximum(terms, _FLOOR), axis=1, out=cumulative[:, 1:])
            log_scales += np.log(cumulative[:, -1])
            cumulative /= cumulative[:, -1:].copy()
            onward = cumulative[:, self.last_cell[knot]].T
        log_chain = log_scales[0] + np.log(onward[0, 0])  # v_0 = 0 lies in cell 0
        offset = (self.lowest_energy + q.u0**2 / (2 * (n + 1))) / s**2
        return float(log_chain + tilt * (q.budget - n) + offset), table
