"""A posterior as kernels see it: a model in several forms, and where its modes lie."""

import math
from abc import ABC, abstractmethod
from typing import NamedTuple, Protocol

import jax
import numpy as np

from jaxheat._inference.leapfrog import Walls
from jaxheat._inference.sampling.target import Target, Whitened
from jaxheat._runtime.arrays import Draws, PyTree, TracedValues
from jaxheat._runtime.model_form import Form
from jaxheat._runtime.traces import Layout


class Exchange(Protocol):
    """A pytree that gives a group of chains their exchange factors, from a stock that it keeps in their state."""

    @property
    def site(self) -> str:
        """The one whose moves need an auxiliary draw."""

    def check(self) -> None:
        """Raises an `InputError` if its draws cannot be exact."""

    def empty(self, chains: int) -> PyTree: ...

    def log_factors(
        self, stock: PyTree, key: jax.Array, current: TracedValues, proposed: TracedValues, viable: jax.Array
    ) -> tuple[jax.Array, PyTree]: ...


class Mode(NamedTuple):
    point: np.ndarray
    factor: np.ndarray  # the Laplace covariance is factor @ factor.T
    log_mass: float

    def draw(self, rng: np.random.Generator, count: int, scale: float = 1.0) -> np.ndarray:
        return self.point + scale * rng.standard_normal((count, len(self.point))) @ self.factor.T


class Problem(ABC):
    searched: Target  # the form in whose coordinates the modes lie
    modes: list[Mode]  # the heaviest first
    exchange: Exchange | None
    wall_count: int  # of the support, in the masked form
    noise_coordinates: list[int]  # in which the likelihood is far from quadratic. They are the same in every form

    @abstractmethod
    def target(self, form: Form) -> Target: ...

    @abstractmethod
    def walls(self, layout: Layout) -> Walls: ...

    @abstractmethod
    def complete(self, values: Draws, rng: np.random.Generator) -> Draws:
        """With the sites that only other forms have."""

    @abstractmethod
    def kept(self, values: Draws) -> dict[str, np.ndarray]:
        """Those of the complete values that are worth storing."""

    @abstractmethod
    def monitored(self, kept: Draws) -> dict[str, np.ndarray]:
        """The scalars that must converge, each [chain, draw]."""

    @property
    def mode_shares(self) -> list[float]:
        """For a first proposal, which must not overlook a light one."""
        return [max(math.exp(mode.log_mass - self.modes[0].log_mass), 0.05) for mode in self.modes]

    def values(self, target: Target, points: np.ndarray, rng: np.random.Generator) -> dict[str, np.ndarray]:
        """From points [chain, draw, coordinate]."""
        flat = self.kept(self.complete(target.constrain(points.reshape(-1, points.shape[-1])), rng))
        return {name: each.reshape(*points.shape[:2], *each.shape[1:]) for name, each in flat.items()}

    def carry(self, target: Target, points: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """Points in the modes' coordinates, in those of `target`."""
        if target.layout == self.searched.layout:
            return points
        return target.unconstrain(self.complete(self.searched.constrain(points), rng))

    def starts(
        self, target: Target, rng: np.random.Generator, shape: tuple[int, ...], scale: float = 0.5
    ) -> np.ndarray:
        """As [group, chain, ..., coordinate]. Every mode with real mass gets a chain, so that R-hat can see it."""
        modes = [mode for mode in self.modes if mode.log_mass > self.modes[0].log_mass - 5]
        near = [modes[i % len(modes)].draw(rng, math.prod(shape[2:]), scale) for i in range(math.prod(shape[:2]))]
        return self.carry(target, np.vstack(near), rng).reshape(*shape, -1)

    def laplace(self, target: Target, mode: Mode, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        """A mode's centre and factor, carried to the target's coordinates along the map's tangent."""
        nearby = mode.point + np.vstack([np.zeros(len(mode.point)), 1e-4 * mode.factor.T])
        centre, *moved = self.carry(target, nearby, rng)
        return centre, (np.array(moved) - centre).T / 1e-4

    def whitened(self, target: Target, rng: np.random.Generator) -> Whitened:
        """By the best mode. An exchanged site keeps an axis of its own, since only its moves need an auxiliary draw."""
        centre, spread = self.laplace(target, self.modes[0], rng)
        others = np.flatnonzero(~np.isin(target.layout.labels(), [self.exchange.site] if self.exchange else []))
        factor = np.eye(len(centre))
        factor[np.ix_(others, others)] = symmetric_factor(spread[others])
        return Whitened(target.model, centre, factor, target.layout)


def symmetric_factor(factor: np.ndarray) -> np.ndarray:
    """Of all square factors of the same covariance, the one that mixes the coordinates least."""
    sds = np.linalg.norm(factor, axis=1, keepdims=True)
    axes, lengths, _ = np.linalg.svd(factor / sds, full_matrices=False)
    return sds * (axes * lengths) @ axes.T
