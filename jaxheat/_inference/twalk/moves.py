"""The four moves of the t-walk (Christen and Fox, Bayesian Analysis 5, 2010).

Each takes the point `x` that moves, the other point `y`, the coordinates `picked`, and uniforms in (0, 1),
one per coordinate. It returns a proposal for every coordinate and the log of its factor on the density ratio.
"""

import jax
import jax.numpy as jnp
from jax.scipy.special import ndtri

_WALK = 1.5
_TRAVERSE = 6.0

Proposal = tuple[jax.Array, jax.Array]


def walk(x: jax.Array, y: jax.Array, picked: jax.Array, uniforms: jax.Array) -> Proposal:
    stretch = _WALK / (1 + _WALK) * (_WALK * uniforms**2 + 2 * uniforms - 1)
    return x + (x - y) * stretch, jnp.zeros((), x.dtype)


def traverse(x: jax.Array, y: jax.Array, picked: jax.Array, uniforms: jax.Array) -> Proposal:
    # One uniform serves twice: it picks the branch, and its place within the branch is again uniform.
    u, below_one = uniforms[0], (_TRAVERSE - 1) / (2 * _TRAVERSE)
    log_b = jnp.where(
        u < below_one,
        jnp.log(u / below_one) / (_TRAVERSE + 1),
        -jnp.log((1 - u) / (1 - below_one)) / (_TRAVERSE - 1),
    )
    return y + jnp.exp(log_b) * (y - x), (picked.sum(dtype=x.dtype) - 2) * log_b


def hop(x: jax.Array, y: jax.Array, picked: jax.Array, uniforms: jax.Array) -> Proposal:
    scale = _reach(x, y, picked) / 3
    new = x + scale * ndtri(uniforms)
    return new, _log_normal(x - new, _reach(new, y, picked) / 3, picked) - _log_normal(new - x, scale, picked)


def blow(x: jax.Array, y: jax.Array, picked: jax.Array, uniforms: jax.Array) -> Proposal:
    scale = _reach(x, y, picked)
    new = y + scale * ndtri(uniforms)
    return new, _log_normal(x - y, _reach(new, y, picked), picked) - _log_normal(new - y, scale, picked)


def _reach(x: jax.Array, y: jax.Array, picked: jax.Array) -> jax.Array:
    return jnp.max(jnp.where(picked, jnp.abs(x - y), 0))


def _log_normal(offsets: jax.Array, scale: jax.Array, picked: jax.Array) -> jax.Array:
    return -jnp.sum(jnp.where(picked, (offsets / scale) ** 2 / 2 + jnp.log(scale), 0))


MOVES = {"walk": walk, "traverse": traverse, "hop": hop, "blow": blow}
WEIGHTS = {"walk": 0.4918, "traverse": 0.4918, "hop": 0.0082, "blow": 0.0082}
