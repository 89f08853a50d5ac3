"""One Crank–Nicolson step of θ, for properties that do and do not follow the temperature.

A step is an implicit one to its middle, extrapolated to its end. Its matrix is that of a uniform material, which is
diagonal plus rank one in the modes. States are rises above the initial θ, as `body` lays them out.
"""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp

from jaxheat._heat.body import Body, Step, along
from jaxheat._heat.medium import Local, derivative, evaluate
from jaxheat._heat.variation import LocalLaw
from jaxheat._runtime.arrays import PyTree

_MARGIN = 0.02


class Middles(NamedTuple):
    """Each step's conditions at its middle, as [step, batch] or with either axis of length 1."""

    dt_implicit: jax.Array  # seconds from its start
    local: Local
    conduction: Sequence[jax.Array]  # per axis: k/R², at the reference temperature
    transfer: Sequence[jax.Array]  # per axis: the surface's, times the area per volume
    flux_weight: float
    outside: jax.Array  # θ
    rise: jax.Array  # of the outside's θ over the whole step


class Stepper(NamedTuple):
    """`advance(state, the state before, implicitness, inputs, outside)` gives the state at a step's middle.

    It also gives the drop from the outside to the surface. Both of those are in the stepper's own terms.
    """

    advance: Callable[[PyTree, PyTree, jax.Array, PyTree, jax.Array], tuple[PyTree, PyTree]]
    inputs: PyTree
    outside: jax.Array
    scale: tuple[Any, Any]  # from its terms to kelvin: a zero and a slope


def uniform(body: Body, m: Middles, start: jax.Array) -> Stepper:
    """For properties that depend on the pressure alone. θ then obeys the plain heat equation."""
    (inverse_capacity,), (zero, slope) = m.local.inverse_capacity, m.local.temperature
    compactions = body.compactions(m.local.compaction[0])
    fourier = [m.dt_implicit * (k * inverse_capacity * c**2) for k, c in zip(m.conduction, compactions, strict=True)]
    coupling = _couplings(m, [inverse_capacity * each for each in compactions])

    def advance(
        state: jax.Array, _: PyTree, implicitness: jax.Array, step: Step, outside: jax.Array
    ) -> tuple[PyTree, PyTree]:
        middle = body.middle(
            state, step._replace(flux_weight=m.flux_weight, implicitness=implicitness, outside=outside)
        )
        return middle, None if body.is_finite else outside - body.axes[0].at_surface(middle)

    steps = Step(fourier, coupling, rise=m.rise if body.is_finite else None)
    return Stepper(advance, steps, m.outside - start[None], (zero + slope * start[None], slope))


class _Varying(NamedTuple):
    """What a step needs at every node."""

    local: Local
    law: LocalLaw
    conduction: Sequence[jax.Array]  # times dt_implicit
    fourier: Sequence[jax.Array]
    most_uptakes: Sequence[jax.Array]
    lead: jax.Array


def varying(
    body: Body, m: Middles, start: jax.Array, law: LocalLaw, reference: jax.Array, lead: jax.Array, extremes: jax.Array
) -> Stepper:
    """For properties that follow the local temperature: a uniform step, corrected at an extrapolated guess.

    The guess is off by dt², which keeps the second order. It is stable as long as the uniform step overstates
    the diffusivity, so that takes the largest over the `extremes` of θ that the run can reach.
    """
    most_uptakes, most_diffusions = _most(body, m.local, law, reference, extremes)
    conduction = [m.dt_implicit * each for each in m.conduction]
    fourier = [k * most for k, most in zip(conduction, most_diffusions, strict=True)]
    coupling = _couplings(m, most_uptakes)
    spread = partial(jnp.expand_dims, axis=range(len(body.axes)))

    def advance(
        state: jax.Array, before: jax.Array, implicitness: jax.Array, inputs: PyTree, outside: PyTree
    ) -> tuple[PyTree, PyTree]:
        v: _Varying = jax.tree.map(spread, inputs[0])
        level = 0.0 if inputs[1].outside is None else inputs[1].outside
        step, guess = (
            inputs[1]._replace(flux_weight=m.flux_weight, implicitness=implicitness, outside=level),
            state + v.lead * (state - before),
        )
        rises = body.at_nodes(guess)
        theta = rises + spread(start)
        temperature = evaluate(v.local.temperature, theta)
        warming = evaluate(v.local.inverse_capacity, theta) / evaluate(derivative(v.local.temperature), theta)
        compactions = body.compactions(evaluate(v.local.compaction, spread(body.mean(guess) + start)))
        integral = v.law.integral(temperature - spread(reference))
        loss: Any = 0.0
        overstated: Any = 0.0
        for i, axis in enumerate(body.axes):
            loss += along(i, axis.stiffness, integral) * (v.conduction[i] * compactions[i] ** 2)
            overstated += along(i, axis.bending, guess) * v.fourier[i]
        heating = overstated - body.from_nodes(warming * loss)
        if m.flux_weight == 0:  # the surface's temperature is given, whatever its properties
            return body.middle(state, step, heating), None
        # The outside that makes the uniform step take in the heat that the guess does.
        shares = [w * c / most for w, c, most in zip(body.faces(warming), compactions, v.most_uptakes, strict=True)]
        faces = zip(body.faces(temperature), body.faces(rises), shares, strict=True)
        felt = [own + (spread(outside) - surface) * share for surface, own, share in faces]
        if body.is_finite:
            return body.middle(state, step, heating, [each - spread(level) for each in felt]), None
        middle = body.middle(state, step._replace(outside=felt[0][0]), heating)
        return middle, (felt[0][0] - body.axes[0].at_surface(middle)) / shares[0][0]

    level = m.outside - start[None] if body.is_finite or m.flux_weight == 0 else None
    steps = Step(fourier, coupling, outside=level, rise=m.rise if body.is_finite else None)
    inputs = (_Varying(m.local, law, conduction, fourier, most_uptakes, lead), steps)
    return Stepper(advance, inputs, evaluate(m.local.temperature, m.outside), (0.0, 1.0))


def _most(
    body: Body, local: Local, law: LocalLaw, reference: jax.Array, extremes: jax.Array
) -> tuple[list[jax.Array], list[jax.Array]]:
    """Per axis, bounds on the factors of h and of k in the equation for θ."""
    uptakes, diffusions = [], []
    for theta in (extremes[:1], (extremes[:1] + extremes[1:]) / 2, extremes[1:]):
        compactions = body.compactions(evaluate(local.compaction, theta))
        conduction = law.factor(evaluate(local.temperature, theta) - reference[None])
        uptakes.append([evaluate(local.inverse_capacity, theta) * each for each in compactions])
        diffusions.append([uptake * each * conduction for uptake, each in zip(uptakes[-1], compactions, strict=True)])
    return list(map(_soft_maximum, *uptakes)), list(map(_soft_maximum, *diffusions))


def _couplings(m: Middles, uptakes: Sequence[jax.Array]) -> list[jax.Array]:
    return [m.dt_implicit * (h * uptake) for h, uptake in zip(m.transfer, uptakes, strict=True)]


def _soft_maximum(*values: jax.Array) -> jax.Array:
    """A little above the largest, and smooth, so that gradients have no kinks."""
    largest = values[0]
    for value in values[1:]:
        largest = (largest + value) / 2 + jnp.sqrt(((largest - value) / 2) ** 2 + (_MARGIN * value) ** 2)
    return largest
