"""Exact solutions across layers in one dimension, by their Laplace transforms. They share nothing with the solver."""

from typing import NamedTuple

import numpy as np
from scipy.special import ive, kve

_TERMS = 24  # of Talbot's contour, as Abate and Valkó (2004) fix it


class End(NamedTuple):
    """A face whose conditions are switched on at t = 0. `outside` is above the initial temperature."""

    h: float = 0.0  # infinite for a perfect face
    outside: float = 0.0
    flux: float = 0.0
    rod: float = 0.0  # heat capacity per area, behind `h`; the flux then goes into the rod


def _pair(directions, q, r, start, end):
    """The solutions that grow and decay outwards, as [value or slope, solution], each scaled at its largest."""
    up, down = np.exp(q * (r - end)), np.exp(-q * (r - start))
    if directions == 0:
        return np.array([[up, down], [q * up, -q * down]])
    if directions == 2:
        return np.array([[up, down], [(q - 1 / r) * up, -(q + 1 / r) * down]]) / r
    up = np.exp(q.real * (r - end))
    return np.array([[ive(0, q * r) * up, kve(0, q * r) * down], [q * ive(1, q * r) * up, -q * kve(1, q * r) * down]])


def _transform(s, directions, edges, materials, low, high, places):
    def state(layer, r):
        """The temperature and the outward flux, in terms of all the coefficients."""
        k, capacity = materials[layer]
        rows = np.zeros((2, 2 * len(materials)), complex)
        pair = _pair(directions, np.sqrt(s * capacity / k), r, *edges[layer : layer + 2])
        rows[:, 2 * layer : 2 * layer + 2] = pair * [[1], [-k]]
        return rows

    def condition(end, temperature, inflow):
        if end.rod:  # as in Jaeger (1956)
            return end.rod * s * (temperature + inflow / end.h) + inflow, end.flux / s
        if end.h == np.inf:
            return temperature, end.outside / s
        return inflow + end.h * temperature, (end.h * end.outside + end.flux) / s

    first, last = state(0, edges[0]), state(len(materials) - 1, edges[-1])
    equations = [condition(low, *first), condition(high, last[0], -last[1])]
    equations += [(row, 0) for i in range(1, len(materials)) for row in state(i - 1, edges[i]) - state(i, edges[i])]
    coefficients = np.linalg.solve(*map(np.array, zip(*equations, strict=True)))
    layers = np.searchsorted(edges[1:-1], [0 if r == "rod" else r for r in places])
    rows = [first[0] + first[1] / low.h if r == "rod" else state(i, r)[0] for i, r in zip(layers, places, strict=True)]
    return np.array(rows) @ coefficients


def rises(directions, edges, materials, low, high, places, times):
    """T less its start, as [time, place]. `materials` are each layer's k and ρCp. A place may be "rod"."""
    angles = np.arange(1, _TERMS) * np.pi / _TERMS
    cot, found = 1 / np.tan(angles), np.zeros((len(times), len(places)))
    contour, weights = np.append(1, angles * (cot + 1j)), np.append(0.5, 1 + 1j * (angles + (angles * cot - 1) * cot))
    for row in np.flatnonzero(np.asarray(times) > 0):
        scale = 2 * _TERMS / (5 * times[row])
        values = [_transform(s, directions, edges, materials, low, high, places) for s in scale * contour]
        found[row] = scale / _TERMS * ((weights * np.exp(times[row] * scale * contour)) @ values).real
    return found
