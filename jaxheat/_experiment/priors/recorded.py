"""A user's own prior, as a result keeps it: its names and its grid, without the function."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, NoReturn

import numpy as np

from jaxheat._experiment.description.description import Description
from jaxheat._experiment.description.prior import Entries, Parameter, Prior, Sites
from jaxheat._runtime.arrays import Array, Values
from jaxheat._runtime.documents import Document
from jaxheat._runtime.model_form import Form
from jaxheat._runtime.quantity import Quantity

OwnPrior = Callable[[], Callable[[Array, Array], Any]]


@dataclass(frozen=True)
class Recorded(Prior):
    name: str
    pressures: list[float]
    temperatures: list[float] | None  # at which it gives k, if that follows the temperature
    scalar_sites: list[str]  # the latent ones
    array_sites: list[str]  # the other latent ones, and the deterministic ones
    fingerprint: str  # of its draws, so that a changed prior does not resume a fit

    caveat = (
        "k follows your own prior, and its interval holds only if that law can describe the food. A rigid law gives "
        "a narrow band even where it is wrong. Compare it with a fit under the default prior."
    )

    def entries(self, description: Description) -> Entries:
        return Entries(np.array(self.pressures))

    def scalars(self, description: Description) -> dict[str, Quantity]:
        return {}

    def is_fixed(self, description: Description) -> bool:
        return not self.scalar_sites and not self.array_sites

    def parameters(self) -> dict[str, Parameter]:
        return {name: Parameter("", name) for name in self.scalar_sites}

    def other_sites(self) -> tuple[str, ...]:
        return tuple(self.array_sites)

    def record(self) -> dict[str, Any]:
        return {key: getattr(self, key) for key in Recorded.__dataclass_fields__}

    def sites(self, description: Description, form: Form) -> Sites:
        """Stored draws can be solved again, which needs no site."""
        from jax.tree_util import Partial

        return Partial(_not_kept)

    def applied(self, description: Description) -> Description:
        """It takes the place of the file's prior. If it follows the temperature, it takes the slope's place too."""
        conductivity = replace(description.conductivity, prior=self)
        if self.temperatures is not None:
            conductivity = replace(conductivity, slope=None, temperatures=np.array(self.temperatures))
        return replace(description, conductivity=conductivity)


def with_recorded_prior(description: Description, record: Document | None) -> Description:
    return description if record is None else Recorded(**record).applied(description)


def _not_kept(values: Values) -> NoReturn:
    raise RuntimeError("A result does not keep its prior's function.")
