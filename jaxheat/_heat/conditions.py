"""What one sample is and undergoes, as the solvers take it. Units are SI, and pressures are above atmospheric."""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

import jax

from jaxheat._heat.medium import ConstantMedium, LayerHeating, Medium
from jaxheat._heat.variation import Variation


class Driving(NamedTuple):
    values: jax.Array  # at its knots
    shift: jax.Array | None


class WallValues(NamedTuple):
    thickness: jax.Array
    conductivity: jax.Array
    medium: ConstantMedium


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class FaceValues:
    """flux_weight · (q − flux) = transfer · (outside − T), where q is the heat flux into its outermost layer.

    `transfer`, `outside` and `flux` are keys of the drives. Without an outside it is insulated.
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
    half_widths: jax.Array  # per axis, from the centre to the surface
    bore: jax.Array | None  # the inner radius
    medium: Medium
    capacity_factors: tuple[CapacityFactor, ...]
    faces: dict[str, FaceValues]
    conductivity: Any  # one for all, or at the plan's entries, or else per step
    variation: Variation | None  # None if neither k nor the medium follows the temperature
    positions: jax.Array  # [axis, probe], from the centre and as shares of the half-widths
    lags: jax.Array | None
    initial: jax.Array  # at the centre
    profile: dict[tuple[int, ...], jax.Array]  # the initial θ's terms, by the power of each coordinate
    drives: dict[str, Driving]
    layer_heating: LayerHeating | None = None

    def in_layers(self, pressure: jax.Array) -> jax.Array:
        """The pressure to give a layer's medium."""
        return pressure if self.layer_heating is None else self.layer_heating.felt(pressure)
