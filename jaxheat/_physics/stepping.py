"""One Crank–Nicolson step of θ, for properties that do and do not follow the temperature.

A step is an implicit one to its middle, extrapolated to its end. Its matrix is that of a uniform material, which is
diagonal plus rank one in the modes. States are rises above the initial θ, as [mode or point, batch].
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp

from jaxheat._physics.finite_difference import Points
from jaxheat._physics.medium import Local, Polynomial, derivative, evaluate
from jaxheat._physics.modal import Modes

Space = Modes | Points
Advance = Callable[[jax.Array, jax.Array, Any], jax.Array]  # (state, the state before, the step's inputs) → its middle

_SERIES_TERMS = 6
_MARGIN = 0.02


class Middles(NamedTuple):
    """Each step's conditions at its middle, as [step, batch] or with either axis of length 1."""

    reach: jax.Array  # seconds from its start
    local: Local
    conduction: jax.Array  # k/R², at the reference temperature
    transfer: jax.Array | None  # h times the area per volume; None for a perfect surface
    outside: jax.Array  # θ


class Slope(NamedTuple):
    """k is multiplied by exp(gamma x + curvature x²), where x = T − reference."""

    reference: jax.Array
    gamma: jax.Array
    curvature: jax.Array


def uniform(space: Space, m: Middles, start: jax.Array) -> tuple[Advance, Any]:
    """For properties that depend on the pressure alone. θ then obeys the plain heat equation."""
    (inverse_capacity,), (compaction,) = m.local.inverse_capacity, m.local.compaction
    fourier = m.reach * (m.conduction * inverse_capacity * compaction**2)
    slack, coupling = _surface(m, inverse_capacity * compaction)

    def advance(state: jax.Array, _: jax.Array, inputs: Any) -> jax.Array:
        fourier, coupling, outside = inputs
        return space.implicit_step(state, fourier[None], coupling, slack, outside)

    return advance, (fourier, coupling, m.outside - start[None])


def varying(
    space: Space, m: Middles, start: jax.Array, slope: Slope, lead: Any, extremes: jax.Array
) -> tuple[Advance, Any]:
    """For properties that follow the local temperature: one Newton step from an extrapolated guess.

    The guess is off by dt², so a rough Jacobian keeps the second order. It is stable as long as it overstates
    the diffusivity, so it takes the largest over the `extremes` of θ that the run can reach.
    """
    series = _exponential_series(slope)
    ends = (extremes[:1], (extremes[:1] + extremes[1:]) / 2, extremes[1:])
    diffusion, uptake = [], []
    for theta in ends:
        compaction, x = (
            evaluate(m.local.compaction, theta),
            evaluate(m.local.temperature, theta) - slope.reference[None],
        )
        uptake.append(evaluate(m.local.inverse_capacity, theta) * compaction)
        diffusion.append(uptake[-1] * compaction * evaluate(series, x))
    most_uptake = _soft_maximum(uptake)
    fourier = m.reach * m.conduction * _soft_maximum(diffusion)
    slack, coupling = _surface(m, most_uptake)
    outside = m.outside if m.transfer is None else evaluate(m.local.temperature, m.outside)

    def advance(state: jax.Array, before: jax.Array, inputs: Any) -> jax.Array:
        local, gamma, conduction, fourier, coupling, most_uptake, outside, lead = jax.tree.map(
            lambda each: each[None], inputs
        )
        guess = state + lead * (state - before)
        theta = space.at_nodes(guess) + start[None]
        temperature = evaluate(local.temperature, theta)
        warming = evaluate(local.inverse_capacity, theta) / evaluate(derivative(local.temperature), theta)
        compaction = evaluate(local.compaction, space.mean(guess)[None] + start[None])
        x = temperature - slope.reference[None]
        # Kirchhoff's transform: the integral of k over T has a plain Laplacian.
        terms = _exponential_series(slope._replace(gamma=gamma))
        integral = x * evaluate([term * (1 / (power + 1)) for power, term in enumerate(terms)], x)
        gain = -space.from_nodes(warming * space.stiffness(integral)) * (conduction * compaction**2)
        if m.transfer is None:
            shortfall = outside - space.outermost(theta)
        else:
            shortfall = (outside - space.outermost(temperature)) * space.outermost(warming) * compaction / most_uptake
        return guess + space.implicit_step(state - guess + gain, fourier, coupling[0], slack, shortfall[0])

    return advance, (m.local, slope.gamma, m.reach * m.conduction, fourier, coupling, most_uptake, outside, lead)


def _surface(m: Middles, uptake: jax.Array) -> tuple[float, jax.Array]:
    """The surface takes in heat Q, with slack · Q = coupling · (outside − surface)."""
    return (0.0, m.reach) if m.transfer is None else (1.0, m.reach * (m.transfer * uptake))


def _exponential_series(slope: Slope) -> Polynomial:
    terms = [jnp.ones((1, 1)), slope.gamma]
    for power in range(2, _SERIES_TERMS + 1):
        terms.append((slope.gamma * terms[-1] + 2 * slope.curvature[None] * terms[-2]) * (1 / power))
    return terms


def _soft_maximum(values: list[jax.Array]) -> jax.Array:
    """A little above the largest, and smooth, so that gradients have no kinks."""
    largest = values[0]
    for value in values[1:]:
        largest = (largest + value) / 2 + jnp.sqrt(((largest - value) / 2) ** 2 + (_MARGIN * value) ** 2)
    return largest
