"""Liquid water's properties, in SI units, from the shipped IAPWS tables. Beyond a table's edges they are held."""

from collections.abc import Callable
from functools import cache, partial
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

COLDEST, HOTTEST, HIGHEST_PRESSURE = 258.15, 423.15, 1e9
_ADIABAT_STEPS = 12

Heating = Callable[[np.ndarray, np.ndarray], np.ndarray]  # dT/dP, of the pressure and the temperature


def _look_up(column: int, pressure: ArrayLike, temperature: ArrayLike) -> np.ndarray:
    return _spline(column)(*np.broadcast_arrays(pressure, temperature))


density, specific_heat, expansion = (partial(_look_up, column) for column in (2, 3, 4))


def heat_capacity(pressure: ArrayLike, temperature: ArrayLike) -> np.ndarray:
    """ρCp."""
    return density(pressure, temperature) * specific_heat(pressure, temperature)


def compression_heating(pressure: ArrayLike, temperature: np.ndarray) -> np.ndarray:
    return expansion(pressure, temperature) * temperature / heat_capacity(pressure, temperature)


def adiabat(
    temperature: ArrayLike, start: ArrayLike, end: ArrayLike, heating: Heating = compression_heating
) -> np.ndarray:
    """The temperature after the pressure goes from `start` to `end` with no heat exchanged, by Runge–Kutta."""
    now, pressure, last = np.broadcast_arrays(temperature, start, end)
    step = (last - pressure) / _ADIABAT_STEPS
    for _ in range(_ADIABAT_STEPS):
        rises = [step * heating(pressure, now)]
        for share in (0.5, 0.5, 1.0):
            rises.append(step * heating(pressure + share * step, now + share * rises[-1]))
        now, pressure = now + (rises[0] + 2 * rises[1] + 2 * rises[2] + rises[3]) / 6, pressure + step
    return now


def melting_point(pressure: np.ndarray) -> np.ndarray:
    megapascals, kelvin = _table("melting.csv").T
    return np.interp(pressure, megapascals * 1e6, kelvin)


@cache
def _table(name: str) -> np.ndarray:
    return np.loadtxt(Path(__file__).with_name(name), delimiter=",")


@cache
def _spline(column: int) -> Callable[[np.ndarray, np.ndarray], np.ndarray]:
    from scipy.interpolate import RectBivariateSpline

    table = _table("water.csv")
    pressures, temperatures = np.unique(table[:, 0]) * 1e6, np.unique(table[:, 1])
    return RectBivariateSpline(pressures, temperatures, table[:, column].reshape(len(pressures), -1)).ev
