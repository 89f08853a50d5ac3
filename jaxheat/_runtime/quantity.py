"""A stated value, with what is known of its uncertainty."""

from collections.abc import Callable
from dataclasses import dataclass, fields, is_dataclass, replace
from typing import Any, TypeVar

from jaxheat._runtime.scalar_priors import LogNormal, Normal, ScalarPrior, TruncatedNormal
from jaxheat._runtime.units import Kind

T = TypeVar("T")
Family = type[Normal] | type[LogNormal] | type[TruncatedNormal]


@dataclass(frozen=True)
class Quantity:
    """A value in SI units. If it has a prior, it is inferred under the name `name`."""

    name: str
    kind: Kind
    value: float
    sd: float = 0.0
    prior: ScalarPrior | None = None
    unknown: bool = False  # the prior is a wide default, so `value` is nobody's claim
    defaulted: bool = False  # the file leaves it out
    spread: str | None = None  # the quantity that sets its prior's scale. `prior` has that one's central value
    bare: bool = False  # it was typed without a ±, not even ± 0
    ordinary: bool = False  # its prior is the ordinary tolerance of its kind, which nobody stated

    @property
    def inferred(self) -> bool:
        return self.prior is not None

    @property
    def scale(self) -> float:
        """The sd of the prior's normal distribution, which for a lognormal is that of the logarithm."""
        return getattr(self.prior, "scale", 0.0)

    @property
    def is_positive(self) -> bool:
        """Whether its prior is one for a size, a property or the like."""
        return isinstance(self.prior, LogNormal)

    @property
    def least(self) -> float:
        """What a lognormal prior lies above."""
        return getattr(self.prior, "least", None) or 0.0

    def restated(self, value: float, sd: float) -> "Quantity":
        """With another mean and sd, in the same family."""
        family: Any = type(self.prior) if self.sd else Normal
        return type(self)(**vars(stated(self.name, self.kind, value, sd, family)))


def stated(name: str, kind: Kind, value: float, sd: float = 0.0, family: Family = Normal) -> Quantity:
    """A quantity whose prior has mean `value` and standard deviation `sd`."""
    return Quantity(name, kind, value, sd, family.with_moments(value, sd) if sd else None)


def map_quantities(change: Callable[[Quantity], Quantity], item: T) -> T:
    """`item` with `change` made to each quantity in its dataclasses, tuples and dictionaries."""

    def changed(part: Any) -> Any:
        if isinstance(part, Quantity):
            return change(part)
        if is_dataclass(part) and not isinstance(part, type):
            return replace(part, **{each.name: changed(getattr(part, each.name)) for each in fields(part)})
        if type(part) is dict:
            return {key: changed(each) for key, each in part.items()}
        return tuple(map(changed, part)) if type(part) is tuple else part

    return changed(item)
