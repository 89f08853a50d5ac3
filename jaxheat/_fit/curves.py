"""The probes' curves for many draws at once."""

import math
from functools import partial

import jax
import numpy as np

from jaxheat._cache.decorators import compiled
from jaxheat._core.arrays import Draws
from jaxheat._description.prior import RATIOS
from jaxheat._kernels.devices import accelerator_memory, batch_for, current_device
from jaxheat._kernels.target import in_batches
from jaxheat._model.posterior import Model, predict

CURVE_BATCH, _ACCELERATOR_BATCH = 32, 512


def batch_size(model: Model) -> int:
    """The largest batch whose working arrays suit the device."""
    plans = [(run.inputs.plan, len(run.probes)) for run in model.runs]
    values = sum((len(plan.steps.lengths) + plan.readings.indices.shape[1]) * sensors for plan, sensors in plans)
    state = max(math.prod(plan.space.shape) for plan, _ in plans)
    return batch_for(values, state, accelerator_memory(current_device()))


def curve_batch(model: Model) -> int:
    """A processor gains little from more at once, and the few curves of a search would be mostly padding."""
    return min(batch_size(model), CURVE_BATCH if current_device().platform == "cpu" else _ACCELERATOR_BATCH)


def solved_curves(model: Model, values: Draws) -> list[np.ndarray]:
    needed = {name: values[name] for name in ("conductivity", RATIOS, *model.priors) if name in values}
    return in_batches(partial(curves_of_batch, model), needed, curve_batch(model))


@compiled
def curves_of_batch(model: Model, draws: dict[str, jax.Array]) -> list[jax.Array]:
    return jax.vmap(lambda each: predict(model.runs, model.material, model.exact | each, each["conductivity"]))(draws)
