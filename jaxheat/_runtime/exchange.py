"""What a prior gives a kernel for the exchange step."""

from typing import Protocol

import jax

from jaxheat._runtime.arrays import PyTree, TracedValues


class Exchange(Protocol):
    """A pytree that computes exchange factors for a group of chains, from a stock of auxiliary draws in their state."""

    @property
    def site(self) -> str:
        """The name of the site whose moves need an auxiliary draw."""

    def check(self) -> None:
        """Raise an `InputError` if the auxiliary draws cannot be exact."""

    def empty(self, chains: int) -> PyTree:
        """A stock with no draws in it yet."""

    def log_factors(
        self, stock: PyTree, key: jax.Array, current: TracedValues, proposed: TracedValues, viable: jax.Array
    ) -> tuple[jax.Array, PyTree]:
        """Each chain's log exchange factor, and the stock that is left."""
