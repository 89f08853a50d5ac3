"""A wall around the sample, in perfect contact, with the outside on its other face.

Within one implicit step, a wall is to the sample what a fluid is: a temperature behind a resistance. The resistance
follows from the step alone, and the temperature from the wall's state. So the sample takes its usual step.
"""

from typing import Any, NamedTuple

import jax

from jaxheat._heat.batching import contract, divide_once
from jaxheat._heat.conditions import WallValues
from jaxheat._heat.crank_nicolson import Stepper
from jaxheat._heat.medium import LocalMedium
from jaxheat._heat.wall_modes import WallBasis, WallModes
from jaxheat._runtime.arrays import PyTree

# A shrinking sample's wall gets more curved. Its modes are taken as linear in the compaction, from 1 to 1 plus this.
_CHORD_COMPACTION = 0.05


class WallResponse(NamedTuple):
    """How a wall responds within each step, as [step, batch]. Its state is the rise of its own θ, as [mode, batch]."""

    shell: WallModes
    shell_slope: WallModes | None  # the change of `shell` per unit of compaction
    compaction: Any
    fourier: jax.Array  # k dt / (ρCp thickness²), with dt the time to the step's middle
    admittance: jax.Array  # heat from outside, per kelvin by which the outer face would fall short without it
    across: jax.Array  # one face's response to heat into the other
    impedance: jax.Array  # the inner face's response to heat into it, with the outer face's exchange included
    transfer: jax.Array  # the h that the sample feels


def wall_response(
    layer: WallBasis,
    wall: WallValues,
    radius: jax.Array,
    dt_implicit: jax.Array,
    transfer: jax.Array,
    flux_weight: float,
    compaction: jax.Array | None,
) -> WallResponse:
    """h = ρCp volume / (impedance · dt), with impedance = G_ii − admittance · G_io²: the wall as the sample sees it.

    G_ab = Σ φ_a φ_b / (1 + fourier λ), over the modes, is the response of face a (inner or outer) to heat into face b.
    dt is `dt_implicit`, the time to each step's middle. `compaction` is None if the radius does not change.
    """
    shell, shell_slope = layer.at(wall.thickness / radius), None
    if compaction is not None:
        compacted = layer.at(wall.thickness / radius * (1 + _CHORD_COMPACTION))
        shell_slope = WallModes(
            *((after - before) / _CHORD_COMPACTION for before, after in zip(shell, compacted, strict=True))
        )
    per_step = jax.tree.map(lambda array: array[:, None], (shell, shell_slope))
    now = _compacted(per_step[0], per_step[1], compaction)
    capacity = (wall.medium.heat_capacity * wall.thickness)[None] * now.volume[0]  # per area of the inner face
    fourier = dt_implicit * (wall.conductivity / (wall.medium.heat_capacity * wall.thickness**2))[None]
    decay = 1 / (1 + fourier[None] * now.eigenvalues)
    inner, across, outer = (
        contract(product, decay)[0] for product in (now.inner**2, now.inner * now.outer, now.outer**2)
    )
    coupling = dt_implicit * transfer * now.area[0] / capacity
    admittance = coupling / (flux_weight + coupling * outer)
    impedance = inner - admittance * across**2
    return WallResponse(
        shell, shell_slope, compaction, fourier, admittance, across, impedance, capacity / (impedance * dt_implicit)
    )


def with_wall(
    sample: Stepper, coefficients: WallResponse, local: LocalMedium, start: jax.Array, outside: jax.Array
) -> Stepper:
    """The stepper of a sample and its wall, whose state is the pair of theirs.

    `local` is the wall's material, and `start` and `outside` are in the wall's θ.
    """
    zero, slope = local.temperature
    sample_zero, sample_slope = sample.scale
    # From the rise of the wall's θ to the sample's scale. `gain · impedance` turns a drop on that scale into heat.
    offset, gain = (zero + slope * start[None] - sample_zero) / sample_slope, slope / sample_slope
    wall_inputs = (
        coefficients.compaction,
        coefficients.fourier,
        coefficients.admittance,
        coefficients.across,
        offset,
        gain,
        gain * coefficients.impedance,
    )

    def advance(
        state: PyTree, previous: PyTree, implicitness: jax.Array, inputs: PyTree, outside: jax.Array
    ) -> tuple[PyTree, None]:
        compaction, fourier, admittance, across, offset, gain, resistance = inputs[1]
        shell = _compacted(coefficients.shell, coefficients.shell_slope, compaction)
        decay = 1 / (1 + fourier[None] * shell.eigenvalues)
        insulated = decay * state[1]
        # The heat from outside, and the inner face's θ, if the sample took no heat.
        entering = admittance * (outside - contract(shell.outer, insulated)[0])
        unloaded = contract(shell.inner, insulated)[0] + across * entering
        middle, drop = sample.advance(state[0], previous[0], implicitness, inputs[0], offset + gain * unloaded)
        leaving = divide_once(drop, resistance)
        entering = divide_once(entering + admittance * across * leaving)
        return (middle, insulated + decay * (shell.outer * entering[None] - shell.inner * leaving[None])), None

    return Stepper(advance, (sample.inputs, wall_inputs), outside - start[None], (zero + slope * start[None], slope))


def _compacted(shell: WallModes, shell_slope: WallModes | None, compaction: Any) -> WallModes:
    if shell_slope is None:
        return shell
    return WallModes(
        *(value + (compaction[None] - 1) * change for value, change in zip(shell, shell_slope, strict=True))
    )
