"""The centre of a can in a retort, by finite volumes that are exact in time. It shares nothing with jaxheat."""

import numpy as np
from scipy.integrate import simpson

CAPACITY, _CELLS = 1050 * 3700, 80


def _axis(reach, power, k, h):
    edges, width = np.linspace(0, reach, _CELLS + 1), reach / _CELLS
    root = np.sqrt(np.diff(edges ** (power + 1)) / (power + 1) * CAPACITY)
    links = k * edges[1:-1] ** power / width
    matrix = np.diag(np.r_[links, 0] + np.r_[0, links]) - np.diag(links, 1) - np.diag(links, -1)
    matrix[-1, -1] += reach**power / (width / 2 / k + 1 / h)
    rates, modes = np.linalg.eigh(matrix / root / root[:, None])
    return rates, modes / root[:, None], modes.T * root


def centre(k, times, outside, *, radius, length, initial, steam, water, steam_off):
    """`outside` is linear between `times`, of which `steam_off` must be one."""
    axes = [(_axis(radius, 1, k, h), _axis(length / 2, 0, k, h)) for h in (steam, water)]
    field, found = np.full((_CELLS, _CELLS), float(initial)), [initial]
    for time, step, now, then in zip(times, np.diff(times), outside, outside[1:], strict=False):
        (across, to_r, from_r), (along, to_z, from_z) = axes[int(time >= steam_off)]
        rates, uniform = across[:, None] + along, np.outer(from_r.sum(axis=1), from_z.sum(axis=1))
        modes = from_r @ (field - now) @ from_z.T * np.exp(-rates * step)
        field = to_r @ (modes + uniform * (then - now) / step * np.expm1(-rates * step) / rates) @ to_z.T + then
        found.append(field[0, 0])
    return np.array(found)


def f0(k, knots, celsius, **can):
    """For a schedule of knots, with the steam going off at its last hot one."""
    times = np.union1d(knots, np.linspace(0, knots[-1], 241))
    steam_off = max(time for time, each in zip(knots, celsius, strict=True) if each > max(celsius) - 1)
    found = centre(k, times, np.interp(times, knots, celsius), steam_off=steam_off, **can)
    return simpson(10 ** ((found - 121.1) / 10), x=times)
