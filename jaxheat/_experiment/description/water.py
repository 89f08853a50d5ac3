"""Liquid water's properties, in SI units, from the shipped IAPWS table. Beyond its edges they are held."""

from collections.abc import Callable
from functools import cache, partial
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

COLDEST, HOTTEST, HIGHEST_PRESSURE = 258.15, 423.15, 1e9  # the table's edges, in K and Pa
_ADIABAT_STEPS = 12  # of fourth-order Runge–Kutta
# Ice Ih, III, V and VI: the triple point at which its line starts, the temperature at which it ends, and its terms.
_ICES = (
    (273.16, 611.657, 251.165, ((0.119539337e7, 3.0), (0.808183159e5, 25.75), (0.333826860e4, 103.75))),
    (251.165, 208.566e6, 256.164, ((-0.299948, 60.0),)),
    (256.164, 350.1e6, 273.31, ((-1.18721, 8.0),)),
    (273.31, 632.4e6, 355.0, ((-1.07476, 4.6),)),
)

Heating = Callable[[np.ndarray, np.ndarray], np.ndarray]  # dT/dP, of the pressure and the temperature


def _look_up(column: int, pressure: ArrayLike, temperature: ArrayLike) -> np.ndarray:
    return _spline(column)(*np.broadcast_arrays(pressure, temperature))


density, specific_heat, expansion = (partial(_look_up, column) for column in (2, 3, 4))


def heat_capacity(pressure: ArrayLike, temperature: ArrayLike) -> np.ndarray:
    """ρCp, in J/(m³ K)."""
    return density(pressure, temperature) * specific_heat(pressure, temperature)


def compression_heating(pressure: ArrayLike, temperature: np.ndarray) -> np.ndarray:
    """dT/dP = α T / (ρ Cp), with no heat exchanged."""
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
    return np.interp(pressure, *_melting_line())


@cache
def _melting_line() -> tuple[np.ndarray, np.ndarray]:
    """Rising pressures and their temperatures, by the equations of IAPWS R14-08."""
    pressures, temperatures = [], []
    for triple_kelvin, triple_pascals, last_kelvin, terms in _ICES:
        kelvin = np.linspace(triple_kelvin, last_kelvin, 400, endpoint=False)
        pressures.append(triple_pascals * (1 + sum(a * (1 - (kelvin / triple_kelvin) ** b) for a, b in terms)))
        temperatures.append(kelvin)
    return np.concatenate(pressures), np.concatenate(temperatures)


@cache
def _table() -> np.ndarray:
    return np.loadtxt(Path(__file__).with_name("water.csv"), delimiter=",")


@cache
def _spline(column: int) -> Callable[[np.ndarray, np.ndarray], np.ndarray]:
    from scipy.interpolate import RectBivariateSpline

    table = _table()
    pressures, temperatures = np.unique(table[:, 0]) * 1e6, np.unique(table[:, 1])
    return RectBivariateSpline(pressures, temperatures, table[:, column].reshape(len(pressures), -1)).ev
