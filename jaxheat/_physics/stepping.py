"""One Crank–Nicolson step of θ, for properties that do and do not follow the temperature.

A step is an implicit one to its middle, extrapolated to its end. Its matrix is that of a uniform material, which is
diagonal plus rank one in the modes. States are rises above the initial θ, as `body` lays them out.
"""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp

from jaxheat._physics.body import Body, Step, along
from jaxheat._physics.medium import Local, Polynomial, derivative, evaluate

_SERIES_TERMS = 6
_MARGIN = 0.02


class Middles(NamedTuple):
    """Each step's conditions at its middle, as [step, batch] or with either axis of length 1."""

    reach: jax.Array  # seconds from its start
    local: Local
    conduction: Sequence[jax.Array]  # per axis: k/R², at the reference temperature
    transfer: Sequence[jax.Array] | None  # per axis: h times the area per volume; None for a perfect surface
    outside: jax.Array  # θ
    rise: jax.Array  # of the outside's θ over the whole step


class Stepper(NamedTuple):
    """`advance(state, the state before, late, the step's inputs, outside)` gives the state at the step's middle.

    It also gives the drop from the outside to the surface. Both of those are in the stepper's own terms.
    """

    advance: Callable[[Any, Any, jax.Array, Any, jax.Array], tuple[Any, Any]]
    inputs: Any
    outside: jax.Array
    scale: tuple[Any, Any]  # from its terms to kelvin: a zero and a slope


class Slope(NamedTuple):
    """k is multiplied by exp(gamma x + curvature x²), where x = T − reference."""

    reference: jax.Array
    gamma: jax.Array
    curvature: jax.Array


def uniform(body: Body, m: Middles, start: jax.Array) -> Stepper:
    """For properties that depend on the pressure alone. θ then obeys the plain heat equation."""
    (inverse_capacity,), (zero, slope) = m.local.inverse_capacity, m.local.temperature
    compactions = body.compactions(m.local.compaction[0])
    fourier = [m.reach * (k * inverse_capacity * c**2) for k, c in zip(m.conduction, compactions, strict=True)]
    slack, coupling = _surface(m, [inverse_capacity * each for each in compactions])

    def advance(state: jax.Array, _: Any, late: jax.Array, step: Step, outside: jax.Array) -> tuple[Any, Any]:
        middle = body.middle(state, step._replace(slack=slack, late=late, outside=outside))
        return middle, None if body.is_finite else outside - body.axes[0].at_surface(middle)

    steps = Step(fourier, coupling, rise=m.rise if body.is_finite else None)
    return Stepper(advance, steps, m.outside - start[None], (zero + slope * start[None], slope))


class _Varying(NamedTuple):
    """What a step needs at every node."""

    local: Local
    gamma: jax.Array
    conduction: Sequence[jax.Array]  # times the reach
    fourier: Sequence[jax.Array]
    most_uptakes: Sequence[jax.Array]
    lead: jax.Array


def varying(body: Body, m: Middles, start: jax.Array, slope: Slope, lead: Any, extremes: jax.Array) -> Stepper:
    """For properties that follow the local temperature: a uniform step, corrected at an extrapolated guess.

    The guess is off by dt², which keeps the second order. It is stable as long as the uniform step overstates
    the diffusivity, so that takes the largest over the `extremes` of θ that the run can reach.
    """
    most_uptakes, most_diffusions = _most(body, m.local, slope, extremes)
    conduction = [m.reach * each for each in m.conduction]
    fourier = [k * most for k, most in zip(conduction, most_diffusions, strict=True)]
    slack, coupling = _surface(m, most_uptakes)
    spread = partial(jnp.expand_dims, axis=range(len(body.axes)))

    def advance(state: jax.Array, before: jax.Array, late: jax.Array, inputs: Any, outside: Any) -> tuple[Any, Any]:
        v: _Varying = jax.tree.map(spread, inputs[0])
        level = 0.0 if inputs[1].outside is None else inputs[1].outside
        step, guess = inputs[1]._replace(slack=slack, late=late, outside=level), state + v.lead * (state - before)
        rises = body.at_nodes(guess)
        theta = rises + spread(start)
        temperature = evaluate(v.local.temperature, theta)
        warming = evaluate(v.local.inverse_capacity, theta) / evaluate(derivative(v.local.temperature), theta)
        compactions = body.compactions(evaluate(v.local.compaction, spread(body.mean(guess) + start)))
        integral = _kirchhoff(temperature - spread(slope.reference), v.gamma, spread(slope.curvature))
        loss: Any = 0.0
        overstated: Any = 0.0
        for i, axis in enumerate(body.axes):
            loss += along(i, axis.stiffness, integral) * (v.conduction[i] * compactions[i] ** 2)
            overstated += along(i, axis.bending, guess) * v.fourier[i]
        heating = overstated - body.from_nodes(warming * loss)
        if m.transfer is None:
            return body.middle(state, step, heating), None
        # The outside that makes the uniform step take in the heat that the guess does.
        shares = [w * c / most for w, c, most in zip(body.faces(warming), compactions, v.most_uptakes, strict=True)]
        faces = zip(body.faces(temperature), body.faces(rises), shares, strict=True)
        felt = [own + (spread(outside) - surface) * share for surface, own, share in faces]
        if body.is_finite:
            return body.middle(state, step, heating, [each - spread(level) for each in felt]), None
        middle = body.middle(state, step._replace(outside=felt[0][0]), heating)
        return middle, (felt[0][0] - body.axes[0].at_surface(middle)) / shares[0][0]

    level = m.outside - start[None] if body.is_finite or m.transfer is None else None
    steps = Step(fourier, coupling, outside=level, rise=m.rise if body.is_finite else None)
    inputs = (_Varying(m.local, slope.gamma, conduction, fourier, most_uptakes, lead), steps)
    return Stepper(advance, inputs, evaluate(m.local.temperature, m.outside), (0.0, 1.0))


def _kirchhoff(x: jax.Array, gamma: jax.Array, curvature: jax.Array) -> jax.Array:
    """The integral of k over T, which has a plain Laplacian."""
    return x * evaluate([term * (1 / n) for n, term in enumerate(_exponential_series(gamma, curvature), 1)], x)


def _most(body: Body, local: Local, slope: Slope, extremes: jax.Array) -> tuple[list[jax.Array], list[jax.Array]]:
    """Per axis, bounds on the factors of h and of k in the equation for θ."""
    series, uptakes, diffusions = _exponential_series(slope.gamma, slope.curvature[None]), [], []
    for theta in (extremes[:1], (extremes[:1] + extremes[1:]) / 2, extremes[1:]):
        compactions = body.compactions(evaluate(local.compaction, theta))
        conduction = evaluate(series, evaluate(local.temperature, theta) - slope.reference[None])
        uptakes.append([evaluate(local.inverse_capacity, theta) * each for each in compactions])
        diffusions.append([uptake * each * conduction for uptake, each in zip(uptakes[-1], compactions, strict=True)])
    return list(map(_soft_maximum, *uptakes)), list(map(_soft_maximum, *diffusions))


def _surface(m: Middles, uptakes: Sequence[jax.Array]) -> tuple[float, list[jax.Array]]:
    """A `Step`'s slack and coupling."""
    if m.transfer is None:
        return 0.0, [m.reach for _ in uptakes]
    return 1.0, [m.reach * (h * uptake) for h, uptake in zip(m.transfer, uptakes, strict=True)]


def _exponential_series(gamma: jax.Array, curvature: jax.Array) -> Polynomial:
    terms: list[Any] = [1.0, gamma]
    for power in range(2, _SERIES_TERMS + 1):
        terms.append((gamma * terms[-1] + 2 * curvature * terms[-2]) * (1 / power))
    return terms


def _soft_maximum(*values: jax.Array) -> jax.Array:
    """A little above the largest, and smooth, so that gradients have no kinks."""
    largest = values[0]
    for value in values[1:]:
        largest = (largest + value) / 2 + jnp.sqrt(((largest - value) / 2) ** 2 + (_MARGIN * value) ** 2)
    return largest
