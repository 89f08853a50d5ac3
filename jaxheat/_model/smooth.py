"""The `smooth` prior: ln k is a straight line in x = P/P_max, plus a second-order random walk pinned at both ends.

    ln k(x) = ln k(0) + rise · x + Σ_j c_j sin(jπx) / j²

With independent c_j ~ N(0, s²) the curvature is white noise, whatever the unit of pressure and the number of terms.
s² has a scaled inverse χ² prior and is integrated out, which makes each c_j a Student-t given the earlier ones.

Any rotation of c has that same prior. So the terms are rotated to put first what the held pressures measure, and each
is sampled in units of its scale given the earlier ones. That leaves neither a funnel nor a curved ridge.
"""

from types import ModuleType
from typing import Any

import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist

SITES = ("k_rise", "k_bends")  # both standardised
_RISE = 0.5  # sd of ln k(P_max)/k(0); water's is 0.25 at 600 MPa
_BOW, _DEGREES = 0.06, 4.0  # the typical s, and its degrees of freedom; water's c_1 is 0.046


def basis(entries: int, pieces: int, visited: np.ndarray) -> np.ndarray:
    """[term, entry]. A curve on that many pieces has as many terms. `visited` is x at evenly spread moments."""
    x, j = np.linspace(0, 1, entries), np.arange(1, pieces)[:, None]
    bends = np.sin(np.pi * j * x) / j**2
    if pieces > 1:
        seen, line = np.array([np.interp(visited, x, each) for each in bends]).T, np.vander(visited, 2)
        beyond_line = seen - line @ np.linalg.lstsq(line, seen)[0]
        bends = np.linalg.eigh(beyond_line.T @ beyond_line)[1].T[::-1] @ bends
    return np.vstack([x, bends])


def sample_log_ratios(terms: Any) -> Any:
    """ln k(x)/k(0) at the entries, inside a NumPyro model."""
    rise, bends = numpyro.sample(SITES[0], dist.Normal()), jnp.zeros(0)
    if len(terms) > 1:
        bends = numpyro.sample(SITES[1], dist.StudentT(_degrees(terms)).to_event(1))
    return _log_ratios(terms, jnp.asarray(rise), bends, jnp)


def draw_log_ratios(terms: np.ndarray, count: int, rng: np.random.Generator) -> np.ndarray:
    return _log_ratios(terms, rng.standard_normal(count), rng.standard_t(_degrees(terms), (count, len(terms) - 1)), np)


def as_gaussians(terms: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The same prior as a mixture over s: the terms at one sd, their widths [component, term], and the log weights."""
    mean, squares = _DEGREES / (_DEGREES - 2), np.exp(np.linspace(-3, 9, 31))  # both of (s / _BOW)²
    bends = np.arange(len(terms)) > 0
    widths = np.where(bends, np.sqrt(squares / mean)[:, None], 1.0)
    shapes = np.where(bends, _BOW * np.sqrt(mean), _RISE)[:, None] * terms
    return shapes, widths, -_DEGREES / 2 * (np.log(squares) + 1 / squares)


def _degrees(terms: Any) -> np.ndarray:
    return _DEGREES + np.arange(len(terms) - 1)


def _log_ratios(terms: Any, rise: Any, bends: Any, xp: ModuleType) -> Any:
    degrees = _degrees(terms)
    growth = 1 + bends**2 / degrees
    scales = _BOW * xp.sqrt(_DEGREES / degrees * xp.cumprod(growth, axis=-1) / growth)
    return xp.concatenate([_RISE * rise[..., None], scales * bends], axis=-1) @ terms
