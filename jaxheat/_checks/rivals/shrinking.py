"""How the sample shrinks under pressure leaves no trace in the readings, so it is shown as a what-if."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from jaxheat._checks.rivals import changes
from jaxheat._checks.rivals.scaling import conductivity_factor, follows_diffusivity
from jaxheat._experiment.description import water
from jaxheat._experiment.description.description import Description
from jaxheat._experiment.description.material_kind import is_moist
from jaxheat._experiment.description.temperature_ranges import beyond_water_table
from jaxheat._results.rivals import Alternative
from jaxheat._runtime.units import ATMOSPHERE

_DECIDING_MEASUREMENT = "see whether the package lets the sample narrow"
_WAYS = {"evenly": "evenly, as in a pouch", "lengthwise": "only lengthwise, as in a rigid holder"}


def shrinking(description: Description, log_k: np.ndarray, log_k_sd: np.ndarray) -> Iterator[Alternative]:
    """A what-if in which the sample shrinks the other way: evenly in place of lengthwise, or the reverse.

    A moist food of constant properties is taken to compress as water does.
    """
    sample, pressures, reference = description.sample, description.entries.pressures, description.sample.reference
    if not (description.pressurised and follows_diffusivity(description)):
        return
    if sample.shrinks == "lengthwise" and description.walls:  # the holder is stated, so it is no pouch
        return
    # Each ratio is of a value under pressure to that at atmospheric pressure.
    water_ratio = water.density(pressures, reference) / water.density(ATMOSPHERE, reference)
    if not sample.is_constant:
        rival_sample = replace(sample, shrinks="lengthwise" if sample.shrinks == "evenly" else "evenly")
        table_ratio = sample.density.at(pressures) / sample.density.at(ATMOSPHERE) if sample.density else 1.0
        density_ratio = table_ratio * (water_ratio if sample.material else 1.0)
        capacity_ratio = 1.0
        keys, compresses = {}, ""
    elif is_moist(sample, reference) and not any(beyond_water_table(description, run) for run in description.runs):
        rival_sample = replace(sample, material="water-like", shrinks="evenly")
        density_ratio = water_ratio
        capacity_ratio = water.heat_capacity(pressures, reference) / water.heat_capacity(ATMOSPHERE, reference)
        keys, compresses = {"material": "water-like"}, "compresses like water and "
    else:
        return
    new = conductivity_factor(description, [density_ratio ** (-n / 3) for n in rival_sample.shrinking])
    old = conductivity_factor(description, [density_ratio ** (-n / 3) for n in sample.shrinking])
    if not np.allclose(factor := capacity_ratio * new / old, 1.0):
        subject = f"a sample that {compresses}shrinks {_WAYS[str(rival_sample.shrinks)]},"
        change = changes.table("[sample]", keys | {"shrinks": rival_sample.shrinks}) + changes.smooth_prior(description)
        yield Alternative(
            "shrinking", 0.0, log_k + np.log(factor), log_k_sd, subject, change, _DECIDING_MEASUREMENT, what_if=True
        )
