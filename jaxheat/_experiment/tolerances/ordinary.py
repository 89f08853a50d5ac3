"""Giving one quantity a tolerance that nobody stated."""

import math
from dataclasses import replace

from jaxheat._runtime.quantity import Family, Quantity
from jaxheat._runtime.scalar_priors import LogNormal, Normal
from jaxheat._runtime.units import NUMBER, Kind


def within(quantity: Quantity, sd: float, family: Family = Normal) -> Quantity:
    """With this sd, if it was typed without a ±."""
    if not quantity.bare or not sd:
        return quantity
    return replace(quantity, sd=sd, prior=family.with_moments(quantity.value, sd), bare=False, ordinary=True)


def within_share(quantity: Quantity, share: float) -> Quantity:
    """Likewise, as a share of its value. So a zero stays exact."""
    return within(quantity, share * abs(quantity.value), LogNormal if quantity.value > 0 else Normal)


def left_out(name: str, kind: Kind, mean: float, sd: float) -> Quantity:
    return Quantity(name, kind, mean, sd, Normal(mean, sd), defaulted=True, ordinary=True)


def left_out_positive(name: str, kind: Kind, median: float, factor: float) -> Quantity:
    """Within `factor` of its median, as one sd."""
    prior = LogNormal(math.log(median), math.log(factor))
    return Quantity(name, kind, median, median * prior.scale, prior, defaulted=True, ordinary=True)


def relative_error(name: str, share: float) -> Quantity:
    """One that is common to all the rows of a table or a log."""
    return left_out(f"{name}.gain", NUMBER, 0.0, share)
