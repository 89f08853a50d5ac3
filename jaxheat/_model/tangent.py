"""The probes' curves to first order about one point. It stands in for the solver where no draw depends on it."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from types import ModuleType

import jax
import jax.numpy as jnp
import numpy as np

from jaxheat._core.arrays import Array, Draws, Values
from jaxheat._description.description import Description
from jaxheat._model.inputs import static

_STEP = 1e-4  # of a logarithm, or of a prior's sd


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Tangent:
    """It is linear in ln k, in each resistance 1/h, in the logarithm of other positive quantities, and in the rest."""

    origin: np.ndarray
    curves: Sequence[np.ndarray]  # per run, as [reading, probe]
    slopes: Sequence[np.ndarray]  # per run, as [feature, reading, probe]
    powers: tuple[tuple[str, int], ...] = static()  # 0 for a logarithm

    def features(self, values: Values, conductivity: Array, xp: ModuleType = jnp) -> Array:
        own = [values[name] ** power if power else xp.log(values[name]) for name, power in self.powers]
        return xp.concatenate([xp.stack(own, axis=-1), xp.log(conductivity)], axis=-1)

    def __call__(self, values: Values, conductivity: jax.Array) -> list[jax.Array]:
        moves = self.features(values, conductivity) - self.origin
        return [each + jnp.tensordot(moves, slopes, 1) for each, slopes in zip(self.curves, self.slopes, strict=True)]


def tangent_at(description: Description, point: Draws, solve: Callable[[Draws], list[np.ndarray]]) -> Tangent:
    """`point` is one draw. `solve` gives each run's curves, as [draw, reading, probe]."""
    transfers = {name for run in description.runs for name in run.coefficients}
    moving = {n: q for n, q in description.quantities().items() if q.inferred and n not in description.noise_names}
    powers = tuple((name, -1 if name in transfers else int(not each.is_positive)) for name, each in moving.items())
    entries = point["conductivity"].shape[1]
    draws = {name: np.repeat(each, 1 + len(moving) + entries, axis=0) for name, each in point.items()}
    for row, (name, each) in enumerate(moving.items(), 1):
        draws[name][row] += _STEP * (draws[name][row] if each.is_positive else each.scale or 1e-3)
    draws["conductivity"][-entries:] *= 1 + _STEP * np.eye(entries)
    blank, curves = Tangent(np.zeros(0), (), (), powers), solve(draws)
    features = np.asarray(blank.features(draws, draws["conductivity"], np))
    steps = np.diag(features[1:] - features[0])[:, None, None]
    slopes = [(each[1:] - each[0]) / steps for each in curves]
    return replace(blank, origin=features[0], curves=[each[0] for each in curves], slopes=slopes)
