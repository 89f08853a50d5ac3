"""The kind of material that a density, specific heat or composition implies, and the k that it can have."""

from typing import NamedTuple

import numpy as np

from jaxheat._experiment.description import composition, water
from jaxheat._experiment.description.description import Description
from jaxheat._experiment.description.ranges import seen_temperatures
from jaxheat._experiment.description.sample import Sample
from jaxheat._runtime.units import ATMOSPHERE

_MOIST, _ORGANIC, _PLASTIC = 2600.0, 1500.0, 1100.0  # the least specific heat of each, in J/(kg K)
_POROUS, _SEDIMENT, _MINERAL, _METAL = 700.0, 1200.0, 1500.0, 5000.0  # kg/m³
_SPECIFIC_HEATS, _CONDUCTIVITIES = (1700.0, 4180.0), (0.2, 0.6)  # of a dry food, and of water
_BELOW, _ABOVE = 2.2, 1.7  # the factors by which a moist food may stray from its likely k
_WET_SEDIMENT = 1.1  # W/(m K), with as much quartz as a moist material's specific heat allows
_ICE, _FREEZING = 2.9, 272.0  # W/(m K); K
_DOUBLING = 800e6  # Pa. No food's or plastic's k rises faster


class MaterialKind(NamedTuple):
    """Conductivities are at atmospheric pressure, in W/(m K)."""

    what: str  # such as "moist food"
    typical: float
    lowest: float
    highest: float
    spread: float = 1.5  # the sd of ln k in its prior. It is wide, so that a slip shows as an impossible k
    rigid: bool = False  # it needs no container


class Plausible(NamedTuple):
    what: str
    lowest: np.ndarray  # at the entries
    highest: np.ndarray

    def excludes(self, log_k: np.ndarray, log_k_sd: np.ndarray | float) -> np.ndarray:
        """Per entry."""
        return (log_k + 3 * log_k_sd < np.log(self.lowest)) | (log_k - 3 * log_k_sd > np.log(self.highest))

    def log_density(self, log_k: np.ndarray) -> float:
        """Less a constant, as if the range were two sds to each side."""
        low, high = np.log(self.lowest), np.log(self.highest)
        return float(-np.mean(((log_k - (low + high) / 2) / ((high - low) / 4)) ** 2) / 2)


def plausible(description: Description) -> Plausible:
    kind, rise = material_kind(description), 1 + (description.entries.pressures - ATMOSPHERE) / _DOUBLING
    return Plausible(kind.what, np.full(len(rise), kind.lowest), kind.highest * rise)


def is_moist(sample: Sample, temperature: float) -> bool:
    stated = _stated(sample, temperature)
    return stated is not None and stated[1] >= _MOIST


def material_kind(description: Description) -> MaterialKind:
    sample, temperature = description.sample, description.conductivity.at_temperature
    if (known := _stated(sample, temperature)) is None:
        return MaterialKind("solid", 0.5, 0.003, 2500.0)
    density, specific_heat = known
    stated, porous = f"of {density:.4g} kg/m3 and {specific_heat:.4g} J/(kg K)", density < _POROUS
    ice = _ICE * (seen_temperatures(description)[0] < _FREEZING)
    if sample.composition:
        likely = composition.conductivity(sample.composition, temperature)
        return MaterialKind("food of this composition", likely, likely / _BELOW, max(likely * _ABOVE, ice))
    if specific_heat >= _MOIST:
        likely = float(np.interp(specific_heat, _SPECIFIC_HEATS, _CONDUCTIVITIES))
        highest = max(likely * _ABOVE, ice, _WET_SEDIMENT * (density >= _SEDIMENT))
        return MaterialKind(f"moist food {stated}", likely, 0.015 if porous else likely / _BELOW, highest)
    typical = 0.06 if porous else 0.2
    if specific_heat >= _ORGANIC and density < _MINERAL:
        return MaterialKind(f"dry food, fat or plastic {stated}", typical, 0.01 if porous else 0.06, max(0.65, ice))
    if specific_heat >= _PLASTIC and density < _MINERAL:
        return MaterialKind(f"plastic or foam {stated}", typical, 0.005, 3.0)
    if density >= _METAL:
        return MaterialKind(f"metal or ore {stated}", 50.0, 1.0, 2500.0, rigid=True)
    # Glass, rock and aluminium are alike in density and specific heat, and differ 200-fold in k.
    return MaterialKind("solid", typical if porous else 3.0, 0.003, 2500.0, 1.5 if porous else 2.2)


def _stated(sample: Sample, temperature: float) -> tuple[float, float] | None:
    """The density and the specific heat."""
    if sample.density is None or sample.specific_heat is None:
        return float(water.density(ATMOSPHERE, temperature)), float(water.specific_heat(ATMOSPHERE, temperature))
    if any(each.unknown for each in (*sample.density.entries, *sample.specific_heat.entries)):
        return None
    return float(sample.density.at(ATMOSPHERE)), float(sample.specific_heat.at(ATMOSPHERE))
