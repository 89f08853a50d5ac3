"""A wall around the sample, in perfect contact, with the outside on its other face.

Within one implicit step, a wall is to the sample what a fluid is: a temperature behind a resistance. The resistance
follows from the step alone, and the temperature from the wall's state. So the sample takes its usual step.
"""

from typing import Any, NamedTuple

import jax

from jaxheat._heat.batching import contract, divide_once
from jaxheat._heat.conditions import WallValues
from jaxheat._heat.crank_nicolson import Stepper
from jaxheat._heat.layer import Layer, Shell
from jaxheat._heat.medium import Local
from jaxheat._runtime.arrays import PyTree

_COMPACTED = 0.05  # a shrinking sample's wall gets more curved; that is followed along the chord to here


class Contact(NamedTuple):
    """Each step of a wall, as [step, batch]. Its state is the rise of its own θ, as [mode, batch]."""

    shell: Shell
    bending: Shell | None  # its change per unit of compaction
    compaction: Any
    fourier: jax.Array
    admittance: jax.Array  # heat from outside, per kelvin by which the outer face would fall short without it
    across: jax.Array  # one face's response to heat into the other
    impedance: jax.Array  # the inner face's response to heat into it, the outside's answer included
    transfer: jax.Array  # the h that the sample feels


def contact(
    layer: Layer,
    wall: WallValues,
    radius: jax.Array,
    dt_implicit: jax.Array,
    transfer: jax.Array,
    flux_weight: float,
    compaction: jax.Array | None,
) -> Contact:
    """`dt_implicit` is the time to each step's middle. `compaction` is None if the radius holds."""
    shell, bending = layer.at(wall.thickness / radius), None
    if compaction is not None:
        compacted = layer.at(wall.thickness / radius * (1 + _COMPACTED))
        bending = Shell(*((after - before) / _COMPACTED for before, after in zip(shell, compacted, strict=True)))
    per_step = jax.tree.map(lambda each: each[:, None], (shell, bending))
    now = _bent(per_step[0], per_step[1], compaction)
    capacity = (wall.medium.heat_capacity * wall.thickness)[None] * now.volume[0]  # per area of the inner face
    fourier = dt_implicit * (wall.conductivity / (wall.medium.heat_capacity * wall.thickness**2))[None]
    decay = 1 / (1 + fourier[None] * now.eigenvalues)
    inner, across, outer = (contract(each, decay)[0] for each in (now.inner**2, now.inner * now.outer, now.outer**2))
    coupling = dt_implicit * transfer * now.area[0] / capacity
    admittance = coupling / (flux_weight + coupling * outer)
    impedance = inner - admittance * across**2
    return Contact(
        shell, bending, compaction, fourier, admittance, across, impedance, capacity / (impedance * dt_implicit)
    )


def walled(sample: Stepper, c: Contact, local: Local, start: jax.Array, outside: jax.Array) -> Stepper:
    """`sample`'s steps behind a wall. `local` is the wall's material, and `start` and `outside` are in its θ."""
    zero, slope = local.temperature
    sample_zero, sample_slope = sample.scale
    # From the rise of the wall's θ to the sample's terms, and from their difference back to the wall's heat.
    offset, gain = (zero + slope * start[None] - sample_zero) / sample_slope, slope / sample_slope
    own = (c.compaction, c.fourier, c.admittance, c.across, offset, gain, gain * c.impedance)

    def advance(
        state: PyTree, before: PyTree, implicitness: jax.Array, inputs: PyTree, outside: jax.Array
    ) -> tuple[PyTree, None]:
        compaction, fourier, admittance, across, offset, gain, resistance = inputs[1]
        shell = _bent(c.shell, c.bending, compaction)
        decay = 1 / (1 + fourier[None] * shell.eigenvalues)
        insulated = decay * state[1]
        entering = admittance * (outside - contract(shell.outer, insulated)[0])
        unloaded = contract(shell.inner, insulated)[0] + across * entering
        middle, drop = sample.advance(state[0], before[0], implicitness, inputs[0], offset + gain * unloaded)
        leaving = divide_once(drop, resistance)
        entering = divide_once(entering + admittance * across * leaving)
        return (middle, insulated + decay * (shell.outer * entering[None] - shell.inner * leaving[None])), None

    return Stepper(advance, (sample.inputs, own), outside - start[None], (zero + slope * start[None], slope))


def _bent(shell: Shell, bending: Shell | None, compaction: Any) -> Shell:
    if bending is None:
        return shell
    return Shell(*(each + (compaction[None] - 1) * change for each, change in zip(shell, bending, strict=True)))
