"""The boundary condition, as the solver takes it."""

from dataclasses import dataclass, field

import jax


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class BoundaryCondition:
    """flux_weight · q = transfer · (T_outside − T_surface), where q is the heat flux into the body."""

    transfer: jax.Array
    flux_weight: float = field(metadata={"static": True})
