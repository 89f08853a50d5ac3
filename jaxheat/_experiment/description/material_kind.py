"""The kind of material that a density, specific heat or composition implies, and the k that it can have."""

from typing import NamedTuple

import numpy as np

from jaxheat._experiment.description import composition, water
from jaxheat._experiment.description.description import Description
from jaxheat._experiment.description.sample import Sample
from jaxheat._experiment.description.temperature_ranges import seen_temperatures
from jaxheat._runtime.units import ATMOSPHERE

_MOIST_CP, _ORGANIC_CP, _PLASTIC_CP = 2600.0, 1500.0, 1100.0  # the least specific heat of each, in J/(kg K)
_POROUS_DENSITY = 700.0  # kg/m³: anything lighter is porous
_SEDIMENT_DENSITY, _MINERAL_DENSITY, _METAL_DENSITY = 1200.0, 1500.0, 5000.0  # the least density of each, in kg/m³
_SPECIFIC_HEATS, _CONDUCTIVITIES = (1700.0, 4180.0), (0.2, 0.6)  # of a dry food and of water, to interpolate k
_FACTOR_BELOW, _FACTOR_ABOVE = 2.2, 1.7  # how far a moist food may stray from its likely k
_WET_SEDIMENT_K = 1.1  # W/(m K), with as much quartz as a moist material's specific heat allows
_ICE_K = 2.9  # W/(m K): the most that a frozen food conducts
_FREEZING = 272.0  # K
_DOUBLING_PRESSURE = 800e6  # Pa; no food's or plastic's k doubles at a lower pressure


class MaterialKind(NamedTuple):
    """A class of materials, with its typical k and its range of k at atmospheric pressure, in W/(m K)."""

    what: str  # such as "moist food"
    typical: float
    lowest: float
    highest: float
    spread: float = 1.5  # the sd of ln k in its prior. It is wide, so that a slip shows as an impossible k
    rigid: bool = False  # it needs no container


class PlausibleRange(NamedTuple):
    """The k that a kind of material can have, at each of the prior's entries."""

    what: str
    lowest: np.ndarray
    highest: np.ndarray

    def excludes(self, log_k: np.ndarray, log_k_sd: np.ndarray | float) -> np.ndarray:
        """Per entry, whether ln k lies outside the range by more than three of its sds."""
        return (log_k + 3 * log_k_sd < np.log(self.lowest)) | (log_k - 3 * log_k_sd > np.log(self.highest))

    def log_density(self, log_k: np.ndarray) -> float:
        """A normal log density of ln k with the range as ±2 sd, averaged over the entries and up to a constant."""
        low, high = np.log(self.lowest), np.log(self.highest)
        return float(-np.mean(((log_k - (low + high) / 2) / ((high - low) / 4)) ** 2) / 2)


def plausible_range(description: Description) -> PlausibleRange:
    kind, rise = material_kind(description), 1 + (description.entries.pressures - ATMOSPHERE) / _DOUBLING_PRESSURE
    return PlausibleRange(kind.what, np.full(len(rise), kind.lowest), kind.highest * rise)


def is_moist(sample: Sample, temperature: float) -> bool:
    known = _density_and_specific_heat(sample, temperature)
    return known is not None and known[1] >= _MOIST_CP


def material_kind(description: Description) -> MaterialKind:
    sample, temperature = description.sample, description.conductivity.at_temperature
    if (known := _density_and_specific_heat(sample, temperature)) is None:
        return MaterialKind("solid", 0.5, 0.003, 2500.0)
    density, specific_heat = known
    of_properties, porous = f"of {density:.4g} kg/m3 and {specific_heat:.4g} J/(kg K)", density < _POROUS_DENSITY
    ice_k = _ICE_K if seen_temperatures(description)[0] < _FREEZING else 0.0
    if sample.composition:
        likely = composition.conductivity(sample.composition, temperature)
        return MaterialKind(
            "food of this composition", likely, likely / _FACTOR_BELOW, max(likely * _FACTOR_ABOVE, ice_k)
        )
    if specific_heat >= _MOIST_CP:
        likely = float(np.interp(specific_heat, _SPECIFIC_HEATS, _CONDUCTIVITIES))
        highest = max(likely * _FACTOR_ABOVE, ice_k, _WET_SEDIMENT_K if density >= _SEDIMENT_DENSITY else 0.0)
        return MaterialKind(f"moist food {of_properties}", likely, 0.015 if porous else likely / _FACTOR_BELOW, highest)
    typical = 0.06 if porous else 0.2
    if specific_heat >= _ORGANIC_CP and density < _MINERAL_DENSITY:
        return MaterialKind(
            f"dry food, fat or plastic {of_properties}", typical, 0.01 if porous else 0.06, max(0.65, ice_k)
        )
    if specific_heat >= _PLASTIC_CP and density < _MINERAL_DENSITY:
        return MaterialKind(f"plastic or foam {of_properties}", typical, 0.005, 3.0)
    if density >= _METAL_DENSITY:
        return MaterialKind(f"metal or ore {of_properties}", 50.0, 1.0, 2500.0, rigid=True)
    # Glass, rock and aluminium are alike in density and specific heat, and differ 200-fold in k.
    return MaterialKind("solid", typical if porous else 3.0, 0.003, 2500.0, 1.5 if porous else 2.2)


def _density_and_specific_heat(sample: Sample, temperature: float) -> tuple[float, float] | None:
    """The sample's ρ and Cp at atmospheric pressure, or None if either is unknown."""
    if sample.density is None or sample.specific_heat is None:
        return float(water.density(ATMOSPHERE, temperature)), float(water.specific_heat(ATMOSPHERE, temperature))
    if any(entry.unknown for entry in (*sample.density.entries, *sample.specific_heat.entries)):
        return None
    return float(sample.density.at(ATMOSPHERE)), float(sample.specific_heat.at(ATMOSPHERE))
