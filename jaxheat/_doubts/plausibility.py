"""The k that a material of the stated density, specific heat or composition can have."""

from typing import NamedTuple

import numpy as np

from jaxheat._core.units import ATMOSPHERE
from jaxheat._description import composition, water
from jaxheat._description.description import Description
from jaxheat._description.ranges import seen_temperatures
from jaxheat._description.sample import Sample

_MOIST, _ORGANIC, _PLASTIC = 2600.0, 1500.0, 1100.0  # the least specific heat of each, in J/(kg K)
_POROUS, _MINERAL = 700.0, 1500.0  # kg/m³
_SPECIFIC_HEATS, _CONDUCTIVITIES = (1700.0, 4180.0), (0.2, 0.6)  # of a dry food, and of water
_BELOW, _ABOVE = 2.2, 1.7  # the factors by which a moist food may stray from its likely k
_ICE, _FREEZING = 2.9, 272.0  # W/(m K); K
_DOUBLING = 800e6  # Pa. No food's or plastic's k rises faster


class Plausible(NamedTuple):
    what: str  # such as "moist food"
    lowest: np.ndarray  # at the entries
    highest: np.ndarray

    def excludes(self, log_k: np.ndarray, log_k_sd: np.ndarray | float) -> np.ndarray:
        """Per entry."""
        return (log_k + 3 * log_k_sd < np.log(self.lowest)) | (log_k - 3 * log_k_sd > np.log(self.highest))

    def log_density(self, log_k: np.ndarray) -> float:
        """Less a constant, as if the range were two sds to each side."""
        low, high = np.log(self.lowest), np.log(self.highest)
        return float(-np.mean(((log_k - (low + high) / 2) / ((high - low) / 4)) ** 2) / 2)

    def oddness(self, log_k: np.ndarray) -> float:
        """How far the log density is below that at the range's ends, or 0 within them."""
        return max(-self.log_density(log_k) - 2, 0.0)


def plausible(description: Description) -> Plausible:
    what, lowest, highest = _at_atmospheric(description)
    rise = 1 + (description.entries.pressures - ATMOSPHERE) / _DOUBLING
    return Plausible(what, np.full(len(rise), lowest), highest * rise)


def is_moist(sample: Sample, temperature: float) -> bool:
    stated = _stated(sample, temperature)
    return stated is not None and stated[1] >= _MOIST


def _stated(sample: Sample, temperature: float) -> tuple[float, float] | None:
    """The density and the specific heat."""
    if sample.density is None or sample.specific_heat is None:
        return float(water.density(ATMOSPHERE, temperature)), float(water.specific_heat(ATMOSPHERE, temperature))
    if any(each.unknown for each in (*sample.density.entries, *sample.specific_heat.entries)):
        return None
    return float(sample.density.at(ATMOSPHERE)), float(sample.specific_heat.at(ATMOSPHERE))


def _at_atmospheric(description: Description) -> tuple[str, float, float]:
    sample, temperature = description.sample, description.conductivity.at_temperature
    density, specific_heat = _stated(sample, temperature) or (np.inf, 0.0)
    stated = f"of {density:.4g} kg/m3 and {specific_heat:.4g} J/(kg K)"
    ice = _ICE * (seen_temperatures(description)[0] < _FREEZING)
    if sample.composition or specific_heat >= _MOIST:
        likely = float(np.interp(specific_heat, _SPECIFIC_HEATS, _CONDUCTIVITIES))
        likely = composition.conductivity(sample.composition, temperature) if sample.composition else likely
        what = "food of this composition" if sample.composition else f"moist food {stated}"
        return what, 0.015 if density < _POROUS else likely / _BELOW, max(likely * _ABOVE, ice)
    if specific_heat >= _ORGANIC and density < _MINERAL:
        return f"dry food, fat or plastic {stated}", 0.01 if density < _POROUS else 0.06, max(0.65, ice)
    if specific_heat >= _PLASTIC and density < _MINERAL:
        return f"plastic or foam {stated}", 0.005, 3.0
    return "solid", 0.003, 2500.0
