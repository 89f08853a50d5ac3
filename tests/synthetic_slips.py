"""Synthetic plunges whose description leaves one thing out. Their solver shares no code with jaxheat's."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy.integrate import solve_ivp
from scipy.signal import lfilter
from scipy.sparse import diags
from synthetic_rigs import lagged

DENSITY, SPECIFIC_HEAT = 1050.0, 3700.0
_CURVED = {"slab": 0, "cylinder": 1, "sphere": 2}
_CELLS, _WALL_CELLS, _SUBSTEPS = 160, 40, 8


class Plunge(NamedTuple):
    """Lengths are in metres, and temperatures in °C. The fields from `length` on are what a description may lack."""

    shape: str = "cylinder"
    radius: float = 0.015  # or half the thickness
    k: float = 0.52
    h: float = 400.0
    initial: float = 20.0
    bath: float = 70.0
    probes: tuple[float, ...] = (0.0, 0.5)  # as shares of the radius
    duration: float = 1000.0
    rows: int = 300
    noise: float = 0.05
    memory: float = 0.0  # the correlation between neighbouring readings' noise
    length: float = 0.0
    wall: tuple[float, float, float] | None = None  # its thickness, k and ρCp
    moved: float = 0.0  # the last probe, as a share of the radius
    lag: float = 0.0
    slope: float = 0.0  # of k, per kelvin
    start: float = 0.0
    dip: tuple[float, float, float] = (0.0, 1.0, 1.0)  # its depth, and how long it takes to fall and to recover
    later_h: tuple[float, float] = (0.0, 1.0)  # from this time on, times this factor
    typed_size: float = 1.0  # over the true one


def experiment(plunge: Plunge, rng: np.random.Generator) -> dict[str, Any]:
    """The arguments of `jaxheat.Experiment`. Offsets, and the bath's error, are drawn from their priors."""
    times = np.linspace(0, plunge.duration, plunge.rows + 1)
    white = plunge.noise * rng.standard_normal((len(times), len(plunge.probes)))
    white[1:] *= np.sqrt(1 - plunge.memory**2)
    readings = temperatures(plunge, times) + lfilter([1], [1, -plunge.memory], white, axis=0)
    readings += 0.5 * rng.standard_normal(len(plunge.probes))
    names, size = ["Centre", "Mid"][: len(plunge.probes)], plunge.radius * plunge.typed_size
    log = {"time [s]": times} | {f"{name} [degC]": each.round(3) for name, each in zip(names, readings.T, strict=True)}
    sample = {"thickness": f"{2 * size} m"} if plunge.shape == "slab" else {"radius": f"{size} m"}
    sample |= {"shape": plunge.shape, "density": f"{DENSITY} kg/m3", "specific_heat": f"{SPECIFIC_HEAT} J/(kg K)"}
    return {
        "sample": sample,
        "surface": {"heat_transfer": "unknown"},
        "sensor": [{"name": name, "position": f"{at * size} m"} for name, at in zip(names, plunge.probes, strict=True)],
        "run": [{"log": log, "outside": f"{plunge.bath + 0.3 * rng.standard_normal():.3f} ± 0.3 degC"}],
    }


def temperatures(plunge: Plunge, times: np.ndarray) -> np.ndarray:
    """What the probes read without noise, as [time, probe]."""
    fine = np.linspace(0, times[-1], _SUBSTEPS * (len(times) - 1) + 1)
    elapsed, places = np.maximum(fine - plunge.start, 0), np.array(plunge.probes)
    places[-1] += plunge.moved
    found = _solve(plunge, elapsed[-1], places)(elapsed)
    if plunge.length:  # what is left to go is the product of a cylinder's and a slab's
        slab = plunge._replace(shape="slab", radius=plunge.length / 2)
        left = (_solve(slab, elapsed[-1], np.zeros(1))(elapsed) - plunge.bath) / (plunge.initial - plunge.bath)
        found = plunge.bath + (found - plunge.bath) * left
    return (lagged(found, fine[1], plunge.lag) if plunge.lag else found)[::_SUBSTEPS]


def _solve(plunge: Plunge, duration: float, places: np.ndarray) -> Callable[[np.ndarray], np.ndarray]:
    """Finite volumes, by the method of lines."""
    edges, power = np.linspace(0, plunge.radius, _CELLS + 1), _CURVED[plunge.shape]
    thickness, wall_k, wall_capacity = plunge.wall or (0.0, 1.0, 1.0)
    edges = np.append(edges, plunge.radius + np.linspace(0, thickness, _WALL_CELLS + 1)[1:]) if thickness else edges
    middles, halves = (edges[1:] + edges[:-1]) / 2, np.diff(edges) / 2
    in_food = middles < plunge.radius
    capacities = np.diff(edges ** (power + 1)) / (power + 1) * np.where(in_food, DENSITY * SPECIFIC_HEAT, wall_capacity)

    def rates(time: float, cells: np.ndarray) -> np.ndarray:
        depth, falling, recovering = plunge.dip
        bath = plunge.bath - depth * -np.expm1(-time / falling) * np.exp(-time / recovering)
        h = plunge.h * (plunge.later_h[1] if time > plunge.later_h[0] else 1.0)
        resistances = halves / np.where(in_food, plunge.k * (1 + plunge.slope * (cells - plunge.initial)), wall_k)
        inward = np.diff(cells, append=bath) / (resistances + np.append(resistances[1:], 1 / h)) * edges[1:] ** power
        return np.diff(inward, prepend=0) / capacities

    sparsity, start = diags([1.0, 1.0, 1.0], [-1, 0, 1], (len(middles),) * 2), np.full(len(middles), plunge.initial)
    solved = solve_ivp(
        rates, (0, duration), start, "BDF", dense_output=True, jac_sparsity=sparsity, rtol=1e-8, atol=1e-6
    )
    nearest = np.clip(np.searchsorted(middles, places * plunge.radius) - 1, 0, _CELLS - 2)
    below, above = middles[nearest] ** 2, middles[nearest + 1] ** 2
    shares = (((places * plunge.radius) ** 2 - below) / (above - below))[:, None]

    def at(times: np.ndarray) -> np.ndarray:
        cells = solved.sol(times)
        return (cells[nearest] * (1 - shares) + cells[nearest + 1] * shares).T

    return at
