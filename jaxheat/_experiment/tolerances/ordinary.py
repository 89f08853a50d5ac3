"""Giving one quantity a tolerance that nobody stated."""

import math
from dataclasses import replace

from jaxheat._runtime.quantity import Family, Quantity
from jaxheat._runtime.scalar_priors import LogNormal, Normal
from jaxheat._runtime.units import NUMBER, Kind


def with_sd(quantity: Quantity, sd: float, family: Family = Normal) -> Quantity:
    """Give the quantity this sd, if it was typed without a ±."""
    if not quantity.bare or not sd:
        return quantity
    return replace(quantity, sd=sd, prior=family.with_moments(quantity.value, sd), bare=False, ordinary=True)


def with_relative_sd(quantity: Quantity, share: float) -> Quantity:
    """Give the quantity an sd of `share` times its value, if it was typed without a ±. A zero stays exact."""
    return with_sd(quantity, share * abs(quantity.value), LogNormal if quantity.value > 0 else Normal)


def default_normal(name: str, kind: Kind, mean: float, sd: float) -> Quantity:
    """A quantity that the file leaves out, with a normal prior."""
    return Quantity(name, kind, mean, sd, Normal(mean, sd), defaulted=True, ordinary=True)


def default_lognormal(name: str, kind: Kind, median: float, factor: float) -> Quantity:
    """A positive quantity that the file leaves out. Its prior is lognormal, with ln `factor` as the sd of its log."""
    prior = LogNormal(math.log(median), math.log(factor))
    return Quantity(name, kind, median, median * prior.scale, prior, defaulted=True, ordinary=True)


def relative_error(name: str, share: float) -> Quantity:
    """A relative error of sd `share` that is common to all the rows of a table or a log."""
    return default_normal(f"{name}.gain", NUMBER, 0.0, share)
