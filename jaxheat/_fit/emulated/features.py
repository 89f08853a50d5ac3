"""What the curves depend on, in terms in which they are nearly linear: ln k, and a power of each other quantity."""

from collections.abc import Collection
from typing import NamedTuple

import numpy as np

from jaxheat._core.arrays import Draws
from jaxheat._description.description import Description
from jaxheat._fit.emulated.series import Series
from jaxheat._fit.emulated.staged import StagedTarget

_WIDE, _LONGEST_STEP = 0.1, 1.0  # of a logarithm
_UNSEEN = 1e-3  # the most that one sd may move a trace, over its noise


class Features(NamedTuple):
    powers: dict[str, int]  # 0 for a logarithm
    seen: list[np.ndarray]  # per trace, the features that move it

    def of(self, values: Draws) -> np.ndarray:
        """[feature, point]."""
        own = [values[name] ** power if power else np.log(values[name]) for name, power in self.powers.items()]
        return np.vstack([*own, np.log(values["conductivity"]).T])


def find_features(
    description: Description,
    target: StagedTarget,
    series: Series,
    draws: Draws,
    noise: np.ndarray,
    logarithmic: Collection[str],
) -> Features:
    """By moving each one sd either way from the first of `draws`. `noise` is each sensor's.

    A wide quantity gets the power in which those two moves are most alike: −1 for an h, or 1 for a lag.
    """
    moving = {n: q for n, q in description.quantities().items() if q.inferred and n not in description.noise_names}
    plain = Features({name: int(not each.is_positive) for name, each in moving.items()}, [])
    features, count = plain.of(draws), len(moving)
    steps = features.std(axis=1).clip(
        max=np.where([*plain.powers.values(), *[0] * (len(features) - count)], np.inf, _LONGEST_STEP)
    )
    moved = features[:, :1] + np.hstack([np.zeros((len(steps), 1)), np.diag(steps), -np.diag(steps)])
    values = {name: np.repeat(each[:1], moved.shape[1], axis=0) for name, each in draws.items()}
    values |= {
        name: row if power else np.exp(row) for (name, power), row in zip(plain.powers.items(), moved, strict=False)
    }
    residuals = series.residuals(target.curves(values | {"conductivity": np.exp(moved[count:].T)}))
    pairs = zip(series.traces, residuals, strict=True)
    effects = np.array([np.linalg.norm(each[1:] - each[0], axis=1) / noise[trace.sensor] for trace, each in pairs])
    above, below = np.split(effects, 2, axis=1)
    with np.errstate(all="ignore"):
        found = np.nan_to_num(np.log(np.linalg.norm(above, axis=0) / np.linalg.norm(below, axis=0)) / steps)
    powers = {
        name: power if power or step < _WIDE or name in logarithmic else int(np.round(best.clip(-1, 1)))
        for (name, power), step, best in zip(plain.powers.items(), steps, found, strict=False)
    }
    return Features(powers, [np.flatnonzero(~(each <= _UNSEEN)) for each in np.maximum(above, below)])
