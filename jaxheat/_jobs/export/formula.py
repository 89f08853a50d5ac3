"""A short polynomial through the posterior mean of k, or a table to interpolate where none is close."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.polynomial import polynomial

_CLOSE, _MOST_DEGREE, _FIGURES, _CHECKED = 1e-3, 5, 6, 2001
_SERVES = 5e-3


class Formula(NamedTuple):
    """k in W/(m K), as a polynomial in x = (value − `zero`) / `scale`; or else linear between the `rows`."""

    variable: str  # "P" in MPa, or "T" in kelvin
    zero: float
    scale: float
    coefficients: list[float]  # from the constant up, as they are printed
    lowest: float
    highest: float
    error: float  # the largest, over the mean
    band: float  # the widest half of the 95 % interval, over the mean
    rows: Sequence[tuple[float, float]] = ()  # of the variable and k

    @property
    def unit(self) -> str:
        return "MPa" if self.variable == "P" else "K"

    @property
    def validity(self) -> str:
        return (
            f"It holds from {self.lowest:.5g} to {self.highest:.5g} {self.unit}. Its largest error against the "
            f"posterior mean is {100 * self.error:.2g} %, and the 95 % interval is within {100 * self.band:.2g} %."
        )


def fit_formula(variable: str, knots: np.ndarray, stats: list[dict], lowest: float) -> Formula:
    """Of the least degree that is close. Its error is that of the rounded coefficients."""
    zero, scale = (0.0, 100.0) if variable == "P" else (273.15, 100.0)
    mean, low, high = (np.array([each[key] for each in stats]) for key in ("mean", "q025", "q975"))
    places = np.union1d(np.linspace(lowest, knots[-1], _CHECKED), knots[knots >= lowest])
    k, x = np.exp(np.interp(places, knots, np.log(mean))), (places - zero) / scale
    band = np.interp(places, knots, np.maximum(high - mean, mean - low) / mean).max()
    for degree in range(_MOST_DEGREE + 1):
        coefficients = [float(f"{each:.{_FIGURES}g}") for each in polynomial.polyfit(x, k, degree, w=1 / k)]
        if (error := np.abs(polynomial.polyval(x, coefficients) / k - 1).max()) < _CLOSE:
            break
    if error <= _SERVES:
        return Formula(variable, zero, scale, coefficients, lowest, float(knots[-1]), float(error), float(band))
    chosen = np.flatnonzero(np.isin(places, [lowest, *knots]))
    while True:
        rows = [(float(f"{places[row]:.{_FIGURES}g}"), float(f"{k[row]:.{_FIGURES}g}")) for row in chosen]
        errors = np.abs(np.interp(places, *np.transpose(rows)) / k - 1)
        if errors.max() < _CLOSE or errors.argmax() in chosen:
            return Formula(variable, zero, scale, [], lowest, float(knots[-1]), float(errors.max()), float(band), rows)
        chosen = np.union1d(chosen, errors.argmax())
