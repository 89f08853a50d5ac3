"""A short polynomial through the posterior mean of k, or a table to interpolate where none is close."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.polynomial import polynomial

_TARGET_ERROR = 1e-3  # relative: the degree, or the number of rows, grows until the error is less
_MAX_POLYNOMIAL_ERROR = 5e-3  # relative: a table replaces a polynomial that is worse
_MAX_DEGREE = 5
_FIGURES = 6  # significant figures of what is printed
_GRID_POINTS = 2001  # at which the formula is fitted and checked


class Formula(NamedTuple):
    """k in W/(m K), as a polynomial in x = (value − `zero`) / `scale`; or else linear between the `rows`."""

    variable: str  # "P" in MPa, or "T" in kelvin
    zero: float
    scale: float
    coefficients: list[float]  # from the constant up, as they are printed
    lowest: float
    highest: float
    error: float  # the largest relative error against the posterior mean
    band: float  # the largest half-width of the 95 % interval, relative to the mean
    rows: Sequence[tuple[float, float]] = ()  # pairs of the variable and k

    @property
    def unit(self) -> str:
        return "MPa" if self.variable == "P" else "K"

    @property
    def validity(self) -> str:
        return (
            f"It holds from {self.lowest:.5g} to {self.highest:.5g} {self.unit}. Its largest error against the "
            f"posterior mean is {100 * self.error:.2g} %, and the 95 % interval is within {100 * self.band:.2g} %."
        )

    def terms(self, times_x: str) -> list[str]:
        """The polynomial's signed terms as text. `times_x` is how a format writes the product with x."""
        powers = ["", times_x, *(f"{times_x}^{degree}" for degree in range(2, len(self.coefficients)))]
        return [f"{coefficient:+g}{power}" for coefficient, power in zip(self.coefficients, powers, strict=False)]


def fit_formula(variable: str, knots: np.ndarray, stats: list[dict], lowest: float) -> Formula:
    """Fit the polynomial of least degree that is close to the mean of k, from `lowest` to the last knot.

    The mean is log-linear between the `knots`. The fit minimises the squared relative error, and the error that is
    reported is that of the rounded coefficients. If no polynomial is close, a table gains a row wherever it errs most.
    """
    zero, scale = (0.0, 100.0) if variable == "P" else (273.15, 100.0)
    mean, low, high = (np.array([stat[key] for stat in stats]) for key in ("mean", "q025", "q975"))
    grid = np.union1d(np.linspace(lowest, knots[-1], _GRID_POINTS), knots[knots >= lowest])
    k = np.exp(np.interp(grid, knots, np.log(mean)))
    x = (grid - zero) / scale
    band = np.interp(grid, knots, np.maximum(high - mean, mean - low) / mean).max()
    for degree in range(_MAX_DEGREE + 1):
        coefficients = [float(f"{value:.{_FIGURES}g}") for value in polynomial.polyfit(x, k, degree, w=1 / k)]
        if (error := np.abs(polynomial.polyval(x, coefficients) / k - 1).max()) < _TARGET_ERROR:
            break
    if error <= _MAX_POLYNOMIAL_ERROR:
        return Formula(variable, zero, scale, coefficients, lowest, float(knots[-1]), float(error), float(band))
    chosen = np.flatnonzero(np.isin(grid, [lowest, *knots]))
    while True:
        rows = [(float(f"{grid[row]:.{_FIGURES}g}"), float(f"{k[row]:.{_FIGURES}g}")) for row in chosen]
        errors = np.abs(np.interp(grid, *np.transpose(rows)) / k - 1)
        if errors.max() < _TARGET_ERROR or errors.argmax() in chosen:
            return Formula(variable, zero, scale, [], lowest, float(knots[-1]), float(errors.max()), float(band), rows)
        chosen = np.union1d(chosen, errors.argmax())
