"""Autodiff against central differences, for any model."""

from typing import NamedTuple

import jax
import numpy as np

from jaxheat._inference.sampling.target import Target
from jaxheat._runtime import traces
from jaxheat._runtime.traces import AnyModel, SiteLayout

_STEPS = 2.0 ** -np.arange(1, 13)  # in units of each coordinate's width


class GradientComparison(NamedTuple):
    autodiff: np.ndarray
    finite_difference: np.ndarray
    errors: np.ndarray  # relative


def compare_gradients(target: Target, point: np.ndarray, widths: np.ndarray) -> GradientComparison:
    """The log density's gradient by autodiff, and by Richardson's (4 D(h/2) − D(h))/3 on central differences D.

    `widths` is the change in each coordinate that moves the log density by about 1.
    """
    autodiff = np.asarray(_gradient(target.layout, target.model, point))
    steps = _STEPS[:, None] * widths
    offsets = (steps[:, :, None] * np.eye(len(point))).reshape(-1, len(point))
    above, below = target.log_density(np.vstack([point + offsets, point - offsets])).reshape(2, *steps.shape)
    with np.errstate(invalid="ignore"):  # a long step may leave the support
        central = (above - below) / (2 * steps)
        extrapolated = (4 * central[1:] - central[:-1]) / 3
        changes = np.nan_to_num(np.abs(np.diff(extrapolated, axis=0)), nan=np.inf)
    # The step is the one at which the differences agree best among themselves. Autodiff has no say in it.
    best = np.maximum(changes[:-1], changes[1:]).argmin(axis=0) + 1
    differences = extrapolated[best, np.arange(len(point))]
    scale = np.maximum(np.maximum(np.abs(autodiff), np.abs(differences)), 1e-2 / widths)
    return GradientComparison(autodiff, differences, np.abs(autodiff - differences) / scale)


@jax.jit(static_argnums=0)
def _gradient(layout: SiteLayout, model: AnyModel, point: jax.Array) -> jax.Array:
    return jax.grad(lambda flat: traces.log_density(model, layout.unflatten(flat)))(point)
