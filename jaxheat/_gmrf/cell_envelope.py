"""A rejection envelope over a grid of cells in v, which is tight when Q and not the Gaussian shapes the field.

On each pair of cells the Gaussian is bounded by its largest value, at the next of some tabulated *levels* s_j ≥ s.
H4's indicator is bounded by the exponential tilt exp(λ (budget − H4's sum at the cells' lower corners)), and H5 is
relaxed to whole cells. That is a second-order Markov chain, so it is summed backwards and sampled forwards.
"""

from collections.abc import Callable
from functools import cache
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import scipy  # which imports `optimize` on first use, and a cached envelope needs none

from jaxheat._gmrf.admissible_set import AdmissibleSet, energy, mean_growth
from jaxheat._runtime.arrays import PyTree

_CELLS = 160  # per knot. The table grows as the square of this
_MOST_LEVELS = 28  # bounds the table's memory
_MOST_STRIDES = 40  # of the line search for the tilt
_FLOOR = 1e-140  # raising a term keeps the envelope a bound, and underflow would not


class CellEnvelope(NamedTuple):
    edges: np.ndarray  # of the cells, in v
    guide: np.ndarray  # the cell at each of many even steps in v, finer than any cell, which spares a search
    levels: np.ndarray  # values of s, rising; the last is infinite
    log_masses: np.ndarray  # per level: ln ∫ of the bound on exp(−excess energy / s²)
    cumulative: np.ndarray  # [level, knot, previous cell, edge]: the chance of lying below each edge


def cell_envelope(q: AdmissibleSet, mode: np.ndarray, rival_log_mass: Callable[[float], float]) -> CellEnvelope:
    """Tabulate levels from s = ∞ down to where the other envelope, of log mass `rival_log_mass(s)`, is tighter."""
    chain = _Chain(q, mode)
    # The aim for the fall in log mass between levels: the most log acceptance that rounding s up to a level costs.
    drop = max(1.2, q.pieces / 10)
    levels: list[float] = []
    log_masses: list[float] = []
    tables = []
    s, log_step, tilt = np.inf, 0.5, chain.uniform_tilt * 0.7
    while len(levels) < _MOST_LEVELS:
        tilt = chain.best_tilt(s, tilt)
        log_mass, table = chain.build(s, tilt)
        if len(levels) > 1:
            log_step = min(0.5, drop * log_step / max(log_masses[-1] - log_mass, 1e-9))
        levels.append(s)
        log_masses.append(log_mass)
        tables.append(table)
        if len(levels) > 1 and (rival_log_mass(s) < log_mass or s < chain.widths[0]):
            break
        s = min(s * np.exp(-log_step), chain.highest_finite_level)
    even_grid = np.linspace(0, chain.edges[-1], 256 * (q.pieces + 16))
    guide = (np.searchsorted(chain.edges, even_grid) - 1).clip(0, _CELLS - 1).astype(np.int32)
    return CellEnvelope(chain.edges, guide, np.array(levels[::-1]), np.array(log_masses[::-1]), np.array(tables[::-1]))


def level_for(envelope: CellEnvelope, s: jax.Array) -> jax.Array:
    """The index of the lowest level that is at least `s`."""
    return jnp.sum(envelope.levels < s)


def propose(
    envelope: CellEnvelope, q: AdmissibleSet, level: jax.Array, uniforms: jax.Array
) -> tuple[jax.Array, jax.Array]:
    """Proposals [count, knot] by inverse-CDF sampling from `uniforms` [knot, count], and their log densities.

    Each knot is drawn below its true H5 limit, so no proposal is wasted on the relaxation. The density is
    renormalised to the probability below that limit, which only lowers the chance of acceptance by that factor.
    """
    edges, guide, table = jnp.asarray(envelope.edges), jnp.asarray(envelope.guide), jnp.ravel(envelope.cumulative)

    def step(carry: PyTree, inputs: PyTree) -> tuple[PyTree, PyTree]:
        two_back, one_back, previous_cell = carry
        knot, rise, uniform = inputs
        row = ((level.astype(jnp.int32) * q.pieces + knot) * _CELLS + previous_cell) * (_CELLS + 1)

        def cdf_in(cell: jax.Array) -> tuple[jax.Array, jax.Array, jax.Array]:
            """The cell's lower edge, the probability below that edge, and the density in the cell."""
            low, below = _take(edges, cell), _take(table, row + cell)
            return low, below, (_take(table, row + cell + 1) - below) / (_take(edges, cell + 1) - low)

        limit = jnp.fmin(two_back + rise, edges[-1])
        cell = _take(guide, (limit * ((len(guide) - 1) / edges[-1])).astype(jnp.int32).clip(0))
        low, below, density = cdf_in(cell + (_take(edges, cell + 1) < limit))
        allowed = below + (limit - low) * density

        # Bisect for the cell that holds this quantile.
        quantile, cell = uniform * allowed, jnp.zeros_like(cell)
        for bit in reversed(range((_CELLS - 1).bit_length())):
            trial = jnp.minimum(cell + (1 << bit), _CELLS - 1)
            cell = jnp.where(_take(table, row + trial) < quantile, trial, cell)
        low, below, density = cdf_in(cell)
        v = low + (quantile - below) / density
        return (one_back, v, cell), (v, density / allowed)

    zeros = jnp.zeros(uniforms.shape[1])
    inputs = (jnp.arange(q.pieces, dtype=jnp.int32), q.rises, uniforms)
    v, densities = jax.lax.scan(step, (zeros, zeros, zeros.astype(jnp.int32)), inputs)[1]
    return v.T, jnp.log(densities).sum(axis=0)


def _take(array: jax.Array, index: jax.Array) -> jax.Array:
    return array.at[index].get(mode="promise_in_bounds", wrap_negative_indices=False)


class _Chain:
    """The Markov chain over cells: its grid, and the parts of its transitions that depend on neither s nor λ."""

    def __init__(self, q: AdmissibleSet, mode: np.ndarray) -> None:
        self.q, self.lowest_energy = q, energy(q, mode, np)
        n = q.pieces
        # Cells are even up to the values that H4 or the mode makes typical, and widen through the tail beyond.
        mean_v = np.log(q.budget / n)
        typical = max(min(3 * mean_v, mean_v + 0.5), mode.max())
        h4_limit = scipy.optimize.brentq(lambda v: mean_growth(0.0, v, np) + n - 1 - q.budget, 0, q.rises[0])
        highest = h4_limit * (1 + 1e-6)
        fine = np.linspace(0, highest, 8192)
        share = np.cumsum(1 / (1 + (fine / typical) ** 3))
        self.edges = np.interp(np.linspace(share[0], share[-1], _CELLS + 1), share, fine)
        low, high = self.edges[:-1], self.edges[1:]
        self.widths = high - low
        self.highest_finite_level = typical
        self.uniform_tilt = n / (q.budget - n)  # about right for a uniform field
        # The least energy of an increment between two cells, and of the walk's last increment from a cell.
        self.least_energies = np.maximum(np.maximum(low[None] - high[:, None], low[:, None] - high[None]), 0) ** 2 / 2
        self.least_last_energies = np.maximum(np.maximum(low + q.u0, -q.u0 - high), 0) ** 2 / 2
        self.growth = mean_growth(low[:, None], low[None], np) - 1
        # [knot, cell two back]: the upper edge of the last cell that H5 can reach
        self.last_cell = np.searchsorted(low, high[None] + q.rises[:, None])

    def best_tilt(self, s: float, guess: float) -> float:
        """The λ that minimises the envelope's mass, by a coarse line search: the mass is convex, and flat there."""
        stride = 0.15 * self.uniform_tilt + 0.1 * guess
        mass = cache(lambda strides: self.build(s, max(guess + strides * stride, 0.0), keep_table=False)[0])
        direction, strides = (1 if guess == 0 or mass(1) < mass(0) else -1), 0
        while abs(strides) < _MOST_STRIDES and mass(strides + direction) < mass(strides):
            strides += direction
        return max(guess + strides * stride, 0.0)

    def build(self, s: float, tilt: float, keep_table: bool = True) -> tuple[float, np.ndarray]:
        """The log mass and the table of conditional CDFs, by the backward recursion over knots.

        Each row has its own scale, since their sizes differ beyond the range of a float.
        """
        q, n = self.q, self.q.pieces
        log_transitions = -self.least_energies / s**2 - tilt * self.growth + np.log(self.widths)
        # The mass of all that follows [previous cell, cell] is `onward` times exp(`log_scales`) of the cell.
        onward, log_scales = np.ones((1, 1)), -self.least_last_energies / s**2
        table = np.zeros((n if keep_table else 1, _CELLS, _CELLS + 1))
        for knot in reversed(range(n)):
            exponents = log_transitions + log_scales
            log_scales = exponents.max(axis=1)
            terms = np.exp(np.maximum(exponents - log_scales[:, None], np.log(_FLOOR))) * onward
            cumulative = table[knot if keep_table else 0]
            np.cumsum(np.maximum(terms, _FLOOR), axis=1, out=cumulative[:, 1:])
            log_scales += np.log(cumulative[:, -1])
            cumulative /= cumulative[:, -1:].copy()
            onward = cumulative[:, self.last_cell[knot]].T
        log_chain = log_scales[0] + np.log(onward[0, 0])  # v_0 = 0 lies in cell 0
        offset = (self.lowest_energy + q.u0**2 / (2 * (n + 1))) / s**2
        return float(log_chain + tilt * (q.budget - n) + offset), table
