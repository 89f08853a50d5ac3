"""The exchange step's auxiliary draws for many chains, from proposals made ahead of time.

A few proposals cost nearly as much as hundreds. But a rung's proposals do not depend on σ2, and the exchange
factor needs only a draw's energy. So each chain keeps a stock per rung, and uses each proposal once.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxheat._gmrf.cell_envelope import rung_for
from jaxheat._gmrf.field import Field
from jaxheat._gmrf.rejection import draw, weigh
from jaxheat._runtime.arrays import PyTree, TracedValues

_STOCK, _WINDOW = 1024, 64
_LOWEST_SHARE = 0.7


class Stock(NamedTuple):
    offers: jax.Array  # [chain, rung, proposal, 2]: its excess energy, and the most energy / s² that is accepted
    used: jax.Array  # [chain, rung]


class StockedExchange(NamedTuple):
    field: Field

    @property
    def site(self) -> str:
        return "sigma2"

    def check(self) -> None:
        self.field.check_exact_draws()

    def empty(self, chains: int) -> PyTree:
        shape = (chains, len(self.field.sampler.cells.rungs))
        return Stock(*jax.device_put((np.zeros((*shape, _STOCK, 2)), np.full(shape, _STOCK))))

    def log_factors(
        self, stock: Stock, key: jax.Array, current: TracedValues, proposed: TracedValues, viable: jax.Array
    ) -> tuple[jax.Array, Stock]:
        """Per chain. Nothing is drawn where σ2 stays, or the proposal is not `viable`."""
        old, new = current["sigma2"], proposed["sigma2"]
        needed = viable & (old != new)
        energies, stock = self.energies(stock, key, new * self.field.sampler.region.tau, needed)
        return jnp.where(
            needed, self.field.log_density(energies, old) - self.field.log_density(energies, new), 0
        ), stock

    def energies(self, stock: Stock, key: jax.Array, s: jax.Array, needed: jax.Array) -> tuple[jax.Array, Stock]:
        """The excess energy of an exact draw at each chain's `s`: its first accepted proposal, or else a fresh draw."""
        sampler, chains = self.field.sampler, jnp.arange(len(s))
        rungs = jax.vmap(rung_for, (None, 0))(sampler.cells, s)
        used = stock.used[chains, rungs]
        window = jax.vmap(lambda *at: jax.lax.dynamic_slice(stock.offers, (*at, 0), (1, 1, _WINDOW, 2))[0, 0])
        energies, limits = jnp.moveaxis(window(chains, rungs, used), -1, 0)
        accepted = (energies < limits * s[:, None] ** 2) & (used + _WINDOW <= _STOCK)[:, None]
        first = jnp.min(jnp.where(accepted, jnp.arange(_WINDOW), _WINDOW), axis=1)
        stock = stock._replace(used=stock.used.at[chains, rungs].add(jnp.where(needed, first + 1, 0)))

        def serve(state: PyTree) -> PyTree:
            waiting, energies, stock = state
            chain = jnp.argmax(waiting)
            for_draw, for_stock = jax.random.split(jax.random.fold_in(key, chain))
            energy, at = sampler.excess_energy(draw(sampler, for_draw, s[chain])), (chain, rungs[chain])
            # Far below the lowest rung a stock serves no one, so it is not renewed.
            renew = s[chain] > _LOWEST_SHARE * sampler.cells.rungs[0]
            offers = jax.lax.cond(renew, self._offers, lambda *_: jnp.zeros((_STOCK, 2)), for_stock, rungs[chain])
            stock = Stock(stock.offers.at[at].set(offers), stock.used.at[at].set(jnp.where(renew, 0, _STOCK)))
            return waiting.at[chain].set(False), energies.at[chain].set(energy), stock

        state = (needed & (first == _WINDOW), energies[chains, first.clip(max=_WINDOW - 1)], stock)
        return jax.lax.while_loop(lambda state: state[0].any(), serve, state)[1:]

    def _offers(self, key: jax.Array, rung: jax.Array) -> jax.Array:
        sampler = self.field.sampler
        uniforms, s = jax.random.uniform(key, (sampler.region.pieces + 1, _STOCK)), sampler.cells.rungs[rung]
        v, log_weights = weigh(sampler, s, uniforms[1:], over_cells=True)
        energies = sampler.excess_energy(v)
        limits = log_weights + energies / s**2 - sampler.cells.log_masses[rung] - jnp.log1p(-uniforms[0])
        return jnp.stack([energies, limits], axis=-1)
