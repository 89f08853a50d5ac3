"""Write the package's table of liquid water. Needs CoolProp (pip install CoolProp).

python scripts/tabulate_water.py
"""

from pathlib import Path

import CoolProp
import numpy as np
from scipy.optimize import brentq

FOLDER = Path(__file__).parents[1] / "jaxheat" / "_experiment"
PRESSURES = np.concatenate([[0.101325], np.arange(12.5, 100, 12.5), np.arange(100, 1001, 25)])  # MPa
TEMPERATURES = np.concatenate([np.arange(-15, 30, 2.5), np.arange(30, 151, 5)]) + 273.15
CREDIT = f"by way of CoolProp {CoolProp.__version__} (MIT licence). Written by scripts/tabulate_water.py."

water = CoolProp.AbstractState("HEOS", "Water")
water.specify_phase(CoolProp.iphase_liquid)


def liquid(megapascals: float, kelvin: float) -> tuple[float, float, float]:
    """Solving for the density keeps to the liquid branch, supercooled or superheated, so the table is smooth."""

    def excess(density: float) -> float:
        water.update(CoolProp.DmassT_INPUTS, density, kelvin)
        return water.p() - megapascals * 1e6

    excess(brentq(excess, 910 if kelvin > 350 else 960, 1290, xtol=1e-10))
    return water.rhomass(), water.cpmass(), water.isobaric_expansion_coefficient()


def main() -> None:
    np.savetxt(
        FOLDER / "water.csv",
        [(p, t, *liquid(p, t)) for p in PRESSURES for t in TEMPERATURES],
        "%g,%g,%.4f,%.3f,%.5e",
        header=f"Liquid water from IAPWS-95, {CREDIT}\n"
        "pressure [MPa],temperature [K],density [kg/m3],specific heat [J/(kg K)],expansion [1/K]",
    )


if __name__ == "__main__":
    main()
