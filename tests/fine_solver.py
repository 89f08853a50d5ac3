"""A separate solver for pressure cycles: finite volumes in T itself, with dP/dt, under SciPy's adaptive LSODA.

It shares only the table of water with jaxheat.
"""

import itertools
from dataclasses import dataclass, field

import numpy as np
from scipy.integrate import solve_ivp
from scipy.interpolate import CubicSpline

from jaxheat._experiment.description import water

ATMOSPHERE = 101_325.0


def water_properties(pressure, temperature):
    """ρ, Cp and dT/dP."""
    at = (pressure, temperature)
    return water.density(*at), water.specific_heat(*at), water.compression_heating(*at)


@dataclass
class Cycle:
    """`schedule` is pairs of seconds and MPa. The fluid is warmed by compression, and relaxes to the vessel."""

    schedule: list
    conductivity: object  # of pressure and temperature
    properties: object = water_properties
    directions: int = 1
    radius: float = 0.015
    heat_transfer: float = 400.0  # 0 stands for a perfect surface
    initial: float = 298.15
    vessel: float = 298.15
    shrinks: bool = True
    lags: tuple = field(default=(0.0, 0.0, 0.0))  # of two probes and of the fluid's
    cells: int = 150

    def pressure(self, times):
        seconds, megapascals = np.array(self.schedule, float).T
        return np.interp(times, seconds, np.maximum(megapascals * 1e6, ATMOSPHERE))

    def solve(self, times, positions):
        """What two probes at these shares of the radius, and the fluid's, read: [time, 3]."""
        r = np.sin(np.linspace(0, np.pi / 2, self.cells))
        faces, d = (r[1:] + r[:-1]) / 2, self.directions
        volumes = np.diff(np.r_[0, faces, 1] ** (d + 1)) / (d + 1)
        at_probes = CubicSpline(r, np.eye(self.cells))(positions)
        first_density = np.mean(self.properties(ATMOSPHERE, np.array(self.initial))[0])

        def rates(time, state, pumping):
            sample, fluid, probes, pressure = state[:-4], state[-4], state[-3:], self.pressure(time)
            density, specific_heat, heating = self.properties(pressure, sample)
            now = self.properties(pressure, np.average(sample, weights=volumes))[0]
            radius = self.radius * np.cbrt(first_density / now if self.shrinks else 1)
            inward = (
                self.conductivity(pressure, (sample[1:] + sample[:-1]) / 2) * np.diff(sample) / np.diff(r) * faces**d
            )
            gained = np.diff(np.r_[0, inward, self.heat_transfer * radius * (fluid - sample[-1])]) / volumes / radius**2
            following = (np.append(at_probes @ sample, fluid) - probes) / np.where(self.lags, self.lags, np.inf)
            warming = 2.5e-8 * pumping + (self.vessel - fluid) / 50
            inside = gained / (density * specific_heat) + heating * pumping
            return np.r_[inside[:-1], inside[-1] if self.heat_transfer else warming, warming, following]

        state, found = (
            np.r_[np.full(self.cells, self.initial), self.vessel, self.initial, self.initial, self.vessel],
            [],
        )
        corners = np.unique(np.r_[0, [time for time, _ in self.schedule if time < times[-1]], times[-1]])
        for start, end in itertools.pairwise(corners):
            pumping = (self.pressure(end) - self.pressure(start)) / (end - start)
            wanted = np.append(times[(times >= start) & (times < end)], end)
            options = {"rtol": 1e-9, "atol": 1e-7, "lband": 1, "uband": 1, "args": (pumping,)}
            *rows, state = solve_ivp(rates, (start, end), state, "LSODA", wanted, **options).y.T
            found += rows
        found = np.array([*found, state])
        return np.where(self.lags, found[:, -3:], np.column_stack([found[:, :-4] @ at_probes.T, found[:, -4]]))


def cycle_to(peak, hold=400, rate=5.0, release=10, rest=240):
    top = 20 + peak / rate
    return [(20, 0), (top, peak), (top + hold, peak), (top + hold + release, 0), (top + hold + release + rest, 0)]


def noisy_log(cycle, positions, rng, interval=2.0, offsets=(0.12, -0.08, -0.4), noise=0.05, pressure_noise=0.2):
    times = np.arange(0, cycle.schedule[-1][0], interval)
    readings = cycle.solve(times, positions) + offsets + rng.normal(0, noise, (len(times), 3))
    log = {"time [s]": times, "P [MPa]": cycle.pressure(times) / 1e6 + rng.normal(0, pressure_noise, len(times))}
    return log | dict(zip(("inner [K]", "outer [K]", "fluid [K]"), readings.T, strict=True))
