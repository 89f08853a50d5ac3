"""A peer: emcee with a parallel Numba solver, on the paper's problem.

It has 32 walkers, `DEMove`, and Crank–Nicolson on 102 points and 350 steps. It is given every advantage
that jaxheat has: it moves in k, σ2 is integrated out by the same table, and points outside Q are not solved.
"""

import time
from collections.abc import Callable

import emcee
import jax
import numba
import numpy as np

from jaxheat._experiment.experiment import Experiment, describe
from jaxheat._experiment.priors.paper_requirements import paper_setting
from jaxheat._gmrf.admissible_set import energy, region, slacks
from jaxheat._gmrf.marginal import marginal
from jaxheat._gmrf.tables import field

WALKERS, POINTS, WARMUP = 32, 102, 500


@numba.njit(parallel=True, fastmath=True)
def sums_of_squares(conductivities, readings, dt, radius, heat_capacity, h, heating_rate, outside):
    """Per walker, for probes on the axis and the surface of a cylinder. `conductivities` is per step."""
    faces = (np.arange(POINTS + 1) - 0.5) / (POINTS - 1)
    faces[0], faces[-1] = 0.0, 1.0
    volumes, links = faces[1:] ** 2 - faces[:-1] ** 2, 2 * faces * (POINTS - 1)
    links[-1] = 0.0
    surface = dt * h / (heat_capacity * radius)
    totals = np.zeros(len(conductivities))
    for walker in numba.prange(len(conductivities)):
        temperature, ratios, loads = np.full(POINTS, outside), np.empty(POINTS), np.empty(POINTS)
        for step in range(conductivities.shape[1]):
            fourier = dt / 2 * conductivities[walker, step] / (heat_capacity * radius**2)
            ratio = load = 0.0
            for i in range(POINTS):
                inward, outward = fourier * links[i], fourier * links[i + 1]
                edge = surface if i == POINTS - 1 else 0.0
                pivot = 1 / (volumes[i] * (1 - dt / 2 * heating_rate) + inward + outward + edge - inward * ratio)
                ratios[i] = ratio = outward * pivot
                loads[i] = load = (volumes[i] * temperature[i] + edge * outside + inward * load) * pivot
            middle = 0.0
            for i in range(POINTS - 1, -1, -1):
                middle = loads[i] + ratios[i] * middle
                temperature[i] = 2 * middle - temperature[i]
            totals[walker] += (temperature[0] - readings[step, 0]) ** 2 + (temperature[-1] - readings[step, 1]) ** 2
    return totals


def posterior(experiment: Experiment) -> Callable[[np.ndarray], np.ndarray]:
    """The log density of k at knots 1 to n, given as [walker, knot]."""
    description = describe(experiment)
    setting, sample, (log,) = paper_setting(description), description.sample, description.runs
    with jax.enable_x64(True):
        log_prior, lowest = marginal(setting).log_density, float(field(setting).sampler.near_mode.lowest_energy)
    q, knots = region(setting), np.linspace(0, setting.duration, setting.pieces + 1)
    middles = (log.times[1:] + log.times[:-1]) / 2
    to_steps = np.array([np.interp(middles, knots, row) for row in np.eye(len(knots))[1:]])
    constants = (
        setting.duration / len(middles),
        log.sizes[0].value,
        float(sample.heat_capacity(0.0, log.initial_temperature.value)),
        log.coefficients["heat_transfer"].value,
        setting.heating_rate,
        log.initial_temperature.value,
    )

    def log_density(k: np.ndarray) -> np.ndarray:
        v = np.log(np.maximum(k, 1e-9)) - q.u0
        inside = (slacks(q, v, np) >= 0).all(axis=1)
        v, found = v[inside], np.full(len(k), -np.inf)
        squares = sums_of_squares(np.exp(q.u0 + v @ to_steps), log.readings[1:], *constants)
        prior = log_prior(np.log(energy(q, v, np) - lowest), np) - v.sum(axis=1)
        found[inside] = prior - squares / (2 * description.sensors[0].noise.value ** 2)
        return found

    return log_density


def run(experiment: Experiment, starts: np.ndarray, steps: int, seed: int) -> tuple[np.ndarray, float]:
    """Draws of k at knots 1 to n as [walker, step, knot], and the seconds that they took after warm-up."""
    log_density = posterior(experiment)
    np.random.seed(seed)  # emcee takes its state from the global generator
    sampler = emcee.EnsembleSampler(WALKERS, starts.shape[1], log_density, moves=emcee.moves.DEMove(), vectorize=True)
    state = sampler.run_mcmc(starts, WARMUP, store=False)
    began = time.perf_counter()
    sampler.run_mcmc(state, steps)
    return sampler.get_chain().swapaxes(0, 1), time.perf_counter() - began
