"""An envelope about the field's constrained mode, which is tight when s is small.

Constraints that hold the mode back get an exponential slack, and the directions along them a Gaussian.
H4 is replaced by its tangent, which only enlarges Q since Q is convex.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import scipy  # which imports `optimize` on first use, and a cached envelope needs none
from jax.scipy.special import ndtri
from scipy import linalg

from jaxheat._gmrf.admissible_set import Region, energy, slacks
from jaxheat._runtime.arrays import Array


class ModeEnvelope(NamedTuple):
    mode: np.ndarray
    lowest_energy: float  # no point of Q has less
    axes: np.ndarray  # [coordinate, knot]
    log_volume: float  # ln |det axes|
    is_slack: np.ndarray  # per coordinate
    multipliers: np.ndarray  # per coordinate: the energy's slope along a slack
    slack_covariance: np.ndarray


def mode_envelope(q: Region) -> ModeEnvelope:
    n = q.pieces
    precision = 2 * np.eye(n) - np.eye(n, k=1) - np.eye(n, k=-1)
    pull = np.eye(n)[-1] * q.u0

    def normals(v: np.ndarray) -> Array:
        return slacks(q, v + 1e-20j * np.eye(n), np).imag.T / 1e-20  # complex steps are exact derivatives

    guess = scipy.optimize.minimize(
        lambda v: energy(q, v, np),
        np.zeros(n),
        jac=lambda v: precision @ v + pull,
        constraints={"type": "ineq", "fun": lambda v: slacks(q, v, np), "jac": normals},
        method="SLSQP",
        options={"ftol": 1e-14, "maxiter": 300},
    ).x
    # The rest is exact for the tangents at `guess`, so a poor guess costs speed and never correctness.
    rows, room = normals(guess), slacks(q, guess, np)
    held = np.flatnonzero(room < 1e-7)
    if len(held):
        held = held[scipy.optimize.nnls(rows[held].T, precision @ guess + pull)[0] > 1e-9]
    free_mode = -np.linalg.solve(precision, pull)
    while True:  # each pass drops a constraint
        towards = np.linalg.solve(precision, rows[held].T)
        covariance = rows[held] @ towards
        multipliers = np.linalg.solve(covariance, rows[held] @ (guess - free_mode) - room[held])
        if (multipliers >= 0).all():
            break
        held = np.delete(held, multipliers.argmin())
    mode = free_mode + towards @ multipliers
    along = linalg.null_space(rows[held]) if len(held) else np.eye(n)
    gaussian_axes = np.linalg.solve(np.linalg.cholesky(along.T @ precision @ along), along.T)
    axes = np.vstack([np.linalg.solve(covariance, towards.T), gaussian_axes])
    rest = (0, n - len(held))
    return ModeEnvelope(
        mode,
        float(energy(q, mode, np)),
        axes,
        float(np.linalg.slogdet(axes)[1]),
        np.arange(n) < len(held),
        np.pad(multipliers, rest),
        np.pad(covariance, rest),
    )


def log_mass(e: ModeEnvelope, s: jax.Array) -> jax.Array:
    """The log of a bound on exp(−(energy − lowest) / s²) over the density of `propose`."""
    rates, tilts = _rates(e, s)
    widths = jnp.where(e.is_slack, -jnp.log(rates), 0.5 * jnp.log(2 * jnp.pi))
    return e.log_volume + jnp.sum(widths + jnp.log(s)) + tilts @ e.slack_covariance @ tilts / 2


def propose(e: ModeEnvelope, s: jax.Array, uniforms: jax.Array) -> tuple[jax.Array, jax.Array]:
    """Proposals [count, knot] from `uniforms` [knot, count], and their log densities."""
    rates, is_slack = _rates(e, s)[0][:, None], e.is_slack[:, None]
    y = jnp.where(is_slack, -jnp.log(uniforms) / rates, ndtri(uniforms))
    log_densities = jnp.where(is_slack, jnp.log(rates) - rates * y, -(y**2 + jnp.log(2 * jnp.pi)) / 2)
    return e.mode[None] + s * y.T @ e.axes, (log_densities - jnp.log(s)).sum(axis=0) - e.log_volume


def _rates(e: ModeEnvelope, s: jax.Array) -> tuple[jax.Array, jax.Array]:
    """Each slack's decay rate in units of 1/s, and the part of it that stands in for the Gaussian's decay."""
    slopes = e.multipliers / s
    variances = jnp.where(e.is_slack, jnp.abs(e.slack_covariance).sum(axis=1), 1.0)
    tilts = 2 / variances / (slopes + jnp.sqrt(slopes**2 + 4 / variances))
    return slopes + tilts, tilts
