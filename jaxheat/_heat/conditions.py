"""The solver's inputs that may depend on unknowns. Units are SI, and pressures are above atmospheric."""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

import jax

from jaxheat._heat.medium import ConstantMedium, LayerHeating, Medium
from jaxheat._heat.variation import Variation


class DriveValues(NamedTuple):
    """A piecewise linear function of time, such as the pressure or an outside temperature."""

    values: jax.Array  # at its knots
    shift: jax.Array | None  # seconds by which its logger's clock is ahead, if that is unknown


class WallValues(NamedTuple):
    thickness: jax.Array
    conductivity: jax.Array
    medium: ConstantMedium


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class FaceValues:
    """flux_weight · (q − flux) = transfer · (outside − T), where q is the heat flux into a face's outermost layer.

    `flux_weight` is 1, or 0 for a perfect surface. `transfer`, `outside` and `flux` are keys of the drives.
    A face without an outside is insulated.
    """

    layers: tuple[WallValues, ...]  # from the sample outwards
    rod: jax.Array | None  # the heat capacity, per area, of a rigid rod that fills the bore
    flux_weight: float = field(metadata={"static": True})
    transfer: str | None = field(metadata={"static": True})
    outside: str | None = field(metadata={"static": True})
    flux: str | None = field(metadata={"static": True})


class CapacityFactor(NamedTuple):
    """A factor on ρCp that is linear between some temperatures, and held beyond them."""

    temperatures: jax.Array
    factors: jax.Array


class Conditions(NamedTuple):
    """The sample of one run, its probes, and what it undergoes."""

    half_widths: jax.Array  # per axis, from the centre to the surface
    bore: jax.Array | None  # the inner radius
    medium: Medium
    capacity_factors: tuple[CapacityFactor, ...]
    faces: dict[str, FaceValues]
    conductivity: Any  # k: one value, or one at each of the plan's pressures or times, or else one per step
    variation: Variation | None  # None if neither k nor the medium follows the temperature
    positions: jax.Array  # [axis, probe], from the centre and as shares of the half-widths
    lags: jax.Array | None  # the probes' time constants
    initial: jax.Array  # T at the centre
    profile: dict[tuple[int, ...], jax.Array]  # the initial θ's terms, by the power of each coordinate
    drives: dict[str, DriveValues]
    layer_heating: LayerHeating | None = None

    def layer_pressure(self, pressure: jax.Array) -> jax.Array:
        """The pressure at which to evaluate a layer's medium: see `LayerHeating`."""
        return pressure if self.layer_heating is None else self.layer_heating.effective_pressure(pressure)
