"""Separate solvers for a can and for a sample in a wall: finite volumes in T itself, under SciPy's adaptive BDF.

Each runs on two grids and is extrapolated. They share only the table of water with jaxheat.
"""

import itertools

import numpy as np
from fine_solver import ATMOSPHERE
from scipy import sparse
from scipy.integrate import solve_ivp
from scipy.interpolate import CubicSpline


def _integrate(cycle, rates, shape, times):
    """`rates(T, pressure, fluid)` is conduction's dT/dt and dT/dP. Returns T[time, ...]."""

    def whole(time, state, pumping):
        conducted, heating = rates(state[:-1].reshape(shape), cycle.pressure(time), state[-1])
        return np.append(conducted + heating * pumping, 2.5e-8 * pumping + (cycle.vessel - state[-1]) / 50)

    size = int(np.prod(shape))
    offsets = sorted({0, 1, -1, size // shape[0], -size // shape[0]})
    pattern = sparse.diags([1.0] * len(offsets), offsets, (size + 1, size + 1)).tolil()
    pattern[:, -1] = 1
    state, found = np.append(np.full(size, cycle.initial), cycle.vessel), []
    corners = np.unique(np.r_[0, [time for time, _ in cycle.schedule if time < times[-1]], times[-1]])
    for start, end in itertools.pairwise(corners):
        pumping = (cycle.pressure(end) - cycle.pressure(start)) / (end - start)
        wanted = np.append(times[(times >= start) & (times < end)], end)
        options = {"rtol": 1e-8, "atol": 1e-6, "jac_sparsity": pattern, "args": (pumping,)}
        *rows, state = solve_ivp(whole, (start, end), state, "BDF", wanted, **options).y.T
        found += rows
    return np.array([*found, state])[:, :-1].reshape(-1, *shape)


def _extrapolated(solve, cells):
    return (4 * solve(2 * cells) - solve(cells)) / 3


def _graded(cells):
    return np.sin(np.linspace(0, np.pi / 2, cells + 1))


def _compaction(cycle, pressure, mean_temperature):
    """ρ over its first value."""
    densities = (
        cycle.properties(p, np.array(t))[0] for p, t in ((pressure, mean_temperature), (ATMOSPHERE, cycle.initial))
    )
    return float(np.divide(*densities)) if cycle.shrinks else 1.0


def can(cycle, half_length, powers, times, places, cells=14):
    """`powers` are those of ρ0/ρ that scale the radius and the length. `places` are shares (r, z)."""

    def solve(cells):
        x = _graded(cells)
        faces = (x[1:] + x[:-1]) / 2
        rings, slices = np.diff(np.r_[0, faces, 1] ** 2) / 2, np.diff(np.r_[0, faces, 1])

        def rates(t, pressure, fluid):
            density, specific_heat, heating = cycle.properties(pressure, t)
            ratio, gained = _compaction(cycle, pressure, np.average(t, weights=np.outer(rings, slices))), 0
            directions = ((t, cycle.radius, faces, rings), (t.T, half_length, 1 + 0 * faces, slices))
            for axis, (field, reach, areas, volumes) in enumerate(directions):
                reach = reach / ratio ** powers[axis]
                k = cycle.conductivity(pressure, (field[1:] + field[:-1]) / 2)
                inward = k * np.diff(field, axis=0) * (areas / np.diff(x))[:, None]
                outer = cycle.heat_transfer * reach * (fluid - field[-1])
                net = np.diff(np.vstack([0 * outer, inward, outer]), axis=0) / volumes[:, None] / reach**2
                gained = gained + (net.T if axis else net)
            return gained / (density * specific_heat), heating

        field, at = _integrate(cycle, rates, (cells + 1,) * 2, times), CubicSpline(x, np.eye(cells + 1))
        return np.column_stack([at(r) @ field @ at(z) for r, z in places])

    return _extrapolated(solve, cells)


def walled(cycle, thickness, conductivity, heat_capacity, expansion, times, positions, cells=24):
    """The wall keeps its thickness, and its inner face follows the sample's surface."""
    d = cycle.directions

    def solve(cells):
        x = _graded(cells)

        def rates(t, pressure, fluid):
            sample = t[: cells + 1]
            density, specific_heat, heating = cycle.properties(pressure, sample)
            weights = np.diff(np.r_[0, (x[1:] + x[:-1]) / 2, 1] ** (d + 1))
            radius = cycle.radius / np.cbrt(_compaction(cycle, pressure, np.average(sample, weights=weights)))
            r = np.r_[radius * x, radius + thickness * np.linspace(0, 1, cells + 1)[1:]]
            faces = (r[1:] + r[:-1]) / 2
            edges = np.r_[0, faces, r[-1]]
            own, walls = (np.diff(each ** (d + 1)) / (d + 1) for each in (edges.clip(0, radius), edges.clip(radius)))
            own = np.pad(own[: cells + 1] * density * specific_heat, (0, cells))
            k = np.r_[cycle.conductivity(pressure, (sample[1:] + sample[:-1]) / 2), np.full(cells, conductivity)]
            outer = cycle.heat_transfer * r[-1] ** d * (fluid - t[-1])
            net, capacities = (
                np.diff(np.r_[0, k * np.diff(t) / np.diff(r) * faces**d, outer]),
                own + walls * heat_capacity,
            )
            compressed = own * np.pad(heating + 0 * sample, (0, cells)) + walls * expansion * t
            return net / capacities, compressed / capacities

        field = _integrate(cycle, rates, (2 * cells + 1,), times)[:, : cells + 1]
        return field @ CubicSpline(x, np.eye(cells + 1))(positions).T

    return _extrapolated(solve, cells)
