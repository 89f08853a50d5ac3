"""The four moves of the t-walk (Christen and Fox, Bayesian Analysis 5, 2010).

Each takes the point `x` that moves, the other point `y`, the coordinates `picked`, and uniforms in (0, 1),
one per coordinate. It returns a proposal for every coordinate and the log of its factor on the density ratio.
"""

import jax
import jax.numpy as jnp
from jax.scipy.special import ndtri

_WALK = 1.5  # the paper's a_w
_TRAVERSE = 6.0  # the paper's a_t

MoveResult = tuple[jax.Array, jax.Array]


def walk(x: jax.Array, y: jax.Array, picked: jax.Array, uniforms: jax.Array) -> MoveResult:
    """x′ = x + (x − y) α, where each α has density ∝ 1/√(1 + α) on [−a/(1 + a), a], with a = `_WALK`."""
    alpha = _WALK / (1 + _WALK) * (_WALK * uniforms**2 + 2 * uniforms - 1)
    return x + (x - y) * alpha, jnp.zeros((), x.dtype)


def traverse(x: jax.Array, y: jax.Array, picked: jax.Array, uniforms: jax.Array) -> MoveResult:
    """x′ = y + β (y − x), where β has density ∝ β^a below 1 and β^−a above it, with a = `_TRAVERSE`."""
    # One uniform serves twice: it picks the branch, and its place within the branch is again uniform.
    u, below_one = uniforms[0], (_TRAVERSE - 1) / (2 * _TRAVERSE)
    log_beta = jnp.where(
        u < below_one,
        jnp.log(u / below_one) / (_TRAVERSE + 1),
        -jnp.log((1 - u) / (1 - below_one)) / (_TRAVERSE - 1),
    )
    return y + jnp.exp(log_beta) * (y - x), (picked.sum(dtype=x.dtype) - 2) * log_beta


def hop(x: jax.Array, y: jax.Array, picked: jax.Array, uniforms: jax.Array) -> MoveResult:
    """x′ ~ N(x, (σ/3)²), where σ is the largest |x − y| among the picked coordinates."""
    scale = _largest_gap(x, y, picked) / 3
    new = x + scale * ndtri(uniforms)
    backward = _normal_log_density(x - new, _largest_gap(new, y, picked) / 3, picked)
    return new, backward - _normal_log_density(new - x, scale, picked)


def blow(x: jax.Array, y: jax.Array, picked: jax.Array, uniforms: jax.Array) -> MoveResult:
    """x′ ~ N(y, σ²), where σ is the largest |x − y| among the picked coordinates."""
    scale = _largest_gap(x, y, picked)
    new = y + scale * ndtri(uniforms)
    backward = _normal_log_density(x - y, _largest_gap(new, y, picked), picked)
    return new, backward - _normal_log_density(new - y, scale, picked)


def _largest_gap(x: jax.Array, y: jax.Array, picked: jax.Array) -> jax.Array:
    return jnp.max(jnp.where(picked, jnp.abs(x - y), 0))


def _normal_log_density(offsets: jax.Array, scale: jax.Array, picked: jax.Array) -> jax.Array:
    """ln N(offsets | 0, scale²) over the picked coordinates, up to a constant."""
    return -jnp.sum(jnp.where(picked, (offsets / scale) ** 2 / 2 + jnp.log(scale), 0))


MOVES = {"walk": walk, "traverse": traverse, "hop": hop, "blow": blow}
WEIGHTS = {"walk": 0.4918, "traverse": 0.4918, "hop": 0.0082, "blow": 0.0082}
