"""How the sample shrinks under pressure leaves no trace in the readings, so it is shown as a what-if."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from jaxheat._checks.rivals import changes
from jaxheat._checks.rivals.scaling import conductivity_factor, follows_diffusivity
from jaxheat._experiment.description import water
from jaxheat._experiment.description.description import Description
from jaxheat._experiment.description.material_kind import is_moist
from jaxheat._experiment.description.ranges import beyond_water_table
from jaxheat._results.rivals import Alternative
from jaxheat._runtime.units import ATMOSPHERE

_PARTING = "see whether the package lets the sample narrow"
_WAYS = {"evenly": "evenly, as in a pouch", "lengthwise": "only lengthwise, as in a rigid holder"}


def shrinking(description: Description, log_k: np.ndarray, log_k_sd: np.ndarray) -> Iterator[Alternative]:
    """The other way to shrink. A moist food of constant properties is taken to compress as water does."""
    sample, pressures, reference = description.sample, description.entries.pressures, description.sample.reference
    if not (description.pressurised and follows_diffusivity(description)):
        return
    if sample.shrinks == "lengthwise" and description.walls:  # the holder is stated, so it is no pouch
        return
    like_water = water.density(pressures, reference) / water.density(ATMOSPHERE, reference)
    if not sample.is_constant:
        other = replace(sample, shrinks="lengthwise" if sample.shrinks == "evenly" else "evenly")
        own = sample.density.at(pressures) / sample.density.at(ATMOSPHERE) if sample.density else 1.0
        denser, capacity, keys = own * (like_water if sample.material else 1.0), 1.0, {}
    elif is_moist(sample, reference) and not any(beyond_water_table(description, run) for run in description.runs):
        other, keys = replace(sample, material="water-like", shrinks="evenly"), {"material": "water-like"}
        denser, capacity = (
            like_water,
            water.heat_capacity(pressures, reference) / water.heat_capacity(ATMOSPHERE, reference),
        )
    else:
        return
    new, old = (
        conductivity_factor(description, [denser ** (-n / 3) for n in each.shrinking]) for each in (other, sample)
    )
    if not np.allclose(factor := capacity * new / old, 1.0):
        subject = f"a sample that {'compresses like water and ' * bool(keys)}shrinks {_WAYS[str(other.shrinks)]},"
        change = changes.table("[sample]", keys | {"shrinks": other.shrinks}) + changes.freed_prior(description)
        yield Alternative("shrinking", 0.0, log_k + np.log(factor), log_k_sd, subject, change, _PARTING, what_if=True)
