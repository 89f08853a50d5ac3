"""An unfrozen food's density, specific heat and conductivity from its composition, by Choi and Okos (1986)."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from numpy.polynomial.polynomial import polyval

COLDEST, HOTTEST = 233.15, 423.15  # K: the correlations' range
_CORRELATION_ERROR = 0.03  # the relative sd of each property
# ρ in kg/m³ and Cp in J/(kg K), as polynomials in °C.
COMPONENTS = {
    "water": ((997.18, 3.1439e-3, -3.7574e-3), (4176.2, -9.0864e-2, 5.4731e-3)),
    "protein": ((1329.9, -0.5184), (2008.2, 1.2089, -1.3129e-3)),
    "fat": ((925.59, -0.41757), (1984.2, 1.4733, -4.8008e-3)),
    "carbohydrate": ((1599.1, -0.31046), (1548.8, 1.9625, -5.9399e-3)),
    "fibre": ((1311.5, -0.36589), (1845.9, 1.8306, -4.6509e-3)),
    "ash": ((2423.8, -0.28063), (1092.6, 1.8896, -3.6817e-3)),
}
CONDUCTIVITIES = {  # k in W/(m K), as polynomials in °C
    "water": (0.57109, 1.7625e-3, -6.7036e-6),
    "protein": (0.17881, 1.1958e-3, -2.7178e-6),
    "fat": (0.18071, -2.7604e-4, -1.7749e-7),
    "carbohydrate": (0.20141, 1.3874e-3, -4.3312e-6),
    "fibre": (0.18331, 1.2497e-3, -3.1683e-6),
    "ash": (0.32962, 1.4011e-3, -2.9069e-6),
}
_BELOW_ZERO = COMPONENTS | {"water": (COMPONENTS["water"][0], (4081.7, -5.3062, 0.99516))}


class Estimate(NamedTuple):
    value: float
    sd: float


Composition = Mapping[str, Estimate]  # in per cent by mass


def conductivity(composition: Composition, temperature: float) -> float:
    """k = Σ v_i k_i, where v_i is a component's share of the volume: the parallel model."""
    celsius = np.clip(temperature, COLDEST, HOTTEST) - 273.15
    volumes = [share.value / polyval(celsius, COMPONENTS[name][0]) for name, share in composition.items()]
    return float(np.average([polyval(celsius, CONDUCTIVITIES[name]) for name in composition], weights=volumes))


def properties(composition: Composition, temperature: float, supercooled: bool = True) -> tuple[Estimate, Estimate]:
    """The density and the specific heat: 1/ρ = Σ w_i/ρ_i and Cp = Σ w_i Cp_i, with mass shares w scaled to sum to 1.

    Each sd combines the correlations' error with the shares' ±. Without `supercooled`, water's specific heat follows
    the same polynomial below 0 °C as above.
    """
    shares, sds = np.array(list(composition.values())).T / sum(share.value for share in composition.values())
    components = _BELOW_ZERO if supercooled and temperature < 273.15 else COMPONENTS
    densities, specific_heats = np.array(
        [[polyval(temperature - 273.15, coefficients) for coefficients in components[name]] for name in composition]
    ).T

    def mixed(per_component: np.ndarray) -> tuple[float, float]:
        """The mean by mass, and its relative sd."""
        mean = float(shares @ per_component)
        return mean, float(np.hypot(_CORRELATION_ERROR, np.linalg.norm(sds * (per_component / mean - 1))))

    (volume, volume_error), (specific_heat, specific_heat_error) = mixed(1 / densities), mixed(specific_heats)
    return Estimate(1 / volume, volume_error / volume), Estimate(specific_heat, specific_heat_error * specific_heat)
