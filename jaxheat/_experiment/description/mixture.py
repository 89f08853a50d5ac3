"""A food as water and solids, mixed by mass. With w the water's share:

1/ρ = w/ρ_w + (1 − w)/ρ_s,        Cp = w Cp_w + (1 − w) Cp_s.
"""

from typing import NamedTuple

import numpy as np

from jaxheat._experiment.description import water
from jaxheat._runtime.arrays import Number
from jaxheat._runtime.units import ATMOSPHERE

_SOLIDS_SPECIFIC_HEAT = 1800.0  # J/(kg K): between that of carbohydrate and those of protein and fat
_SOLIDS_COMPRESSION = 0.5  # over water's. Fat's is about 1, and that of protein and carbohydrate is far less


class Solids(NamedTuple):
    """The solids' shares of a food's heat capacity and volume, at atmospheric pressure and T_ref."""

    of_capacity: float
    of_volume: float

    def density_ratio(self, pressures: Number, temperature: Number, reference: float) -> np.ndarray:
        """The food's ρ, over that at atmospheric pressure and `reference`."""
        compressibility = 1 - self.of_volume * (1 - _SOLIDS_COMPRESSION)
        return 1 / (
            1 + compressibility * (water.density(ATMOSPHERE, reference) / water.density(pressures, temperature) - 1)
        )

    def capacity_ratio(self, pressures: Number, temperature: Number, reference: float) -> np.ndarray:
        """The food's ρCp, over that at atmospheric pressure and `reference`."""
        of_water = water.specific_heat(pressures, temperature) / water.specific_heat(ATMOSPHERE, reference)
        mixed = self.of_capacity + (1 - self.of_capacity) * of_water
        return mixed * self.density_ratio(pressures, temperature, reference)


NO_SOLIDS = Solids(0.0, 0.0)


def solids_of(density: float, specific_heat: float, reference: float, water_share: float | None) -> Solids:
    """The solids in a food of this ρ and Cp. Without `water_share`, the specific heat gives the water's mass share."""
    water_specific_heat = float(water.specific_heat(ATMOSPHERE, reference))
    if water_share is None:
        water_share = (specific_heat - _SOLIDS_SPECIFIC_HEAT) / (water_specific_heat - _SOLIDS_SPECIFIC_HEAT)
    shares = water_share * np.array(
        [water_specific_heat / specific_heat, density / water.density(ATMOSPHERE, reference)]
    )
    return Solids(*(1 - shares.clip(0.01, 1)).tolist())
