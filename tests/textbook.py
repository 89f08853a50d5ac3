"""The series solution for a body plunged into a bath. It shares nothing with the solver."""

from functools import cache

import numpy as np
from scipy import optimize, special

_TERMS = 400
# Each shape's eigenfunction, the negative of its derivative, and the power of r in its volume element.
_SHAPES = {
    "slab": (np.cos, np.sin, 0),
    "cylinder": (special.j0, special.j1, 1),
    "sphere": (lambda x: special.spherical_jn(0, x), lambda x: special.spherical_jn(1, x), 2),
}


@cache
def _roots(shape, biot, terms):
    value, slope, _ = _SHAPES[shape]

    def mismatch(x):
        return x * slope(x) / biot - value(x)

    grid = np.linspace(1e-9, np.pi * terms + 0.3, 20 * terms)
    changes = np.flatnonzero(np.diff(np.sign(mismatch(grid))))
    return np.array([optimize.brentq(mismatch, grid[i], grid[i + 1], xtol=1e-14) for i in changes])


def remaining(shape, biot, fourier, positions, terms=_TERMS):
    """(T − T_bath) / (T0 − T_bath) as [time, position], for positions r/R. `biot` may be infinite."""
    value, slope, d = _SHAPES[shape]
    x, fourier = _roots(shape, biot, terms), np.asarray(fourier)[:, None]
    amplitudes = 2 * slope(x) / (x * (value(x) ** 2 + slope(x) ** 2) + (1 - d) * value(x) * slope(x))
    series = (amplitudes * np.exp(-(x**2) * fourier.clip(0))) @ value(np.outer(x, positions))
    return np.where(fourier > 0, series, 1.0)
