"""A separate solver for a can with layers: finite volumes under SciPy's BDF, extrapolated from two grids."""

from itertools import pairwise

import numpy as np
from scipy import sparse
from scipy.integrate import solve_ivp
from scipy.interpolate import RectBivariateSpline


def jar(radii, heights, material, faces, pressure, times, places, cells):
    """T[time, place], from 290 K. The blocks lie between `radii` and `heights`, and the sample is in the first column.

    `material(column, row)` is k, ρCp and the expansion. `faces` are the side's, bottom's and top's h and outside.
    `pressure` is a table of seconds and pascals. `cells` has each block's count along r, and then along z.
    """

    def solve(fineness):
        def grid(ends, counts):
            shares = ((1 - np.cos(np.linspace(0, np.pi, fineness * n + 1)[1:])) / 2 for n in counts)
            edges = np.concatenate(
                [ends[:1], *(a + (b - a) * x for (a, b), x in zip(pairwise(ends), shares, strict=True))]
            )
            return edges, np.repeat(np.arange(len(counts)), fineness * np.array(counts))

        (r, columns), (z, rows) = grid(radii, cells[0]), grid(heights, cells[1])
        k, capacity, expansion = np.moveaxis(np.array([[material(i, j) for j in rows] for i in columns]), 2, 0)
        dr, dz, rings = np.diff(r)[:, None], np.diff(z), np.diff(r**2)[:, None] / 2
        across, up, index = dr / (2 * k), dz / (2 * k), np.arange(k.size).reshape(k.shape)
        links = [(index[:-1], index[1:], r[1:-1, None] * dz / (across[:-1] + across[1:]))]
        links += [(index[:, :-1], index[:, 1:], rings / (up[:, :-1] + up[:, 1:]))]
        one, other, conductance = (np.concatenate([each.ravel() for each in part]) for part in zip(*links, strict=True))
        joined = sparse.coo_array((conductance, (one, other)), (k.size, k.size))
        joined, losses, supply = joined + joined.T, np.zeros(k.shape), np.zeros(k.shape)
        rims = [(np.s_[-1], r[-1] * dz, across), (np.s_[:, 0], rings[:, 0], up), (np.s_[:, -1], rings[:, 0], up)]
        for (rim, area, half), (h, outside) in zip(rims, faces, strict=True):
            losses[rim] += (each := area / (1 / h + half[rim]))
            supply[rim] += each * outside
        held = (capacity * rings * dz).ravel()
        rates = sparse.diags(1 / held) @ (joined - sparse.diags(joined.sum(axis=1) + losses.ravel()))
        state, found = np.full(k.size, 290.0), []
        for (start, low), (end, high) in pairwise(pressure):
            matrix = (rates + sparse.diags((expansion / capacity).ravel() * (high - low) / (end - start))).tocsc()
            wanted = np.append(times[(times >= start) & (times < end)], end)
            options = {"jac": matrix, "rtol": 1e-8, "atol": 1e-6, "args": (matrix,)}
            *states, state = solve_ivp(
                lambda _, y, a: a @ y + supply.ravel() / held, (start, end), state, "BDF", wanted, **options
            ).y.T
            found += states
        inside = (columns == 0, rows == np.searchsorted(heights, 0) - 1)
        middles = [((each[1:] + each[:-1]) / 2)[own] for each, own in zip((r, z), inside, strict=True)]
        fields = (each.reshape(k.shape)[np.ix_(*inside)] for each in (*found, state))
        return np.array([RectBivariateSpline(*middles, each).ev(*np.transpose(places)) for each in fields])

    return (4 * solve(2) - solve(1)) / 3
