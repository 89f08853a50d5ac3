"""Values that the readings moved far from where they were typed, or from what is ordinary."""

import re
from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np

from jaxheat._experiment.description.description import Description
from jaxheat._results.labels import display_unit, in_sentence
from jaxheat._runtime.quantity import Quantity
from jaxheat._runtime.scalar_priors import TruncatedNormal

_FAR = 3.0  # of its prior's sds
_CAUSES = {  # the first that matches a name
    "wall": r"(wall|wall_heating|surface\.\w+\.layers)\..+",
    "position": r".+\.(position|height|depth)(\.\d)?|run\.\d+\.positions\..+",
    "lag": r".+\.lag",
    "start_time": r"run\.\d+\.start|.+\.shift",
    "temperature": r"temperature_slope.*",
    "outside": r"(run\.\d+\.)?(\w+\.)?outside\b.*|run\.\d+\.initial_temperature",
    "heat_transfer": r"(run\.\d+\.|surface\.)?(\w+\.)?heat_transfer\b.*",
}


class Overruled(NamedTuple):
    quantity: Quantity
    found: float
    sds: float  # of its prior, from that prior's centre


def cause_of(name: str) -> str | None:
    """As a warning gives it."""
    return next((cause for cause, pattern in _CAUSES.items() if re.fullmatch(pattern, name, re.S)), None)


def claims(description: Description) -> Iterator[Quantity]:
    """The inferred quantities of which something was typed, or is taken as ordinary."""
    unclaimed = description.noise_names
    for name, each in description.scalars().items():
        if each.inferred and not (each.unknown or each.spread or name in unclaimed or name == "common_lead"):
            yield each


def overruled(description: Description, draws: Mapping[str, np.ndarray]) -> list[Overruled]:
    """The furthest first."""
    medians, found = {name: float(np.median(each)) for name, each in draws.items()}, []
    for each in (each for each in claims(description) if each.name in medians):
        assert each.prior is not None
        value = medians[each.name]
        # A probe that is typed at the centre and found there is in no tail, though it is at its prior's edge.
        is_place = isinstance(each.prior, TruncatedNormal)
        sds = (value - each.value) / each.sd if is_place else float(each.prior.score(np.array(value)))
        # Nobody is overruled where a fault that was left out, such as a lag, turns out to be small.
        found.append(Overruled(each, value, sds if each.defaulted and each.is_positive else abs(sds)))
    return sorted((each for each in found if each.sds > _FAR), key=lambda each: -each.sds)


def both_numbers(description: Description, quantity: Quantity, found: float) -> str:
    """Such as "the position of Mid at about 8.1 mm (6 mm was typed)"."""
    unit = display_unit(quantity.kind.si, quantity)
    digits = 3 + (abs(found - quantity.value) < 0.05 * abs(unit.show(found) / unit.factor))
    new, old = (f"{unit.show(each):.{n}g} {unit.symbol}".strip() for each, n in ((found, digits), (quantity.value, 4)))
    name = in_sentence(quantity.name, len(description.runs))
    return f"{name} at about {new} ({old} {'is ordinary' if quantity.defaulted else 'was typed'})"
