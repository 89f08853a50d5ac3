"""A rejection envelope about the field's constrained mode, which is tight when s is small.

    v = mode + s · y @ axes

y is exponential in the slack of each active constraint, and standard normal in the directions along them.
H4 is replaced by its tangent, which only enlarges Q since Q is convex.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import scipy  # which imports `optimize` on first use, and a cached envelope needs none
from jax.scipy.special import ndtri
from scipy import linalg

from jaxheat._gmrf.admissible_set import AdmissibleSet, energy, slacks
from jaxheat._runtime.arrays import Array


class ModeEnvelope(NamedTuple):
    mode: np.ndarray
    lowest_energy: float  # no point of Q has less
    axes: np.ndarray  # [coordinate, knot]
    log_volume: float  # ln |det axes|
    is_slack: np.ndarray  # per coordinate: whether it is the slack of an active constraint
    multipliers: np.ndarray  # per coordinate: the Lagrange multiplier, which is the energy's slope along a slack
    slack_covariance: np.ndarray  # under the untruncated field, at s = 1


def mode_envelope(q: AdmissibleSet) -> ModeEnvelope:
    """Minimise the energy over Q by SLSQP, then solve the KKT equations of the active constraints exactly."""
    n = q.pieces
    precision = 2 * np.eye(n) - np.eye(n, k=1) - np.eye(n, k=-1)
    linear_term = np.eye(n)[-1] * q.u0

    def normals(v: np.ndarray) -> Array:
        return slacks(q, v + 1e-20j * np.eye(n), np).imag.T / 1e-20  # complex steps are exact derivatives

    guess = scipy.optimize.minimize(
        lambda v: energy(q, v, np),
        np.zeros(n),
        jac=lambda v: precision @ v + linear_term,
        constraints={"type": "ineq", "fun": lambda v: slacks(q, v, np), "jac": normals},
        method="SLSQP",
        options={"ftol": 1e-14, "maxiter": 300},
    ).x
    # The rest is exact for the tangents at `guess`, so a poor guess costs speed and never correctness.
    rows, guess_slacks = normals(guess), slacks(q, guess, np)
    active = np.flatnonzero(guess_slacks < 1e-7)
    if len(active):
        active = active[scipy.optimize.nnls(rows[active].T, precision @ guess + linear_term)[0] > 1e-9]
    free_mode = -np.linalg.solve(precision, linear_term)
    while True:  # each pass drops a constraint
        responses = np.linalg.solve(precision, rows[active].T)
        covariance = rows[active] @ responses
        multipliers = np.linalg.solve(covariance, rows[active] @ (guess - free_mode) - guess_slacks[active])
        if (multipliers >= 0).all():
            break
        active = np.delete(active, multipliers.argmin())
    mode = free_mode + responses @ multipliers
    null_space = linalg.null_space(rows[active]) if len(active) else np.eye(n)
    gaussian_axes = np.linalg.solve(np.linalg.cholesky(null_space.T @ precision @ null_space), null_space.T)
    axes = np.vstack([np.linalg.solve(covariance, responses.T), gaussian_axes])
    padding = (0, n - len(active))
    return ModeEnvelope(
        mode,
        float(energy(q, mode, np)),
        axes,
        float(np.linalg.slogdet(axes)[1]),
        np.arange(n) < len(active),
        np.pad(multipliers, padding),
        np.pad(covariance, padding),
    )


def log_mass(envelope: ModeEnvelope, s: jax.Array) -> jax.Array:
    """ln M, where M ≥ exp(−excess energy / s²) / (the density of `propose`) throughout Q."""
    rates, tilts = _rates(envelope, s)
    widths = jnp.where(envelope.is_slack, -jnp.log(rates), 0.5 * jnp.log(2 * jnp.pi))
    return envelope.log_volume + jnp.sum(widths + jnp.log(s)) + tilts @ envelope.slack_covariance @ tilts / 2


def propose(envelope: ModeEnvelope, s: jax.Array, uniforms: jax.Array) -> tuple[jax.Array, jax.Array]:
    """Proposals [count, knot] from `uniforms` [knot, count], and their log densities."""
    rates, is_slack = _rates(envelope, s)[0][:, None], envelope.is_slack[:, None]
    y = jnp.where(is_slack, -jnp.log(uniforms) / rates, ndtri(uniforms))
    log_densities = jnp.where(is_slack, jnp.log(rates) - rates * y, -(y**2 + jnp.log(2 * jnp.pi)) / 2)
    return envelope.mode[None] + s * y.T @ envelope.axes, (log_densities - jnp.log(s)).sum(axis=0) - envelope.log_volume


def _rates(envelope: ModeEnvelope, s: jax.Array) -> tuple[jax.Array, jax.Array]:
    """rate = multiplier / s + tilt, for the exponential in each slack; and the tilts.

    A tilt stands in for the Gaussian's own decay. It solves tilt · rate · variance = 1, as in Robert (1995).
    """
    slopes = envelope.multipliers / s
    variances = jnp.where(envelope.is_slack, jnp.abs(envelope.slack_covariance).sum(axis=1), 1.0)
    tilts = 2 / variances / (slopes + jnp.sqrt(slopes**2 + 4 / variances))
    return slopes + tilts, tilts
