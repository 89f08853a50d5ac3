"""Exact draws from the truncated field, by rejection from the tighter of two envelopes."""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp

from jaxheat._gmrf import cell_envelope, mode_envelope
from jaxheat._gmrf.admissible_set import Region, contains, energy
from jaxheat._runtime.arrays import Array

_PER_ROUND = 16
MOST_PROPOSALS = 32_768


class Sampler(NamedTuple):
    region: Region
    near_mode: mode_envelope.ModeEnvelope
    cells: cell_envelope.CellEnvelope

    def excess_energy(self, v: jax.Array) -> Array:
        return energy(self.region, v) - self.near_mode.lowest_energy


def sampler(q: Region) -> Sampler:
    near_mode = mode_envelope.mode_envelope(q)
    rival = partial(jax.jit(mode_envelope.log_mass), near_mode)
    return Sampler(q, near_mode, cell_envelope.cell_envelope(q, near_mode.mode, lambda s: float(rival(s))))


def log_masses(sampler: Sampler, s: jax.Array) -> tuple[jax.Array, jax.Array]:
    """Of the envelope about the mode, and of the one over cells."""
    rung = cell_envelope.rung_for(sampler.cells, s)
    return mode_envelope.log_mass(sampler.near_mode, s), jnp.asarray(sampler.cells.log_masses)[rung]


def weigh(sampler: Sampler, s: jax.Array, uniforms: jax.Array, over_cells: bool) -> tuple[jax.Array, jax.Array]:
    """Proposals, and the log of exp(−excess energy / s²) on Q over their density. Its mean is Z0's integral."""
    uniforms = jnp.maximum(uniforms, jnp.finfo(uniforms.dtype).tiny)
    if over_cells:
        rung = cell_envelope.rung_for(sampler.cells, s)
        v, log_density = cell_envelope.propose(sampler.cells, sampler.region, rung, uniforms)
    else:
        v, log_density = mode_envelope.propose(sampler.near_mode, s, uniforms)
    log_weights = -sampler.excess_energy(v) / s**2 - log_density
    return v, jnp.where(contains(sampler.region, v) & jnp.isfinite(log_weights), log_weights, -jnp.inf)


class _Search(NamedTuple):
    key: jax.Array
    proposals: jax.Array
    best: jax.Array
    score: jax.Array  # the best's log of (acceptance probability / its uniform); 0 or more means accepted


def draw(sampler: Sampler, key: jax.Array, s: jax.Array) -> jax.Array:
    """One draw of v.

    It is exact unless all of `MOST_PROPOSALS` are rejected. The one that came nearest to acceptance is then
    returned, which amounts to importance resampling.
    """
    n, masses = sampler.region.pieces, log_masses(sampler, s)

    def try_round(over_cells: bool, search: _Search) -> _Search:
        key, round_key = jax.random.split(search.key)
        uniforms = jax.random.uniform(round_key, (n + 1, _PER_ROUND))
        v, log_weights = weigh(sampler, s, uniforms[:n], over_cells)
        scores = jnp.minimum(log_weights - masses[over_cells] - jnp.log1p(-uniforms[n]), 0.0)
        first = jnp.argmax(scores)
        best = jnp.where(scores[first] > search.score, v[first], search.best)
        return _Search(key, search.proposals + _PER_ROUND, best, jnp.maximum(scores[first], search.score))

    def unfinished(over_cells: bool, search: _Search) -> jax.Array:
        return ((masses[1] < masses[0]) == over_cells) & (search.score < 0) & (search.proposals < MOST_PROPOSALS)

    # Two loops and no `cond`: under `vmap`, an envelope that no chain needs then costs nothing.
    search = _Search(key, jnp.array(0), jnp.zeros(n), jnp.array(-jnp.inf))
    for over_cells in (True, False):
        search = jax.lax.while_loop(partial(unfinished, over_cells), partial(try_round, over_cells), search)
    return search.best
